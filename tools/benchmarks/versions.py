"""This checkout and release 1, each drawing in a process of its own."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from farfield.errors import FarfieldError
from farfield.folders import cache_folder

CHECKOUT = Path(__file__).resolve().parents[2]
RELEASE_1 = "b8b42fa"


def release_1() -> Path:
    """Its source, unpacked once."""
    source = cache_folder() / "peers" / RELEASE_1
    if not source.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=source.parent) as folder:
            archive, unpacked = Path(folder, "source.tar"), Path(folder, "source")
            command = ["git", "-C", CHECKOUT, "archive", "-o", archive, RELEASE_1, "farfield"]
            if subprocess.run(command).returncode:
                raise FarfieldError(f"release 1 is commit {RELEASE_1}, which this clone lacks")
            shutil.unpack_archive(archive, unpacked, filter="data")
            unpacked.rename(source)
    return source


class Version:
    """Calls the methods of a `stopwatch.Stopwatch` that has imported `farfield` from `source`."""

    def __init__(self, source: Path, driver: str = "cached", rasteriser: str = "auto") -> None:
        self.source = source
        # Finding the cached driver sets the last two, which would hide the system's.
        unset = "FARFIELD_VALIDATION", "VK_DRIVER_FILES", "VK_ICD_FILENAMES"
        environment = {key: value for key, value in os.environ.items() if key not in unset}
        environment |= {"FARFIELD_DRIVER": driver, "FARFIELD_RASTERISER": rasteriser}
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("stopwatch.py")],
            env=environment | {"PYTHONPATH": str(source)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

    def call(self, name: str, *arguments, **keywords):
        try:
            pickle.dump((name, arguments, keywords), self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            raise FarfieldError(f"the version in {self.source} failed in `{name}`") from None

    def frames(self, cameras):
        return self.call("frames", list(map(_plain, cameras)))

    def picture(self, camera, *, xyz: bool = False):
        """Its colours, perhaps its positions, and its statistics."""
        return self.call("picture", _plain(camera), xyz)

    def __enter__(self):
        return self

    def __exit__(self, *_) -> None:
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        self._process.stdout.close()
        self._process.wait()


def _plain(camera):
    return camera.eye, camera.target, camera.fov
