import os
import sys
from pathlib import Path

import pytest

from farfield.vk import driver

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# Every device made by a test, in this process or a child, runs the validation layers.
os.environ["FARFIELD_VALIDATION"] = "1"
# Tests draw with the driver that Farfield installs, wherever it can be had.
if sys.platform == "linux" and (
    driver.downloads_allowed()
    or driver.is_installed(driver.SOFTWARE_DRIVER, driver.driver_folder())
):
    os.environ.setdefault("FARFIELD_DRIVER", "cached")


@pytest.fixture(scope="session", autouse=True)
def builds_see_patches():
    """Builds that this process asks for run in it. Commands started by tests are supervised."""
    from farfield.processing import supervisor

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(supervisor, "_stays_in_process", lambda _: True)
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data is absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def ridges(tmp_path_factory):
    """A small built terrain with imagery. Copy it before changing it."""
    from tests.support.landscape import build_ridges

    return build_ridges(tmp_path_factory.mktemp("ridges"))


@pytest.fixture(scope="session")
def blocks(tmp_path_factory):
    """Three buildings with ids, on a plane slope."""
    from tests.support.blocks import build_blocks

    return build_blocks(tmp_path_factory.mktemp("blocks"))


@pytest.fixture(scope="session")
def everything(tmp_path_factory):
    """A fresh build of every kind, each named after its kind. Copy it before changing it."""
    import farfield
    from tests.support.everything import write_everything

    return farfield.build(write_everything(tmp_path_factory.mktemp("everything")), jobs=1)


@pytest.fixture(params=["frozen", "fresh"])
def every_kind_catalog(request):
    """The path of a catalog with every kind: as format 1 stored it, and as built now."""
    from tests.support.everything import FIRST_FORMAT

    return FIRST_FORMAT if request.param == "frozen" else request.getfixturevalue("everything").path


@pytest.fixture(params=["compute", "indirect"])
def rasteriser(request, monkeypatch):
    """Runs a test with each way to fill the visibility buffer, whatever the device's class."""
    monkeypatch.setenv("FARFIELD_RASTERISER", request.param)
    return request.param
