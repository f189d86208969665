"""Turns batches into the simplifier's input: coloured prisms and meshes, without floors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Bytes, Floats, Ints, Mask
from farfield.catalog.mesh.payload import Pattern
from farfield.processing.mesh import palette
from farfield.processing.mesh.ground_cover import is_ground_cover
from farfield.processing.mesh.legend import ColorClasses
from farfield.processing.mesh.reading import anchors, cell_keys
from farfield.sources.buildings.batch import (
    BuildingBatch,
    Prisms,
    SurfaceType,
    Triangles,
    normals,
    run_of,
)
from farfield.sources.buildings.extrusion import extrude
from farfield.sources.buildings.polygons import ring_areas
from farfield.sources.vector.columns import to_numbers
from farfield.sources.vector.quantities import column_for

# Units merge only with those of the same `category`, a sum of these flags.
TOWER, TEXTURED, NO_BUILDING = 1, 2, 4
CATEGORIES = 8

_NEIGHBOURHOOD = 512.0
_PITCHED = 0.97
"""A roof whose normal's z is below this has tiles."""
_PARAPET = 0.6


class Units(NamedTuple):
    """The units of simplification, as columns: one row for each prism and each mesh."""

    anchor: Floats
    category: Ints
    wall: Bytes
    roof: Bytes
    pattern: Bytes
    storey: Floats
    seed: Ints
    ground: Floats
    area: Floats
    """Of the footprint."""
    orientation: Floats
    """The walls' directions at four times their angle, summed: right angles then agree."""
    slopes: Floats
    """The second moments xx, xy, yy and zz of the source's roof normals, summed by area."""
    raised: Floats
    """How far its top is above the mean of the source's."""
    error: Floats
    """The two-way Hausdorff distance to the source."""

    def take(self, rows: Ints | Mask) -> "Units":
        return Units._make(column[rows] for column in self)


class Solids(NamedTuple):
    """The owners of prisms and triangles are units. A triangle's `surface` is its `Pattern`."""

    units: Units
    prisms: Prisms
    triangles: Triangles

    def take(self, keep: Mask) -> "Solids":
        row = np.cumsum(keep) - 1
        prisms = self.prisms.take(np.flatnonzero(keep[self.prisms.owner]))
        triangles = self.triangles.take(keep[self.triangles.owner])
        return Solids(
            self.units.take(keep),
            prisms._replace(owner=row[prisms.owner]),
            triangles._replace(owner=row[triangles.owner]),
        )

    @classmethod
    def join(cls, many: Sequence["Solids"]) -> "Solids":
        shifts = np.cumsum([0] + [len(solids.units.category) for solids in many])
        shifted = list(zip(many, shifts, strict=False))
        return cls(
            Units(*map(np.concatenate, zip(*(solids.units for solids in many), strict=True))),
            Prisms.join([s.prisms._replace(owner=s.prisms.owner + by) for s, by in shifted]),
            Triangles.join(
                [s.triangles._replace(owner=s.triangles.owner + by) for s, by in shifted]
            ),
        )

    def triangle_counts(self) -> Ints:
        counts = np.bincount(self.triangles.owner, minlength=len(self.units.category))
        counts[self.prisms.owner] = 3 * np.diff(self.prisms.first_point()) - 2
        return counts


def sums(group: Ints, values: Array, count: int) -> Floats:
    """Sum the rows of `values` by group."""
    return np.column_stack([np.bincount(group, column, count) for column in values.T]).astype(float)


