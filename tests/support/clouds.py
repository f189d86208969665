"""Point cloud files to test with, and what a built cloud hands to the GPU."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import laspy
import numpy as np
import pyproj

import farfield
from farfield.catalog.declaration import Declaration
from farfield.catalog.points.payload import CORNER, POINT, STEPS, Slot, decode
from farfield.catalog.scene import open_shard, shard_names

CRS = "EPSG:32632"
ORIGIN = np.array([500_000.0, 6_000_000.0, 100.0])


def write_las(path, xyz, *, crs=CRS, version="1.2", point_format=3, color=None, **fields):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales = np.full(3, 0.001)
    header.offsets = np.round(xyz[0]) if len(xyz) else np.zeros(3)
    if crs:
        header.add_crs(pyproj.CRS(crs))
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(xyz), header=header))
    cloud.x, cloud.y, cloud.z = np.reshape(xyz, (-1, 3)).T
    if color is not None:
        cloud.red, cloud.green, cloud.blue = np.broadcast_to(color, (len(xyz), 3)).T.astype("u2")
    for name, values in fields.items():
        cloud[name] = np.broadcast_to(values, len(xyz)).copy()
    cloud.write(path)
    return path


def declared(path, dataset=None, **keys):
    paths = [str(each) for each in path] if isinstance(path, list) else str(path)
    return Declaration.model_validate(
        {
            "datasets": {"scan": {"kind": "points", "path": paths, **(dataset or {})}},
            "representations": {"cloud": {"kind": "points", "points": "scan", **keys}},
        }
    )


def build_cloud(path, output, dataset=None, jobs=1, **keys):
    return farfield.build(declared(path, dataset, **keys), output=output, jobs=jobs)


def sheet(random, corner, along, up, spacing, noise=0.003):
    """Jittered rows of points on a parallelogram, and their metres along its two sides."""
    lengths = np.linalg.norm([along, up], axis=1)
    rows = np.mgrid[0 : lengths[0] : spacing, 0 : lengths[1] : spacing].reshape(2, -1).T
    uv = rows + random.uniform(0.2, 0.8, rows.shape) * spacing
    xyz = corner + (uv / lengths) @ np.array([along, up], float)
    return xyz + random.normal(0, noise, xyz.shape), uv


def woods(random, trees, side):
    """Airborne returns from conifers and the ground under them."""
    feet = random.uniform(0, side, (trees, 1, 3)) * [1, 1, 0]
    depth = random.random((trees, 500, 1)) ** 0.5
    crowns = feet + random.normal(0, 1.3, (trees, 500, 3)) * depth + (18 - 13 * depth) * [0, 0, 1]
    ground = random.uniform(0, side, (3 * side * side, 3)) * [1, 1, 0.003]
    return np.concatenate([crowns.reshape(-1, 3), ground]) + ORIGIN


class Drawn(NamedTuple):
    """One node, in scene metres."""

    row: np.void
    points: np.ndarray
    records: np.ndarray
    """Of `points`, and then of `plain`."""
    plain: np.ndarray
    """What `--without planes` draws instead of the texels."""
    texels: np.ndarray
    """The centres of the opaque ones."""
    sides: np.ndarray
    """For each texel, the steps to the next one in its row and in its column."""

    def owns(self, xyz):
        cells = (xyz - self.row["origin"]) / self.row["scale"]
        return ((cells >= 0) & (cells < 64)).all(axis=1)


def drawn_nodes(scene, name="cloud") -> Iterator[Drawn]:
    for shard_name in shard_names(scene, name):
        shard = open_shard(scene, shard_name)
        decoded = cache(lambda part, shard=shard: decode(shard.parts[part], shard.part(part)))
        for row in shard.nodes:
            if shard.parts[row["parts"].max()]["link"] < 0:  # Not a copy of another shard's root.
                yield _drawn(row, decoded)


def leaf_records(scene):
    """Positions and GPU records of the leaves, as plain points."""
    leaves = [node for node in drawn_nodes(scene) if not node.row["child_count"]]
    xyz = np.concatenate([part for node in leaves for part in (node.points, node.plain)])
    return xyz, np.concatenate([node.records for node in leaves])


def _drawn(row, decoded):
    def vertices(slot, record):
        first, count = row["extra"][2 * slot : 2 * slot + 2].astype(int)
        if not count:
            return np.empty(0, record)
        return decoded(row["parts"][slot]).view(record)[first : first + count]

    texels, sides = [np.empty((0, 3))], [np.empty((0, 2, 3))]
    for corners in vertices(Slot.QUADS, CORNER).reshape(-1, 6):
        # Interpolate as the rasteriser does, from the first triangle.
        at, texel = corners["position"][:3].astype(float), corners["texel"].astype(float)
        steps = np.linalg.solve(texel[1:3] - texel[0], at[1:] - at[0])
        (left, top), (right, bottom) = texel.min(axis=0).astype(int), texel.max(axis=0).astype(int)
        alpha = decoded(row["parts"][Slot.COLOR])[top : bottom + 1, left : right + 1, 3]
        opaque = np.argwhere(alpha)[:, ::-1] + [left, top]
        texels.append(at[0] + (opaque - texel[0]) @ steps)
        sides.append(np.broadcast_to(steps, (len(opaque), 2, 3)))
    points, plain = vertices(Slot.POINTS, POINT), vertices(Slot.PLAIN, POINT)
    origin, cell = row["origin"], row["scale"]
    return Drawn(
        row,
        origin + cell * points["position"] / STEPS,
        np.concatenate([points, plain]),
        origin + cell * plain["position"] / STEPS,
        origin + cell * np.concatenate(texels),
        cell * np.concatenate(sides),
    )
