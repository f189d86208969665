import shutil
from contextlib import ExitStack

import pytest

import farfield
from tests.support.hamlet import CAMERA, SIZE, write_hamlet
from tests.support.windows import User, virtual_display


@pytest.fixture(scope="session")
def _server():
    with virtual_display() as name:
        yield name


@pytest.fixture
def display(_server, monkeypatch, tmp_path):
    monkeypatch.setenv("DISPLAY", _server)
    for name in ("WAYLAND_DISPLAY", "XDG_SESSION_TYPE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    return _server


@pytest.fixture(scope="session")
def _built(tmp_path_factory):
    return farfield.build(write_hamlet(tmp_path_factory.mktemp("hamlet")), jobs=1).path.parent


@pytest.fixture
def hamlet(_built, tmp_path):
    """A built copy that a test may change."""
    return farfield.open(shutil.copytree(_built, tmp_path / "hamlet") / "scene.h5")


@pytest.fixture
def printed():
    return []


@pytest.fixture
def visit(display, printed):
    """Opens a viewer. Closing it fails the test if Vulkan's validation has said anything."""
    from farfield.viewer.loop import Viewer
    from farfield.viewer.options import ViewerOptions

    with ExitStack() as stack:

        def opened(scene, camera=CAMERA, **keywords):
            choices = ViewerOptions.of(scene, **{"size": SIZE, "without": "shadows"} | keywords)
            return User(stack.enter_context(Viewer(scene, choices, camera, show=printed.append)))

        yield opened
