"""Damaged input is read or refused, and no kernel leaves its arrays."""

from farfield.folders import cache_folder
from tests.support.commands import python


def fuzz(*arguments):
    # numba's cache does not tell checked code from unchecked code.
    checked = {"NUMBA_BOUNDSCHECK": 1, "FARFIELD_CACHE": cache_folder() / "bounds-checked"}
    outcome = python("-m", "tests.support.fuzzing", *arguments, **checked)
    assert outcome.status == 0, outcome.err
    assert outcome.json["trials"] > 400
    return outcome.json["faults"]


def test_source_files(tmp_path):
    assert fuzz("sources", tmp_path, 36) == {}


def test_3d_tiles(tmp_path):
    assert fuzz("tiles", tmp_path, 60) == {}


def test_archives_and_octrees(tmp_path):
    assert fuzz("extracts", tmp_path, 40) == {}


def test_stored_parts(every_kind_catalog):
    assert fuzz("parts", every_kind_catalog, 36) == {}
