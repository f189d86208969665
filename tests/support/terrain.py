"""Builds terrains, and reads their tiles back without a renderer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from PIL import Image

from farfield.catalog.declaration import Declaration
from farfield.catalog.scene import open_scene, open_shard
from farfield.catalog.terrain.payload import LAYER, decode
from farfield.processing.build import run_build


def build_terrain(folder, elevation, imagery=None, **keys):
    """`elevation` and `imagery` are paths, or a dataset's keys. Gives the scene and the report."""
    datasets = {}
    for kind, given in (("elevation", elevation), ("imagery", imagery)):
        if given is not None:
            datasets[kind] = {"kind": kind} | (
                given if isinstance(given, dict) else {"path": given}
            )
            keys[kind] = kind
    ground = {"kind": "terrain", **keys}
    declaration = Declaration(datasets=datasets, representations={"ground": ground})
    report = run_build(declaration, output=folder / "scene.h5", jobs=1)
    return open_scene(report.catalog), report


def facts(scene):
    return scene.manifest.representations["ground"].info


@dataclass
class Tile:
    scene: Any
    shard: Any
    node: Any
    depth: int

    def _linked(self, link):
        return self.shard if link < 0 else open_shard(self.scene, self.shard.links[link])

    @cached_property
    def children(self):
        shard, first = self._linked(self.node["link"]), self.node["first_child"]
        rows = shard.nodes[first : first + self.node["child_count"]]
        return [Tile(self.scene, shard, row, self.depth + 1) for row in rows]

    def part(self, slot):
        part = self.shard.parts[self.node["parts"][slot]]
        return part, decode(part, self.stored(part))

    def stored(self, part):
        return self._linked(part["link"]).container.read_part(part)

    @cached_property
    def mesh(self):
        """Stored vertices, surface indices and skirt indices."""
        part, data = self.part(0)
        count, surface, _, _ = part["shape"]
        words = data.view(np.uint16)
        indices = words[4 * count :].reshape(-1, 3)
        return words[: 4 * count].reshape(-1, 4), indices[: surface // 3], indices[surface // 3 :]

    @property
    def points(self):
        return self.node["origin"] + self.node["scale"] * self.mesh[0][:, :3]

    @property
    def triangles(self):
        return self.points[self.mesh[1]]

    def texels_at(self, slot, xy):
        """The nearest texels of the normal map (slot 1) or the colours (slot 2)."""
        _, layer = self.part(slot)
        if slot == 2:
            layer = np.asarray(Image.frombytes("RGBA", (LAYER, LAYER), layer.tobytes(), "bcn", 1))
        transform = self.node["extra"][4 * slot - 4 : 4 * slot]
        stored = (xy - self.node["origin"][:2]) / self.node["scale"][:2]
        column, row = np.floor((stored * transform[:2] + transform[2:]) * LAYER).astype(int).T
        assert min(column.min(), row.min()) >= 0
        return layer[row, column]


def roots(scene):
    stored = scene.catalog.array("ground/roots").tolist()
    shards = [(open_shard(scene, name.decode()), row) for name, row in stored]
    return [Tile(scene, shard, shard.nodes[row], 0) for shard, row in shards]


def cuts(scene):
    """For each depth, the tiles that cover the terrain once."""
    tiles = roots(scene)
    yield tiles
    while any(tile.children for tile in tiles):
        tiles = [child for tile in tiles for child in tile.children or [tile]]
        yield tiles


def triangles_of(tiles):
    return np.concatenate([tile.triangles for tile in tiles])
