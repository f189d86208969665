import hashlib

import pytest

from farfield.processing import digests
from farfield.processing.digests import Digests


@pytest.fixture
def hashed(monkeypatch):
    """The names of the files that were read."""
    names, real = [], digests._hash_of
    monkeypatch.setattr(digests, "_hash_of", lambda path: names.append(path.name) or real(path))
    return names


def digest_in_a_new_build(file):
    build = Digests(file.with_name("sources.json"))
    digest = build([file])
    build.save()
    return digest


def test_hashes_outlast_a_build_of_another_recipe_but_not_damage_or_an_edit(tmp_path, hashed):
    terrain, buildings, cache = (tmp_path / n for n in ("terrain", "buildings", "sources.json"))
    terrain.write_text("hills")
    buildings.write_text("houses")
    first = digest_in_a_new_build(terrain)
    assert digest_in_a_new_build(buildings) != first
    assert (digest_in_a_new_build(terrain), hashed) == (first, ["terrain", "buildings"])
    stored = hashlib.sha256(b"hills").hexdigest()
    cache.write_text(cache.read_text().replace(stored, stored[::-1]))
    assert (digest_in_a_new_build(terrain), hashed[2:]) == (first, ["terrain"])
    terrain.write_text("valleys")
    assert digest_in_a_new_build(terrain) != first
