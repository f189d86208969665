import shutil

import h5py
import numpy as np
import pytest

import farfield
from tests.support import commands
from tests.support.landscape import glide


@pytest.fixture
def catalog(ridges, tmp_path):
    shutil.copytree(ridges.path.parent, tmp_path / "scene")
    return tmp_path / "scene" / "scene.h5"


def test_gc_removes_only_what_no_catalog_refers_to(catalog):
    folder, declaration = catalog.with_suffix(".data"), catalog.with_suffix(".toml")
    old = set(folder.glob("*.h5"))
    shutil.copy(catalog, backup := catalog.with_name("yesterday.h5"))
    strangers = [folder / "notes.h5", folder / f"{'f' * 32}.h5"]
    for path in strangers:
        path.write_text("not a shard")
    declaration.write_text(declaration.read_text() + "tolerance = 9.0\n")
    farfield.build(declaration, jobs=1)
    assert farfield.gc(catalog) == 0
    backup.unlink()
    size = sum(path.stat().st_size for path in old)
    assert commands.farfield("gc", catalog, "--dry-run", "--json").json["bytes"] == size
    assert all(path.exists() for path in old)
    assert commands.farfield("gc", catalog, "--json").json["shards"] == len(old)
    assert not any(path.exists() for path in old)
    assert all(path.exists() for path in strangers)
    assert commands.farfield("validate", catalog, "--deep").status == 0


def test_gc_removes_nothing_when_the_catalog_is_damaged(catalog):
    before = set(catalog.with_suffix(".data").iterdir())
    catalog.write_bytes(catalog.read_bytes()[:700])
    assert commands.farfield("gc", catalog).status == 1
    assert set(catalog.with_suffix(".data").iterdir()) == before


def test_a_pack_stands_alone(catalog, ridges, tmp_path):
    packed = tmp_path / "one.h5"
    assert commands.farfield("pack", catalog, "-o", packed).status == 0
    assert commands.farfield("pack", catalog, "-o", catalog).status == 2
    shutil.rmtree(catalog.parent)
    assert farfield.open(packed).info() == ridges.info()
    pictures = []
    for scene in (farfield.open(packed), ridges):
        with farfield.Renderer(scene, (96, 64), without="shadows") as renderer:
            pictures.append(renderer.render(glide(1)[0]).color)
    assert np.array_equal(*pictures)
    with h5py.File(packed) as file:
        assert file["files/catalog"][:].tobytes() == ridges.path.read_bytes()
    assert commands.farfield("validate", packed, "--deep").status == 0
    assert commands.farfield("build", packed).status == 2
    data = bytearray(packed.read_bytes())
    data[len(data) // 2] ^= 1
    packed.write_bytes(data)
    assert commands.farfield("validate", packed, "--deep").status == 1


def test_a_damaged_shard_is_not_packed(catalog, tmp_path):
    shard = next(catalog.with_suffix(".data").glob("*.h5"))
    shard.write_bytes(shard.read_bytes()[:-9])
    outcome = commands.farfield("pack", catalog, "-o", tmp_path / "one.h5")
    assert (outcome.status, shard.name in outcome.err) == (1, True)
    assert [path.name for path in tmp_path.iterdir()] == ["scene"]


def test_packing_again_mends_a_pack_and_clears_what_a_killed_run_left(catalog, tmp_path):
    packed = tmp_path / "one.h5"
    farfield.pack(catalog, packed).close()
    sound = packed.read_bytes()
    place = sound.index(catalog.read_bytes()) + 20
    packed.write_bytes(sound[:place] + b"damage" + sound[place + 6 :])
    assert "`farfield pack` writes it anew" in commands.farfield("info", packed).err
    (left := tmp_path / ".one.h5.0123abcd.partial").write_text("half")
    assert commands.farfield("pack", catalog, "-o", packed).status == 0
    assert (packed.read_bytes() == sound, left.exists()) == (True, False)


def test_an_open_scene_says_that_it_was_rebuilt_once_gc_has_removed_its_shards(catalog):
    scene, declaration = farfield.open(catalog), catalog.with_suffix(".toml")
    with farfield.Renderer(scene, (32, 32), without="shadows") as renderer:
        # Unchanged provenance could lie at the same offset, and `info` would still read it.
        raised = declaration.read_text().replace('"dem.tif"\n', '"dem.tif"\nz_offset = 9.0\n')
        declaration.write_text(raised)
        farfield.build(declaration, jobs=1)
        assert farfield.gc(catalog)
        for use in (lambda: renderer.render(glide(1)[0]), scene.info):
            with pytest.raises(farfield.FarfieldError, match=r"scene\.h5.* rebuilt.*open it again"):
                use()