def solids_of(batch: BuildingBatch, legend: ColorClasses | None, tower: float) -> Solids:
    batch = _without_floors(batch)
    objects, prisms, triangles = batch.objects, batch.prisms, batch.triangles
    root, count = objects.roots(), len(objects.ids)
    prism_root, triangle_root = root[prisms.owner], root[triangles.owner]
    normal = normals(triangles.corners) / 2
    size = np.maximum(np.linalg.norm(normal, axis=1), 1e-12)
    is_roof = np.isin(triangles.surface, (SurfaceType.ROOF, SurfaceType.FLOOR))
    sloping = is_roof & (np.abs(normal[:, 2]) < _PITCHED * size)
    plan = np.maximum(normal[:, 2], 0)
    rings = ring_areas(prisms.xy, prisms.ring_start)
    prism_area = np.bincount(run_of(prisms.first_ring), rings, len(prism_root))

    def by_building(values: Array) -> Floats:
        return np.bincount(triangle_root, values, count).astype(np.float64)

    anchor = np.nan_to_num(anchors(batch))
    area = by_building(plan) + np.bincount(prism_root, prism_area, count)
    height = np.nan_to_num(batch.bounds()[:, 1, 2] - objects.ground, neginf=0)
    styles = palette.choose_styles(anchor, height, area, by_building(plan * sloping) > 0.3 * area)
    building = np.isin(objects.types, ("Building", "BuildingPart"))
    other = ~building & (objects.types != "Model")
    styles.wall[other] = styles.flat_roof[other] = palette.other_colors(objects.types[other])
    styles.pattern[by_building(triangles.surface == SurfaceType.WINDOW) > 0] = Pattern.BARE_WALL
    styles.pattern[~building] = Pattern.PLAIN
    if legend and legend.by_surface:
        styles.wall[:], styles.flat_roof[:] = palette.SURFACE_COLORS[
            [SurfaceType.WALL, SurfaceType.ROOF]
        ]
    elif legend:
        styles.wall[:] = styles.flat_roof[:] = styles.tiles[:] = legend.colors(batch)
    if legend:
        styles.pattern[styles.pattern < Pattern.FLAT_ROOF] = Pattern.BARE_WALL
    tiled = sloping & ~other[triangle_root]
    triangles = _painted(triangles._replace(owner=triangle_root), styles, is_roof, tiled, legend)
    cover = is_ground_cover(objects)[triangle_root]
    triangles.two_sided[cover & (normal[:, 2] > 0.5 * size)] = False

    category = NO_BUILDING * ~building + TEXTURED * (by_building(triangles.texture >= 0) > 0)
    category += TOWER * _towers(anchor, height, (objects.parent < 0) & ~other, tower)
    meshes, mesh_of = np.unique(triangle_root, return_inverse=True)
    of_unit = np.concatenate([prism_root, meshes])
    storey = styles.storey[of_unit]
    storey[: len(prism_root)] = _fitted_storeys(batch, storey[: len(prism_root)])
    wall, roof = styles.wall[of_unit], styles.flat_roof[of_unit]
    # A box's walls also stand for the lower half of what the roofs show from the side. Windows
    # darken that part too, so walls that have them take less of the roofs' colour.
    windows = (styles.pattern > Pattern.BARE_WALL) & (styles.pattern < Pattern.FLAT_ROOF)
    roofs_share = np.where(windows, 0.2, 0.5)[triangle_root]
    sideways = np.where(is_roof, roofs_share * np.hypot(normal[:, 0], normal[:, 1]), size)
    for colors, weight in ((wall, sideways), (roof, size * is_roof)):
        total = np.bincount(mesh_of, weight, len(meshes))[:, None]
        weighted = sums(mesh_of, triangles.color[:, :3] ** 2.0 * weight[:, None], len(meshes))
        mean = np.sqrt(weighted / (total + 1e-30))
        colors[len(prism_root) :] = np.where(total > 0, mean.round(), colors[len(prism_root) :])
    steps = prisms.xy[prisms.following()] - prisms.xy
    walls = np.concatenate([steps, normal[:, :2]])
    wall_unit = np.concatenate([run_of(prisms.first_point()), len(prism_root) + mesh_of])
    moments = normal[:, [0, 0, 1, 2]] * normal[:, [0, 1, 1, 2]] * (is_roof / size)[:, None]
    units = Units(
        anchor=anchor[of_unit],
        category=category[of_unit],
        wall=wall,
        roof=roof,
        pattern=styles.pattern[of_unit],
        storey=storey,
        seed=styles.seed[of_unit],
        ground=objects.ground[np.concatenate([prisms.owner, meshes])],
        area=np.maximum(np.concatenate([prism_area, area[meshes]]), 1e-6),
        orientation=sums(wall_unit, _quadrupled(walls), len(of_unit)),
        slopes=np.vstack([np.outer(prism_area, (0, 0, 0, 1)), sums(mesh_of, moments, len(meshes))]),
        raised=np.zeros(len(of_unit)),
        error=np.zeros(len(of_unit)),
    )
    triangles = triangles._replace(owner=len(prism_root) + mesh_of)
    return Solids(units, prisms._replace(owner=np.arange(len(prism_root))), triangles)


