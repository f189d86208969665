"""Bookmarks, recorded camera paths and measurements, and the files that they are saved in."""

import json
import math
from collections.abc import Sequence
from itertools import count, pairwise
from pathlib import Path

from farfield.aliases import Vector
from farfield.atomic import atomic_write
from farfield.errors import FarfieldError
from farfield.lod.bookmarks import Bookmark, bookmarks_path, read_bookmarks
from farfield.lod.camera import Camera
from farfield.lod.flight import Flight, Key
from farfield.viewer.options import rounded

KEY_SECONDS = 0.2
LONGEST_PAUSE = 1.0


class Bookmarks:
    """A scene's bookmarks, beside its catalog. A change rereads the file, which may be shared."""

    def __init__(self, catalog: Path) -> None:
        self.path = bookmarks_path(catalog)
        self.listed: list[Bookmark] = []

    def read(self) -> list[Bookmark]:
        self.listed = read_bookmarks(self.path)
        return self.listed

    def add(self, camera: Camera, name: str = "") -> Bookmark:
        taken = {each.name for each in self.read()}
        name = name.strip() or next(n for i in count(1) if (n := f"View {i}") not in taken)
        camera = rounded(camera)
        added = Bookmark(
            name=name, eye=camera.eye, target=camera.target, fov=camera.fov, roll=camera.roll
        )
        kept = [added if each.name == name else each for each in self.listed]
        self._write(kept if name in taken else [*kept, added])
        return added

    def remove(self, name: str) -> None:
        self._write([each for each in self.read() if each.name != name])

    def _write(self, listed: list[Bookmark]) -> None:
        text = json.dumps(
            {
                "bookmarks": [
                    each.model_dump(exclude=set() if each.roll else {"roll"}) for each in listed
                ]
            },
            indent=1,
            ensure_ascii=False,
        )
        atomic_write(self.path, text.encode())
        self.listed = listed


class Recording:
    """Records the camera's path as keys. Long pauses are cut short."""

    def __init__(self, camera: Camera, now: float) -> None:
        self._keys = [(0.0, camera)]
        self._last, self._then, self.seconds, self._rested = camera, now, 0.0, LONGEST_PAUSE

    def observe(self, camera: Camera, now: float) -> None:
        passed, self._then = now - self._then, now
        if camera == self._last:
            if self._rested + passed > KEY_SECONDS / 2:
                self._add(self._last, ending=True)
            passed = min(passed, max(LONGEST_PAUSE - self._rested, 0.0))
            self.seconds, self._rested = self.seconds + passed, self._rested + passed
            return
        if self._rested > KEY_SECONDS / 2:
            self._add(self._last)
        self._last, self._rested = camera, 0.0
        self.seconds += min(max(passed, 0.002), LONGEST_PAUSE)
        if self.seconds - self._keys[-1][0] >= KEY_SECONDS:
            self._add(camera)

    def flight(self) -> Flight:
        self._add(self._last, ending=True)
        cameras = [(round(time, 3), rounded(camera)) for time, camera in self._keys]
        return Flight(keys=[Key(time=t, eye=c.eye, target=c.target, fov=c.fov) for t, c in cameras])

    def _add(self, camera: Camera, *, ending: bool = False) -> None:
        time, last = self._keys[-1]
        if self.seconds - time > 0.0015 and not (ending and last == camera):
            self._keys.append((self.seconds, camera))


def flight_text(flight: Flight) -> str:
    tables = (
        f"[[keys]]\ntime = {key.time}\neye = {list(key.eye)}\ntarget = {list(key.target)}\n"
        f"fov = {key.fov}\n"
        for key in flight.keys
    )
    return "\n".join(tables)


def write_new(stem: str, suffix: str, content: bytes) -> Path:
    """Write `STEM-001.SUFFIX` in the working folder, with the first number that is free."""
    number = 1
    while True:
        path = Path(f"{stem}-{number:03}{suffix}")
        try:
            with path.open("xb") as file:
                file.write(content)
        except FileExistsError:
            number += 1
        except OSError as error:
            raise FarfieldError(f"cannot write {path.absolute()}: {error.strerror}") from error
        else:
            return path


def measures(points: Sequence[Vector]) -> dict[str, float]:
    """A polyline's length, its horizontal length and its rise from start to end, in metres."""
    legs = list(pairwise(points))
    return {
        "distance": sum(math.dist(a, b) for a, b in legs),
        "horizontal": sum(math.dist(a[:2], b[:2]) for a, b in legs),
        "height": points[-1][2] - points[0][2],
    }


def length_text(metres: float) -> str:
    return f"{metres / 1000:,.3f} km" if abs(metres) >= 10_000 else f"{metres:,.2f} m"
