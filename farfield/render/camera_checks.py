"""Warns of cameras that give a puzzling picture: of one frame, or of all the frames of a flight."""

import logging
from collections.abc import Sequence
from itertools import groupby

from farfield.aliases import Json, Vector
from farfield.catalog.ground import GroundProbe
from farfield.catalog.scene import Scene
from farfield.render.settings import Settings

log = logging.getLogger("farfield")

_MAX_RUNS = 6


class CameraChecks:
    """Collects the frames whose eye is underground or that show nothing.

    A camera in another CRS, or with a height above the ground, is an easy mistake.
    """

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._bounds, self._ground = tuple(settings.framed(scene.bounds)), GroundProbe(scene)
        self._ground.ceiling = settings.clip.ceiling if settings.clip else None
        declared = (entry.declaration for entry in scene.manifest.representations.values())
        self._ground_kinds = {each.kind for each in declared if each.shows == "ground"}
        self._eyes: list[Vector] = []
        self._buried: dict[int, float] = {}
        """The height of the ground, for each frame whose eye is under it."""
        self._empty: list[int] = []

    def add(self, eye: Vector, stats: Json, *, complete: bool = True) -> None:
        """Check the next frame. One that is not `complete` may be empty for lack of data."""
        west, south, low, east, north, high = self._bounds
        (x, y, z), index = eye, len(self._eyes)
        self._eyes.append(eye)
        empty = not any(stats[key] for key in ("nodes", "triangles", "points"))
        shown = empty or not self._ground_kinds.isdisjoint(stats["nodes"])
        within = west <= x <= east and south <= y <= north and z < high
        if shown and within and (ground := self._ground(x, y, z)) > max(z, low):
            self._buried[index] = ground
        elif empty and complete:
            self._empty.append(index)

    def warn(self, times: Sequence[float] = ()) -> None:
        """One warning of each sort. With the frames' `times`, it says when."""
        if buried := self._buried:
            deepest = max(buried, key=lambda index: buried[index] - self._eyes[index][2])
            log.warning(
                "%sthe eye is at a height of %.1f m, under the ground at %.1f m%s",
                _when(list(buried), times),
                self._eyes[deepest][2],
                buried[deepest],
                f" (in frame {deepest}, the deepest)" if len(buried) > 1 else "",
            )
        if self._empty:
            log.warning(
                "%snothing is in view: the eye %s at %.0f,%.0f,%.0f, and the scene reaches from "
                "%.0f,%.0f,%.0f to %.0f,%.0f,%.0f",
                _when(self._empty, times),
                "starts" if len(self._empty) > 1 else "is",
                *self._eyes[self._empty[0]],
                *self._bounds,
            )


def _when(frames: Sequence[int], times: Sequence[float]) -> str:
    """As in `frames 3 to 9 (0.1 to 0.3 s), 12 (0.4 s): `."""
    if not times:
        return ""
    runs = []
    for _, run in groupby(enumerate(frames), lambda pair: pair[1] - pair[0]):
        numbers = [frame for _, frame in run]
        ends = sorted({numbers[0], numbers[-1]})
        seconds = " to ".join(f"{round(times[end], 2):g}" for end in ends)
        runs.append(f"{' to '.join(map(str, ends))} ({seconds} s)")
    more = f" and {len(runs) - _MAX_RUNS} more stretches" if len(runs) > _MAX_RUNS else ""
    return f"frame{'s' * (len(frames) > 1)} {', '.join(runs[:_MAX_RUNS])}{more}: "
