"""Writes city models and footprints, builds them, and reads the nodes back without a renderer."""

import json
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyogrio.raw
import shapely
from PIL import Image

from farfield.catalog.declaration import Declaration
from farfield.catalog.mesh import payload
from farfield.catalog.scene import open_scene, open_shard
from farfield.processing.build import run_build
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.grounding import place_on_ground
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.reader import read_batches
from tests.support.rasters import located

CRS = "EPSG:32632"
X, Y = 499_712.0, 5_599_232.0
"""A corner of cells up to 2 km."""

BOX_FACES = [(3, 2, 1, 0), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
"""The floor, the roof, and the south, east, north and west walls."""


def box_corners(x=X, y=Y, width=10.0, depth=8.0, height=6.0, z=0.0):
    plan = [(x, y), (x + width, y), (x + width, y + depth), (x, y + depth)]
    return [[*corner, level] for level in (z, z + height) for corner in plan]


def box_rings(first=0):
    return [[[first + corner for corner in face]] for face in BOX_FACES]


def solid(first=0, lod="1", **more):
    return {"type": "Solid", "lod": lod, "boundaries": [box_rings(first)], **more}


def write_cityjson(path, objects, vertices, **more):
    metadata = {"referenceSystem": "https://www.opengis.net/def/crs/EPSG/0/32632"}
    document = {"type": "CityJSON", "version": "2.0", "metadata": metadata}
    document |= {"CityObjects": objects, "vertices": vertices, **more}
    path.write_text(json.dumps(document), encoding="utf-8")
    return path


def write_footprints(path, shapes, crs=CRS, layer=None, **columns):
    values = [np.array(v, object if isinstance(v[0], str) else None) for v in columns.values()]
    wkb = shapely.to_wkb(np.array(shapes, object))
    pyogrio.raw.write(
        path, wkb, values, list(columns), layer=layer, crs=crs, geometry_type="Unknown"
    )
    return path


def write_gabled_town(folder, count, side, *, textured, pitch=(25, 45), turn=30, seed=0):
    """Houses around (X, Y) with pale walls and red or grey roofs, most ridges along one street."""
    random, objects, vertices = np.random.default_rng(seed), {}, []
    paints = [(232, 222, 196), (236, 200, 130), (176, 196, 214), (168, 74, 48), (84, 84, 92)]
    swatches = np.repeat([paints], 16, axis=1).repeat(16, axis=0)
    swatches[4:8, :48][:, np.arange(48) % 8 < 3] = 48, 58, 72
    Image.fromarray(swatches.astype(np.uint8)).save(folder / "swatches.png")
    square = np.array([(0.1, 0.1), (0.9, 0.1), (0.9, 0.9), (0.1, 0.9)])
    uv = np.vstack([(square + np.array([paint, 0])) / (5, 1) for paint in range(5)])
    faces = [(0, 1, 5, 4), (2, 3, 7, 6), (1, 2, 6, 5), (3, 0, 4, 7), (5, 6, 9), (7, 4, 8)]
    faces += [(4, 5, 9, 8), (6, 7, 8, 9)]
    across = int(np.sqrt(count))
    lot = side / across
    for column, row in np.ndindex(across, across):
        middle = (complex(column, row) + complex(*random.uniform(0.4, 0.6, 2))) * lot
        long, wide = random.uniform(5, 8), random.uniform(4, 6)
        heading = np.radians(turn + random.normal(0, 10) + 90 * (random.random() < 0.25))
        plan = long * np.array([-1, 1, 1, -1, -1, 1]) + 1j * wide * np.array([-1, -1, 1, 1, 0, 0])
        plan = (plan * np.exp(1j * heading) + middle)[[0, 1, 2, 3, 0, 1, 2, 3, 4, 5]]
        eaves, rise = random.uniform(4, 10), wide * np.tan(np.radians(random.uniform(*pitch)))
        heights = np.repeat([0, eaves, eaves + rise], [4, 4, 2])
        rings = [[[len(vertices) + corner for corner in face]] for face in faces]
        places = plan.real + X - side / 2, plan.imag + Y - side / 2, heights
        vertices += np.column_stack(places).round(2).tolist()
        geometry = {"type": "MultiSurface", "lod": "2", "boundaries": rings}
        painted = np.repeat([random.integers(3), random.integers(3, 5)], [6, 2]).tolist()
        if textured:
            corners = [
                [[0, *range(4 * paint, 4 * paint + len(face))]]
                for paint, face in zip(painted, faces, strict=True)
            ]
            geometry["texture"] = {"photo": {"values": corners}}
        objects[f"house-{len(objects)}"] = {"type": "Building", "geometry": [geometry]}
    images = [{"type": "PNG", "image": "swatches.png"}]
    appearance = {"textures": images, "vertices-texture": uv.tolist()}
    return write_cityjson(folder / "town.json", objects, vertices, appearance=appearance)


def random_town(count, side, seed=0):
    """Turned boxes, L shapes, courts and round towers that do not overlap, and their heights."""
    random, shapes = np.random.default_rng(seed), []
    across = int(np.ceil(np.sqrt(count)))
    pitch = side / across
    for index in range(count):
        width, depth = random.uniform(0.35, 0.68, 2) * pitch
        shape = shapely.box(-width / 2, -depth / 2, width / 2, depth / 2)
        shape = [
            shape,
            shape - shapely.box(0, 0, width, depth),
            shape - shapely.affinity.scale(shape, 0.5, 0.5),
            shapely.Point(0, 0).buffer(width / 2, 5),
        ][random.choice(4, p=[0.55, 0.25, 0.1, 0.1])]
        shape = shapely.affinity.rotate(shape, random.choice([0, 0, 17, 40]), (0, 0))
        place = (np.array(divmod(index, across)) + 0.5) * pitch + (X - side / 2, Y - side / 2)
        shapes.append(shapely.affinity.translate(shape, *place))
    return shapes, np.round(random.lognormal(2.4, 0.45, count), 1)


def read(path, scene_crs=None, **keys):
    """The whole file as one batch standing on level ground, and the warnings as one text."""
    dataset = {"kind": "buildings", "path": str(path), **keys}
    declaration, found = located(path.parent, scene_crs=scene_crs, city=dataset)
    if found.problems:
        raise Refused(found.problems[0].message)
    dataset, notes = declaration.datasets["city"], Notes()
    batches = [
        batch for source in found.sources["city"] for batch in read_batches(dataset, source, notes)
    ]
    return BuildingBatch.join(
        [place_on_ground(batch, dataset, notes) for batch in batches]
    ), "\n".join(notes.messages())


class Refused(Exception):
    """The survey found a problem with the file."""


def volume(corners):
    local = corners - corners[0, 0]
    return np.linalg.det(local).sum() / 6


def areas(corners):
    return np.linalg.norm(area_vectors(corners), axis=1)


def area_vectors(corners):
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def build_city(folder, buildings, elevation=None, surface=None, *, more=None, scene=None, **keys):
    """`buildings` is a path or a dataset's keys, and `more` has other representations.

    Returns the scene and the report.
    """
    given = buildings if isinstance(buildings, dict) else {"path": buildings}
    datasets = {"buildings": {"kind": "buildings", **given}}
    representations = {"city": {"kind": "mesh", "buildings": "buildings", **keys}}
    if surface:
        datasets["dsm"] = {"kind": "elevation", "path": surface}
        datasets["buildings"]["surface"] = "dsm"
    if elevation:
        datasets["dtm"] = {"kind": "elevation", "path": elevation}
        representations["ground"] = {"kind": "terrain", "elevation": "dtm"}
        representations["city"]["terrain"] = "ground"
    representations |= more or {}
    declaration = Declaration(scene=scene or {}, datasets=datasets, representations=representations)
    folder.mkdir(exist_ok=True)
    report = run_build(declaration, output=folder / "scene.h5", jobs=1)
    return open_scene(report.catalog), report


@dataclass
class Node:
    scene: Any
    container: Any
    row: Any

    def _linked(self, link):
        if link < 0:
            return self.container
        return _container(self.scene, self.container.page.links[link])

    @cached_property
    def children(self):
        container, first = self._linked(self.row["link"]), self.row["first_child"]
        rows = container.page.nodes[first : first + self.row["child_count"]]
        return [Node(self.scene, container, row) for row in rows]

    def walk(self):
        yield self
        for child in self.children:
            yield from child.walk()

    def leaves(self):
        return [node for node in self.walk() if not node.row["child_count"]]

    def part(self, slot):
        part = self.container.page.parts[self.row["parts"][slot]]
        return payload.decode(part, self._linked(part["link"]).read_part(part))

    @cached_property
    def triangles(self):
        """Party walls first and towers last."""
        vertices = self.part(payload.VERTEX_SLOT)
        points = np.column_stack([vertices[axis] for axis in "xyz"]) * self.row["scale"]
        return (points + self.row["origin"])[self.part(payload.INDEX_SLOT).reshape(-1, 3)]


@lru_cache(maxsize=256)
def _container(scene, name):
    return open_shard(scene, name).container


def roots(scene, name="city"):
    entry = scene.manifest.representations[name]
    rows = scene.catalog.page.nodes[entry.first_root : entry.first_root + entry.root_count]
    return [Node(scene, scene.catalog, row) for row in rows]


def all_nodes(scene):
    return [node for root in roots(scene) for node in root.walk()]


def finest(scene):
    """The triangles of all leaves."""
    return np.concatenate([leaf.triangles for root in roots(scene) for leaf in root.leaves()])
