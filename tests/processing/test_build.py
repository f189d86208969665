"""Nothing published is ever lost: killed, doubled and failing builds, and builds under a reader."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import farfield
from farfield.catalog.scene import faults
from farfield.processing.build import run_build
from farfield.processing.runner import Runner
from tests.support.commands import ROOT
from tests.support.landscape import glide

SIZE = 96, 64


@pytest.fixture
def declaration(ridges, tmp_path):
    shutil.copytree(ridges.path.parent, tmp_path / "my scene")
    return tmp_path / "my scene" / "scene.toml"


def loosen(declaration):
    declaration.write_text(declaration.read_text() + "tolerance = 3.0\n")


def start_build(declaration):
    command = [sys.executable, "-m", "farfield", "build", declaration, "--jobs", "2"]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def shards(declaration):
    return set(declaration.with_suffix(".data").glob("*.h5"))


def test_a_moved_folder_is_still_fresh(declaration):
    report = run_build(declaration)
    assert (report.stale, report.shards_built) == ({"ground": []}, 0)
    assert report.shards_reused == len(shards(declaration))


def test_a_dry_run_says_why_and_writes_nothing(declaration):
    loosen(declaration)
    before = {path: path.stat().st_mtime_ns for path in declaration.parent.rglob("*")}
    assert run_build(declaration, dry_run=True).stale == {"ground": ["the key tolerance changed"]}
    assert {path: path.stat().st_mtime_ns for path in declaration.parent.rglob("*")} == before


def test_a_catalog_runs_the_recipes_stored_in_it(declaration):
    declaration.write_text(
        declaration.read_text() + "[recipes.rough]\nset = { ground.tolerance = 9.0 }\n"
    )
    full = farfield.build(declaration)
    declaration.unlink()
    rough = farfield.build(full.path, "rough", jobs=1)
    assert rough.manifest.representations["ground"].declaration.tolerance == 9
    assert (
        rough.info()["representations"]["ground"]["nodes"]
        < full.manifest.representations["ground"].nodes
    )
    assert run_build(full.path, jobs=1).shards_built == 0  # the full one's shards were kept


def test_a_killed_build_leaves_the_last_catalog_and_no_process_and_resumes(declaration):
    catalog, old = declaration.with_suffix(".h5"), shards(declaration)
    before = catalog.read_bytes()
    loosen(declaration)
    build = start_build(declaration)
    while not shards(declaration) - old:
        assert build.poll() is None
        time.sleep(0.002)
    workers = psutil.Process(build.pid).children(recursive=True)
    build.kill()
    build.wait()
    assert catalog.read_bytes() == before
    assert not list(faults(farfield.open(catalog), deep=True))
    _, alive = psutil.wait_procs(workers, timeout=20)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
    assert run_build(declaration, jobs=1).shards_reused > 0
    assert not list(faults(farfield.open(catalog), deep=True))


def test_two_builds_at_once_agree_with_one(declaration):
    loosen(declaration)
    assert [build.wait() for build in [start_build(declaration) for _ in range(2)]] == [0, 0]
    alone = farfield.build(declaration, output=declaration.parent / "alone" / "scene.h5", jobs=1)
    assert (
        alone.catalog.page.links == farfield.open(declaration.with_suffix(".h5")).catalog.page.links
    )
    for path in (declaration.parent / "alone" / "scene.data").glob("*.h5"):
        assert path.read_bytes() == (declaration.with_suffix(".data") / path.name).read_bytes()


def test_an_open_renderer_keeps_its_catalog_through_a_rebuild(declaration, ridges):
    camera = glide(1)[0]
    with farfield.Renderer(farfield.open(declaration.with_suffix(".h5")), SIZE) as renderer:
        loosen(declaration)
        farfield.build(declaration, jobs=1)
        during = renderer.render(camera)
    with farfield.Renderer(ridges, SIZE) as renderer:
        assert np.array_equal(during.color, renderer.render(camera).color)


def test_a_broken_source_leaves_the_catalog(declaration):
    before = declaration.with_suffix(".h5").read_bytes()
    source = declaration.with_name("dem.tif")
    source.write_bytes(source.read_bytes()[:100_000])
    with pytest.raises(farfield.FarfieldError, match=r"dem\.tif"):
        farfield.build(declaration, jobs=1)
    assert declaration.with_suffix(".h5").read_bytes() == before


def test_someone_elses_file_is_not_overwritten(declaration):
    other = declaration.with_name("results.h5")
    other.write_bytes(b"years of work")
    with pytest.raises(farfield.FarfieldError, match=r"results\.h5 is not a Farfield catalog"):
        farfield.build(declaration, output=other)
    assert other.read_bytes() == b"years of work"


def test_the_declaration_is_not_taken_for_a_damaged_catalog(declaration):
    text = declaration.read_text()
    with pytest.raises(farfield.FarfieldError, match=r"scene\.toml is not a Farfield catalog"):
        farfield.build(declaration, output=declaration)
    assert declaration.read_text() == text


def test_a_worker_that_dies_is_reported():
    runner = Runner(2)
    with pytest.raises(farfield.FarfieldError, match="worker died"):
        list(runner.completed(os._exit, [(1,), (1,)]))
    runner.close()
