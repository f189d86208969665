"""The pipelines that are kept on disk between runs."""

import pytest

from farfield.render.layouts import SHADER_FOLDER
from farfield.vk import pipeline_cache
from farfield.vk.api import VK
from farfield.vk.device import Device
from farfield.vk.pipelines import Pipelines, Program, Variant


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline_cache, "cache_folder", lambda: tmp_path)
    return tmp_path / "pipelines"


@pytest.fixture
def run(monkeypatch):
    """Makes a pipeline on a new device. Returns what the driver's cache started with."""
    given, create = [], Device.create

    def noted(device, kind, **fields):
        if kind == "PipelineCache":
            given.append(fields["pInitialData"] if fields["initialDataSize"] else b"")
        return create(device, kind, **fields)

    def once():
        device = Device()
        sets = ((VK.DESCRIPTOR_TYPE_STORAGE_BUFFER,),)
        program, variant = Program("occlusion.vert", None), Variant(None, "D32_SFLOAT")
        assert Pipelines(device, SHADER_FOLDER).pipeline(program, variant, sets)
        device.close()
        return given.pop()

    monkeypatch.setattr(Device, "create", noted)
    return once


def test_the_next_run_starts_from_what_the_last_one_wrote(folder, run):
    assert run() == b""
    (path,) = folder.iterdir()
    content, inode = path.read_bytes(), path.stat().st_ino
    assert run() == content[pipeline_cache.CHECKSUM_BYTES :] != b""
    assert path.stat().st_ino == inode, "with nothing new, nothing is written"


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[:-5], lambda data: data[:-1] + bytes([data[-1] ^ 1])],
    ids=["empty", "cut short", "a flipped bit"],
)
def test_a_damaged_file_never_reaches_the_driver_and_is_replaced(folder, run, damage):
    run()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert run() == b""
    assert run() != b""


def test_one_that_has_grown_too_large_starts_again(folder, run, monkeypatch):
    run()
    monkeypatch.setattr(pipeline_cache, "MOST_BYTES", 8)
    assert run() == b""


def test_a_folder_that_cannot_be_made_is_harmless(folder, run):
    folder.write_text("in the way")
    assert run() == run() == b""
    assert folder.read_text() == "in the way"


def test_a_file_that_cannot_be_replaced_is_harmless(folder, run):
    run()
    (path,) = folder.iterdir()
    path.unlink()
    path.mkdir()
    assert run() == b""
    assert list(folder.iterdir()) == [path]
