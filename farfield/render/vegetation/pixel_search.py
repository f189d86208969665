"""The rule of `plant_at` as a kernel that goes over many pixels."""

import json
import math
from collections.abc import Iterator

import numpy as np

from farfield.aliases import Floats, Ints32, Vector
from farfield.catalog.scene import Scene, open_shard
from farfield.catalog.vegetation.registers import SLACK, STEM
from farfield.jit import borrowing
from farfield.render.pixel_rays import as_vector, moved, point_at
from farfield.render.semantics.box_grid import BoxGrid, box_grid, cells_under
from farfield.render.semantics.pixel_search import OWN, PixelSearch, offer, rank_of

_CELL = 8.0


class RegisterSource:
    """The plants that a register lists, as a `FeatureSource`."""

    def __init__(self, scene: Scene, layer: str) -> None:
        name = scene.manifest.representations[layer].info.get("registers")
        index = open_shard(scene, name) if name else None
        self._regions = [open_shard(scene, each) for each in index.meta["regions"]] if index else []
        self.boxes: Floats = np.array(index.array("bounds") if index else np.zeros((0, 2, 3)))
        self._plants = [np.array(each.array("register"), np.float64) for each in self._regions]
        self.counts = [len(plants) for plants in self._plants]
        self._grids: dict[int, BoxGrid] = {}

    def ids(self) -> Iterator[str]:
        for region in self._regions:
            lines = region.array("records").tobytes().replace(b"\n", b",")
            yield from (str(record["id"]) for record in json.loads(b"[%b]" % lines))

    def mark(self, tile: int, first: int, eye: Floats, search: PixelSearch, runs: Ints32) -> None:
        plants = self._plants[tile]
        if tile not in self._grids:
            reach = SLACK * plants[:, 4:5]
            self._grids[tile] = box_grid(plants[:, :2] - reach, plants[:, :2] + reach, _CELL)
        _mark(plants, self._grids[tile], self.boxes[tile], first, as_vector(eye), search, runs)


@borrowing
def _mark(
    plants: Floats,
    grid: BoxGrid,
    box: Floats,
    first: int,
    eye: Vector,
    search: PixelSearch,
    runs: Ints32,
) -> None:
    for run in range(len(runs)):
        y = runs[run, 0]
        for x in range(runs[run, 1], runs[run, 2]):
            point = moved(point_at(search.rays, x, y, search.depth[y, x])[0], eye, 1.0)
            west, east, south, north = cells_under(grid, point, point)
            inside = west < east and south < north
            for axis in range(3):
                inside &= (box[0, axis] <= point[axis]) & (point[axis] <= box[1, axis])
            if not inside:
                continue
            cell = south * grid.columns + west
            for entry in range(grid.starts[cell], grid.starts[cell + 1]):
                plant = grid.items[entry]
                distance = _distance(plants[plant], point)
                if distance < SLACK:
                    offer(search, x, y, first + plant, rank_of(OWN, distance, 0.0))


@borrowing
def _distance(plant: Floats, point: Vector) -> float:
    east, north, up = point[0] - plant[0], point[1] - plant[1], (point[2] - plant[2]) / plant[3]
    if not up > 0:
        return np.inf
    out, waist = math.sqrt(east * east + north * north) / plant[4], plant[5]
    from_waist = (up - waist) / (1 - waist if up > waist else waist)
    distance = math.sqrt(out * out + from_waist * from_waist)
    return min(distance, out / STEM) if up < 1 and out < STEM else distance
