"""What a kind gives to the web page, and the tiles of the kinds that are draped."""

from collections.abc import Callable, Collection
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Json
from farfield.catalog.ground import Covers
from farfield.catalog.heights import ground_heights
from farfield.catalog.legend import Legend
from farfield.catalog.scene import Scene
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.content import NodeReader
from farfield.exporters.job import ExportJob, compact_json
from farfield.exporters.terrain_sampling import terrain_heights

_TILES_A_FOLDER = 1000


class WebLayer(NamedTuple):
    described: Json
    """Its entry in `site.json`."""
    legend: Legend | None = None
    followed: Collection[str] = ()
    """The `Look` keys that the page follows."""
    reader: NodeReader | None = None
    """In place of the kind's `export_reader`."""


def origin_of(scene: Scene) -> Floats:
    """The page counts x and y from here, so that 32 bits hold them. Heights stay as they are."""
    west, south, _, east, north, _ = scene.bounds
    return np.round([(west + east) / 2, (south + north) / 2, 0.0])


def grounded(scene: Scene, places: Floats) -> Floats:
    """Places whose z is NaN are put on the ground, or else on the scene's floor."""
    places = places.copy()
    if len(rows := np.flatnonzero(np.isnan(places[:, 2]))):
        for name, entry in scene.manifest.representations.items():
            if entry.declaration.shows == "ground":
                found = terrain_heights(
                    StoredTree(scene, name), places[rows, 0], places[rows, 1], 0
                )
                places[rows, 2] = np.fmax(places[rows, 2], found)
        if cover := Covers(scene).of(None):
            rows = rows[cover.holds(*places[rows, :2].T)]
            places[rows, 2] = ground_heights(scene, *places[rows, :2].T)
    return np.where(np.isnan(places), scene.bounds[2], places)


def write_tree(
    job: ExportJob, tree: StoredTree, folder: Path, content: Callable[[Node, Path], Json]
) -> list[Json]:
    """A JSON file for each node, which links to its children. Returns the links to the roots.

    `content` gives what the file holds. It may write others at the path, with other suffixes.
    """
    numbers, origin = count(), origin_of(job.scene)[:2]

    def written(node: Node) -> Json:
        number, row = next(numbers), node.row
        name = f"{number // _TILES_A_FOLDER}/{number}"
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        error = max(float(row["error"]), float(row["texel"]))
        finer = tree.children(node, job.region) if error > job.error or not job.error else []
        tile = content(node, folder / name) | {"children": [written(child) for child in finer]}
        (folder / f"{name}.json").write_bytes(compact_json(tile))
        box = [*(row["low"][:2] - origin).tolist(), *(row["high"][:2] - origin).tolist()]
        return {"name": name, "box": box, "error": error}

    return [written(root) for root in tree.roots(job.region)]