def _without_floors(batch: BuildingBatch) -> BuildingBatch:
    """A prism that starts above the ground shows its underside, so it counts as a mesh."""
    aloft = batch.prisms.bottom > batch.objects.ground[batch.prisms.owner] + 0.1
    undersides = extrude(batch.prisms.take(np.flatnonzero(aloft)))
    undersides.surface[undersides.surface == SurfaceType.GROUND] = SurfaceType.CEILING
    triangles = Triangles.join([batch.triangles, undersides])
    root = batch.objects.roots()[triangles.owner]
    floor = triangles.surface == SurfaceType.GROUND
    floor &= np.isin(batch.objects.types, ("Building", "BuildingPart"))[root]
    floor &= np.isin(root, root[~floor])  # it stays if it is all there is
    prisms = batch.prisms.take(np.flatnonzero(~aloft))
    return batch._replace(prisms=prisms, triangles=triangles.take(~floor))


def _painted(
    triangles: Triangles,
    styles: palette.BuildingStyles,
    is_roof: Mask,
    tiled: Mask,
    legend: ColorClasses | None,
) -> Triangles:
    """Give each triangle a colour, and its pattern in place of its surface type."""
    owner, surface = triangles.owner, triangles.surface
    color = np.where(is_roof[:, None], styles.flat_roof[owner], styles.wall[owner])
    color[tiled] = styles.tiles[owner[tiled]]
    if legend is None:
        color[surface == SurfaceType.WINDOW] = palette.WINDOW
        color[surface == SurfaceType.DOOR] = palette.DOOR
        color = np.where(triangles.color[:, 3:] > 0, triangles.color[:, :3], color)
    elif legend.by_surface:
        color = palette.SURFACE_COLORS[surface]
    own = styles.pattern[owner]
    choices = [own == Pattern.PLAIN, tiled, is_roof, surface == SurfaceType.WALL]
    pattern = np.select(choices, [own, Pattern.TILES, Pattern.FLAT_ROOF, own], Pattern.PLAIN)
    return triangles._replace(
        surface=pattern.astype(np.uint8),
        color=np.pad(color, ((0, 0), (0, 1)), constant_values=255),
        texture=np.full_like(triangles.texture, -1) if legend else triangles.texture,
    )


def _towers(anchor: Floats, height: Floats, counted: Mask, margin: float) -> Mask:
    """Mark buildings that exceed their neighbourhood's upper quartile of height by `margin`."""
    keys = cell_keys(np.floor(anchor / _NEIGHBOURHOOD).astype(np.int64))
    ordinary = np.full(len(height), np.inf)
    for key in np.unique(keys[counted]):
        near = counted & (keys == key)
        ordinary[near] = np.quantile(np.append(height[near], [10.0] * 4), 0.75)
    return np.asarray(height > ordinary + margin)


def _fitted_storeys(batch: BuildingBatch, usual: Floats) -> Floats:
    """Storey heights that divide each prism evenly, by its stated count where that is plausible."""
    objects, owner = batch.objects, batch.prisms.owner
    room = np.maximum(batch.prisms.top - objects.ground[owner] - _PARAPET, 2.4)
    count = np.maximum(np.round(room / usual), 1)
    names = dict.fromkeys(name for row in objects.attributes[:50] for name in row)
    if column := column_for(names, "storeys"):
        stated = np.round(to_numbers([row.get(column) for row in objects.attributes[owner]]))
        count = np.where((stated * 2.2 <= room) & (stated * 7.5 >= room), stated, count)
    return np.asarray(np.minimum(room / count, 7.5))


def _quadrupled(vectors: Floats) -> Floats:
    """The same lengths at four times the angles."""
    turned = vectors[:, 0] + 1j * vectors[:, 1]
    length = np.abs(turned)
    turned *= turned
    turned *= turned / np.maximum(length, 1e-9) ** 3
    return np.column_stack([turned.real, turned.imag])
