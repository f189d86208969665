"""Nothing of the user's is lost, whatever goes wrong."""

import shutil
import tracemalloc

import pytest

from farfield.exporters import export_scene
from farfield.exporters.folders import output_folder
from tests.support.commands import farfield as run


def content(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def export(catalog, format, output, *more):
    return run("export", catalog, "--format", format, "-o", output, "--error", "50", *more)


@pytest.mark.parametrize("format", ["3dtiles", "quantized-mesh"])
def test_only_an_unchanged_export_is_replaced(hill_town, tmp_path, format):
    out = tmp_path / "out"
    assert export(hill_town, "3dtiles", out).status == 0
    assert export(hill_town, format, out, "--layers", "ground").status == 0
    assert not (out / "cloud").exists()
    (next(p for p in out.iterdir() if p.is_dir()) / "notes.txt").write_text("mine")
    before = content(tmp_path)
    for target, message in [
        (out, "changed or added"),
        (tmp_path, "not empty"),
        (hill_town.parent, "not empty"),
        (hill_town.with_name("dem.tif"), "is a file"),
        (hill_town.with_suffix(".data") / "tiles", "belongs to the catalog"),
    ]:
        outcome = export(hill_town, format, target)
        assert (outcome.status, message in outcome.err) == (2, True)
    assert content(tmp_path) == before


def test_a_glb_replaces_only_one_of_ours(hill_town, tmp_path):
    for _ in range(2):
        assert export(hill_town, "gltf", tmp_path / "a.glb").status == 0
    theirs = (tmp_path / "a.glb").read_bytes().replace(b"Farfield", b"Modeller")
    (tmp_path / "a.glb").write_bytes(theirs)
    assert "no earlier export" in export(hill_town, "gltf", tmp_path / "a.glb").err
    assert (tmp_path / "a.glb").read_bytes() == theirs


@pytest.mark.parametrize("format", ["3dtiles", "quantized-mesh", "gltf"])
def test_a_damaged_catalog_leaves_the_earlier_export(hill_town, tmp_path, format):
    copy = shutil.copytree(hill_town.parent, tmp_path / "copy") / hill_town.name
    assert export(copy, format, tmp_path / "out" / "a").status == 0
    before = content(tmp_path / "out")
    for shard in copy.with_suffix(".data").glob("*.h5"):
        shard.write_bytes(shard.read_bytes()[:600])
    for name in "ab":
        outcome = export(copy, format, tmp_path / "out" / name)
        assert (outcome.status, "is damaged" in outcome.err) == (1, True)
    assert content(tmp_path / "out") == before
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a"]


@pytest.mark.parametrize(
    ("format", "flags", "status", "message"),
    [
        ("gltf", "--region 1,2,3", 2, "WEST,SOUTH,EAST,NORTH"),
        ("gltf", "--region 5,0,1,9", 2, "west < east"),
        ("gltf", "--region 0,0,1,1", 1, "the scene covers 700001,"),
        ("3dtiles", "--region 0,0,1,1", 1, "nothing in that region"),
        ("quantized-mesh", "--region 0,0,1,1", 1, "nothing in that region"),
        ("gltf", "--error nan", 2, "expected metres"),
        ("gltf", "--geoid 4", 2, "does not apply"),
        ("3dtiles", "--geoid missing.tif", 2, "neither a number nor a file"),
        ("quantized-mesh", "--layers cloud", 2, "holds terrain"),
    ],
)
def test_mistakes_are_explained(hill_town, tmp_path, format, flags, status, message):
    outcome = run("export", hill_town, "--format", format, "-o", tmp_path / "a", *flags.split())
    assert (outcome.status, message in outcome.err) == (status, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("format", ["3dtiles", "gltf"])
def test_an_export_holds_far_less_than_it_writes(ridges, tmp_path, format):
    export_scene(ridges, format, tmp_path / "a", error=1000)  # Loads the modules.
    tracemalloc.start()
    try:
        export_scene(ridges, format, tmp_path / "a")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < sum(map(len, content(tmp_path).values())) / 2


def test_what_a_killed_export_left_goes_but_a_running_one_keeps_its_files(tmp_path):
    (killed := tmp_path / ".farfield-0123abcd.partial" / "new").mkdir(parents=True)
    (killed / "0.glb").write_text("half")
    with output_folder(tmp_path) as running:
        (running / "kept").write_text("whole")
        with output_folder(tmp_path) as other:
            (other / "replaced").write_text("whole")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".farfield-export", "kept"]
