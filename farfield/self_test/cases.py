"""What the self-test draws, and how to tell that each case took the path that it is named after."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from farfield.aliases import Json
from farfield.catalog.sun import Sun
from farfield.lod.camera import Camera

SCENE = Path(__file__).with_name("scene.h5")
MAPS = SCENE.with_name("maps.h5")
"""The same ground, with layers that drape."""
SURVEY = SCENE.with_name("survey.h5")
"""The same ground, with a textured mesh on it."""
SIZE = 160, 120
ORIGIN = 491_520.0, 5_505_024.0, 100.0
"""The scene's south-western corner, on the ground."""


class Case(NamedTuple):
    camera: Camera
    options: Mapping[str, Any]
    """Keywords of the `Renderer`."""
    took_path: Callable[[Json], object]
    """Of the frame's statistics."""
    frames: int = 1
    """Some techniques start only once the eye has been moving. The last frame counts."""
    scene: Path = SCENE

    def cameras(self) -> list[Camera]:
        """Those of its frames, and of one more that is only timed."""
        own = self.camera
        steps = (np.array([0.05 * number, 0, 0]) for number in range(1 - self.frames, 2))
        return [replace(own, eye=own.eye + step, target=own.target + step) for step in steps]


def _at(x: float, y: float, z: float) -> tuple[float, float, float]:
    return ORIGIN[0] + x, ORIGIN[1] + y, ORIGIN[2] + z


def _camera(x: float, y: float, distance: float, fov: float = 60, rise: float = 0.55) -> Camera:
    eye = _at(x + 0.2 * distance, y - 0.8 * distance, 4 + rise * distance)
    return Camera(eye, _at(x, y, 4), fov)


def _shows(kind: str) -> Callable[[Json], object]:
    return lambda stats: stats["nodes"].get(kind)


def _layer(name: str, kind: str, camera: Camera, **options: object) -> Case:
    return Case(camera, {"layers": ["terrain", name], **options}, _shows(kind))


def _far_field(name: str, kind: str, error: float) -> Case:
    """A large error brings it close enough to fill the picture."""
    options = {"layers": ["terrain", "mesh", name], "with_": kind, "error": error}
    return Case(_camera(64, 36, 1000, 5), options, _shows(kind))


def _forest(distance: float, error: float) -> Case:
    """The error picks the level of detail."""
    camera = _camera(104, 104, distance, 2400 / distance)
    return _layer("vegetation", "vegetation", camera, error=error)


def _map(layers: str, kind: str, **options: object) -> Case:
    return Case(
        _camera(64, 56, 105, rise=0.8), {"layers": layers, **options}, _shows(kind), 1, MAPS
    )


_STREET, _TOWN = _camera(60, 24, 45), {"layers": "terrain,mesh"}
_ALL = {"layers": "terrain,mesh,textured,reconstruction,vegetation,points"}
_BEHIND_A_HOUSE = Camera(_at(58, 1, 2), _at(62, 60, 6))
_ABOVE = Camera(_at(64, 64, 300), _at(64, 64, 0), ortho=130)

CASES = {
    "terrain": _layer("terrain", "terrain", _camera(64, 50, 90)),
    "mesh": _layer("mesh", "mesh", _STREET, without="shadows"),
    "textured-mesh": _layer("textured", "mesh", _camera(66, 112, 16, rise=0.9)),
    "reconstruction": _layer("reconstruction", "reconstruction", _camera(24, 102, 36)),
    "points-and-planes": _layer("points", "points", _camera(64, 84, 14)),
    "plants": _layer("vegetation", "vegetation", _camera(104, 88, 18), without="billboards"),
    "billboards": _forest(60, 0.5),
    "slices": _forest(400, 3),
    "canopy": _forest(400, 12),
    "relief": _far_field("relief", "relief", 6),
    "voxels": _far_field("voxels", "voxels", 4),
    "lightfield-lta": _far_field("lta", "lightfield", 6),
    "lightfield-pcf": _far_field("pcf", "lightfield", 6),
    "shadows": Case(
        _STREET,
        _TOWN | {"sun": Sun(azimuth=110, elevation=25), "look": {"mesh.facades": False}},
        lambda stats: stats["shadow_pages"],
    ),
    "highlight": _layer("mesh", "mesh", _STREET, highlight="height > 10"),
    "hide": _layer("mesh", "mesh", _STREET, hide="height > 10"),
    "clip": _layer("mesh", "mesh", _camera(60, 30, 70), clip=(*_at(34, 12, -6), *_at(86, 60, 9))),
    "occlusion": Case(_BEHIND_A_HOUSE, _ALL, lambda stats: stats["hidden_nodes"]),
    "impostors": Case(
        _camera(64, 36, 2000, 3), _TOWN | {"with_": "impostors", "error": 2}, _shows("impostor"), 4
    ),
    "sprites": Case(
        _camera(64, 50, 90),
        {"layers": "terrain", "with_": "sprites"},
        lambda stats: not stats["keyframe"],
        3,
    ),
    "sea-and-sky": Case(
        _camera(64, 40, 110, rise=0.15),
        _TOWN | {"sea_level": ORIGIN[2] - 2, "with_": "clouds,smoothing"},
        _shows("mesh"),
    ),
    "supersampled-map": Case(_ABOVE, _ALL | {"supersample": 2}, _shows("vegetation")),
    "vectors": _map("terrain,mesh,fields,paths,wires", "vectors"),
    "overlays": _map("terrain,depth,cover", "overlay", look={"layout.base": "fade"}),
    "contours": _map(
        "terrain", "terrain", look={"terrain.color_by": "height", "terrain.contours": 0.5}
    ),
    "photomesh": _layer("model", "photomesh", _camera(64, 60, 60))._replace(scene=SURVEY),
    "print": _map("terrain,mesh", "mesh", quality="print", look={"layout.background": "white"}),
}
