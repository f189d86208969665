"""Each fault gives a clear message, leaves no process, loses nothing, and is mended by a build."""

import ctypes
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from farfield.catalog import store
from farfield.catalog.container import FORMAT_VERSION, HEADER_SIZE
from farfield.catalog.scene import all_shard_names, open_scene
from farfield.catalog.store import ShardWriter
from tests.support.commands import ROOT, farfield
from tests.support.rasters import NORTH, WEST, hills, write_raster

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")

DECLARATION = """
datasets.dtm = { kind = "elevation", path = "dtm_*.tif" }
representations.ground = { kind = "terrain", elevation = "dtm" }
"""
PR_CAPBSET_DROP, CAP_DAC_OVERRIDE = 24, 1


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Patches far apart make many shards of few samples."""
    folder = tmp_path_factory.mktemp("faults")
    for index in range(4):
        place = {"west": WEST + 1000 * index, "north": NORTH, "pixel": 1.0}
        write_raster(folder / f"dtm_{index}.tif", hills(40, 40, seed=index), **place)
    (folder / "scene.toml").write_text(DECLARATION)
    assert build(folder).status == 0
    return folder


@pytest.fixture
def folder(built, tmp_path):
    return shutil.copytree(built, tmp_path / "scene")


def build(folder, name="scene.toml"):
    return farfield("build", folder / name, "--jobs", 1, "--json")


def validate(folder):
    return farfield("validate", folder / "scene.h5", "--deep")


def content(folder):
    """The bytes of the catalog and of every shard that it names."""
    shards = (f"scene.data/{name}.h5" for name in all_shard_names(open_scene(folder / "scene.h5")))
    return {name: (folder / name).read_bytes() for name in ["scene.h5", *shards]}


def litter(folder):
    return [*folder.rglob("*.partial"), *folder.rglob("scratch")]


def change_sources(folder, seed):
    for index in range(4):
        place = {"west": WEST + 1000 * index, "north": NORTH, "pixel": 1.0}
        write_raster(folder / f"dtm_{index}.tif", hills(40, 40, seed=seed + index), **place)


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 0x10
    path.write_bytes(data)


@contextmanager
def command(*words, prepare=lambda: None):
    """In a process group of its own, of which nothing may be left afterwards."""

    def in_the_child():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        prepare()

    with subprocess.Popen(
        [sys.executable, "-m", "farfield", *map(str, words)],
        cwd=ROOT,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=in_the_child,
    ) as process:
        yield process
    deadline = time.monotonic() + 30
    while strays := members(process.pid):
        assert time.monotonic() < deadline, strays
        time.sleep(0.05)


def members(group):
    found = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def test_damage_anywhere_in_the_catalog_is_found_and_mended(folder):
    whole, catalog = content(folder), folder / "scene.h5"
    stored = open_scene(catalog).catalog
    tables = [stored.index[key][0] for key in ("nodes", "parts", "links")]
    arrays = [stored.payload_offset + place[0] for place in stored.index["arrays"].values()]
    index = whole["scene.h5"].index(b'"representations"')
    for offset in [0, 8, 300, HEADER_SIZE + 20, *tables, *arrays, index, stored.size - 1]:
        flip(catalog, offset)
        found = validate(folder)
        assert (found.status, "scene.h5" in found.out) == (1, True), offset
        mended = build(folder)
        assert (mended.status, "damaged" in mended.err) == (0, True), (offset, mended.err)
        assert mended.json["shards_built"] == 0
        assert content(folder) == whole


def test_an_unreadable_catalog_asks_for_its_declaration_and_is_kept(folder):
    whole = content(folder)
    (folder / "scene.h5").write_bytes(b"perhaps someone's work")
    refused = build(folder, "scene.h5")
    assert (refused.status, "Build from the declaration" in refused.err) == (1, True)
    assert "is kept as" in build(folder).err
    assert (folder / "scene.h5.damaged-1").read_bytes() == b"perhaps someone's work"
    assert content(folder) == whole


DAMAGE = {
    "header": lambda path, _: flip(path, 17),
    "middle": lambda path, _: flip(path, path.stat().st_size // 2),
    "last byte": lambda path, _: flip(path, -1),
    "cut short": lambda path, _: os.truncate(path, path.stat().st_size - 1),
    "emptied": lambda path, _: os.truncate(path, 0),
    "deleted": lambda path, _: path.unlink(),
    "another's content": lambda path, other: shutil.copy(other, path),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_shard_is_named_and_alone_is_made_anew(folder, damage):
    whole = content(folder)
    shard, other = random.Random(damage).sample(sorted(folder.glob("scene.data/*.h5")), 2)
    DAMAGE[damage](shard, other)
    found = validate(folder)
    assert (found.status, shard.name in found.out, other.name in found.out) == (1, True, False)
    assert build(folder, "scene.h5").json["shards_built"] == 1
    assert content(folder) == whole


def test_a_lost_data_folder_is_made_anew(folder):
    whole = content(folder)
    shutil.rmtree(folder / "scene.data")
    assert validate(folder).status == 1
    assert build(folder, "scene.h5").status == 0
    assert content(folder) == whole


def test_a_disk_that_fills_at_any_file_keeps_the_last_catalog(folder, monkeypatch):
    whole, sync, room = content(folder), os.fsync, []

    def sync_or_fill(descriptor):
        if not os.path.isdir(descriptor):  # noqa: PTH112
            if not room:
                raise OSError(28, os.strerror(28))
            room.pop()
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", sync_or_fill)
    change_sources(folder, 10)
    failures = 0
    while (outcome := build(folder)).status:
        assert f"cannot write {folder}" in outcome.err
        assert "No space left" in outcome.err
        assert (content(folder), litter(folder)) == (whole, [])
        room.append("one more file")
        failures += 1
    assert failures == len(whole) + 1  # None was written twice. The one more is the sources' memo.
    assert validate(folder).status == 0


def test_a_pack_that_does_not_fit_leaves_nothing(folder):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    with command("pack", folder / "scene.h5", "-o", folder / "one.h5", prepare=limit) as process:
        message = process.stderr.read()
    assert process.returncode == 1
    assert message == f"error: cannot write {folder / 'one.h5'}: File too large\n"
    assert not [*folder.glob("*one.h5*")]


def test_a_read_only_folder_is_named_and_can_still_be_read(folder):
    def as_a_plain_user():
        """Root then heeds permissions too. Others may not do this, and need not."""
        ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0)

    whole = content(folder)
    change_sources(folder, 10)
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)
    try:
        with command("build", folder / "scene.toml", prepare=as_a_plain_user) as building:
            message = building.stderr.read()
        with command("validate", folder / "scene.h5", "--deep", prepare=as_a_plain_user) as check:
            pass
    finally:
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)
    assert (building.returncode, check.returncode) == (1, 0)
    assert message == f"error: cannot write in {folder / 'scene.data'}: Permission denied\n"
    assert content(folder) == whole


def test_builds_killed_at_random_moments_add_up_to_a_whole_one(folder, tmp_path):
    whole, chance = content(folder), random.Random(1)
    change_sources(folder, 10)
    undisturbed = shutil.copytree(folder, tmp_path / "undisturbed")
    assert build(undisturbed).status == 0
    for _ in range(3):
        before = set(folder.glob("scene.data/*.h5"))
        with command("build", folder / "scene.toml", "--jobs", 1) as process:
            while process.poll() is None and set(folder.glob("scene.data/*.h5")) == before:
                time.sleep(0.001)
            time.sleep(chance.uniform(0, 0.02))
            process.kill()
        assert content(folder) in (whole, content(undisturbed))
    # As a kill leaves them in the moment before a rename.
    for partial in (".scene.h5.0a1b2c3d.partial", f"scene.data/.{'a' * 32}.h5.0a1b2c3d.partial"):
        (folder / partial).write_bytes(whole["scene.h5"][:999])
    assert build(folder).json["shards_reused"] >= 3
    assert (content(folder), litter(folder)) == (content(undisturbed), [])


def test_ctrl_c_is_quiet_even_while_workers_start(folder):
    whole = content(folder)
    change_sources(folder, 10)
    with command("build", folder / "scene.toml", "--jobs", 2) as process:
        while not any("LokyProcess" in " ".join(each.cmdline()) for each in members(process.pid)):
            assert process.poll() is None
            time.sleep(0.01)
        time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        said = process.stderr.read()
    assert process.returncode == 130
    assert said.endswith("Interrupted.\n")
    assert "Traceback" not in said
    assert (content(folder), litter(folder)) == (whole, [])


@pytest.mark.parametrize("words", ["build scene.toml", "build scene.h5", "gc scene.h5"])
def test_a_catalog_of_a_newer_format_is_refused_by_name_and_left_alone(folder, monkeypatch, words):
    monkeypatch.setattr(store, "FORMAT_VERSION", FORMAT_VERSION + 1)
    ShardWriter().publish(folder / "scene.h5")
    monkeypatch.chdir(folder)
    before = {path: path.read_bytes() for path in folder.rglob("*.h5")}
    outcome = farfield(*words.split())
    assert outcome.status == 1
    assert f"scene.h5: format version {FORMAT_VERSION + 1} is newer" in outcome.err
    assert {path: path.read_bytes() for path in folder.rglob("*.h5")} == before


@pytest.mark.parametrize(
    "words",
    ["build scene.toml", "build scene.h5", "gc scene.h5", "info scene.h5", "validate scene.h5"],
)
def test_a_catalog_with_a_missing_plug_in_s_kind_says_so_and_is_left_alone(
    folder, monkeypatch, words
):
    writer = ShardWriter()
    writer.meta = open_scene(folder / "scene.h5").catalog.meta
    writer.meta["declaration"]["representations"]["ground"]["kind"] = "glaciers"
    writer.meta["representations"]["ground"]["declaration"]["kind"] = "glaciers"
    writer.publish(folder / "scene.h5")
    monkeypatch.chdir(folder)
    before = {path: path.read_bytes() for path in folder.rglob("*.h5*")}
    outcome = farfield(*words.split())
    said = " ".join((outcome.out + outcome.err).split())
    assert outcome.status == 1
    assert "scene.h5: uses the kind 'glaciers', which is not installed; a plug-in package" in said
    assert "damaged" not in said.replace(str(folder), "")
    assert {path: path.read_bytes() for path in folder.rglob("*.h5*")} == before
