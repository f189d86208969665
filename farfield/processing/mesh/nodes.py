"""Writes solids as mesh nodes: their vertex, index and atlas parts, and their table rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Bytes, Ints, Mask, Rows
from farfield.catalog.mesh import payload
from farfield.catalog.mesh.payload import Pattern
from farfield.catalog.nodes import DROPS_OBJECTS, new_nodes
from farfield.catalog.store import ShardWriter
from farfield.processing.mesh.atlas import BakedAtlas, MeshAtlas, compress_bc1
from farfield.processing.mesh.solids import TEXTURED, TOWER, Solids, Units
from farfield.processing.mesh.vertex_packing import ShadedTriangles, bounds_of, culling_data, pack
from farfield.sources.buildings.batch import Prisms, SurfaceType, Triangles, run_of
from farfield.sources.buildings.extrusion import extrude

AtlasBaker = Callable[[int, Triangles], BakedAtlas]
"""Makes the atlas of a node, given its number and the triangles of its textured units."""

_PARTY, _ORDINARY, _TOWERS = range(3)
_FINEST_STEP = 2.0**-12


class WrittenNodes(NamedTuple):
    rows: Rows
    """Their levels, cells and children are not set yet."""
    atlases: dict[int, MeshAtlas]


def write_nodes(writer: ShardWriter, solids: Solids, node: Ints, bake: AtlasBaker) -> WrittenNodes:
    """Write the nodes. `node` gives each unit's node, numbered from 0 with no gaps."""
    units, count = solids.units, int(node.max()) + 1
    triangles, party = _triangles(solids, node)
    rows, atlases = new_nodes(count), {}
    chart = np.zeros(len(party), np.int32)
    textured = (units.category & TEXTURED > 0)[triangles.owner]
    if textured.any():
        baked = {n: bake(n, some) for n, some in _by_node(triangles.take(textured), node)}
        for number, (atlas, _, texel) in baked.items():
            atlases[number], rows["texel"][number] = atlas, texel
            for slot, layer in enumerate(atlas.layers, payload.FIRST_LAYER_SLOT):
                rows["parts"][number, slot] = writer.add_part(
                    payload.ATLAS, compress_bc1(layer), decoded_size=payload.LAYER_BYTES
                )
        triangles = Triangles.join(
            [triangles.take(~textured), *(a.triangles for a in atlases.values())]
        )
        chart = np.concatenate([chart[~textured], *(one.chart for one in baked.values())])
        party = np.pad(party[~textured], (0, len(chart) - (~textured).sum()))
    if triangles.two_sided.any():
        back = triangles.take(triangles.two_sided)
        chart = np.concatenate([chart, chart[triangles.two_sided]])
        party = np.concatenate([party, party[triangles.two_sided]])
        back = back._replace(corners=back.corners[:, ::-1], uv=back.uv[:, ::-1])
        triangles = Triangles.join([triangles, back])

    section = np.where((units.category & TOWER > 0)[triangles.owner], _TOWERS, _ORDINARY - party)
    keys = node[triangles.owner] * 3 + section
    # A building's triangles stay together, so the GPU shades each shared vertex once.
    order = np.argsort(keys * len(node) + triangles.owner, kind="stable")
    starts = np.searchsorted(keys[order], np.arange(3 * count + 1))
    first = starts[:-1].reshape(-1, 3)
    rows["extra"][:, payload.FIRST_ORDINARY] = 3 * (first[:, _ORDINARY] - first[:, _PARTY])
    rows["extra"][:, payload.FIRST_TOWER] = 3 * (first[:, _TOWERS] - first[:, _PARTY])
    rows["extra"][:, payload.INDEX_COUNT] = 3 * np.diff(starts[::3])
    _pack_all(writer, rows, _shaded(triangles, solids, chart), order, starts[::3])
    _describe(rows, solids, node)
    return WrittenNodes(rows, atlases)


def _by_node(triangles: Triangles, node: Ints) -> Iterator[tuple[int, Triangles]]:
    order = np.argsort(node[triangles.owner], kind="stable")
    numbers, starts = np.unique(node[triangles.owner][order], return_index=True)
    for number, rows in zip(numbers.tolist(), np.split(order, starts[1:]), strict=True):
        yield number, triangles.take(rows)


def _triangles(solids: Solids, node: Ints) -> tuple[Triangles, Mask]:
    """All triangles of the solids, and a mask of those that are party walls."""
    units, prisms = solids.units, solids.prisms
    faces = extrude(prisms, floors=False)
    walls = slice(2 * len(prisms.xy))
    roofs = slice(walls.stop, None)
    owner = faces.owner
    faces.color[walls, :3] = units.wall[owner[walls]]
    faces.color[roofs, :3] = units.roof[owner[roofs]]
    pattern = units.pattern[owner]
    roof = (faces.surface == SurfaceType.ROOF) & (pattern != Pattern.PLAIN)
    faces.surface[:] = np.where(roof, Pattern.FLAT_ROOF, pattern)
    faces.texture[(units.category & TEXTURED > 0)[owner]] = 0
    party = np.zeros(len(owner) + len(solids.triangles.owner), np.bool_)
    party[walls] = np.repeat(_party_walls(prisms, units, node), 2)
    return Triangles.join([faces, solids.triangles]), party


def _party_walls(prisms: Prisms, units: Units, node: Ints) -> Mask:
    """For each wall, whether a neighbour in the same node covers all of it above the ground."""
    prism, after = run_of(prisms.first_point()), prisms.following()
    place = np.round(prisms.xy * 1e3).astype(np.int64)
    point = place[:, 0] * 0x1E3779B97F4A7C15 + place[:, 1]
    order = np.argsort(point + point[after])
    pairs = np.flatnonzero(
        (point[order[:-1]] == point[after[order[1:]]])
        & (point[order[1:]] == point[after[order[:-1]]])
    )
    wall = np.concatenate([order[pairs], order[pairs + 1]])
    own, other = prism[wall], prism[np.roll(wall, len(pairs))]
    unit, neighbour = prisms.owner[own], prisms.owner[other]
    covered = (prisms.top[other] >= prisms.top[own]) & (node[unit] == node[neighbour])
    covered &= prisms.bottom[other] <= np.maximum(units.ground[unit] - 1, prisms.bottom[own])
    hidden = np.zeros(len(point), np.bool_)
    hidden[wall[covered & (units.category[neighbour] & TOWER == 0)]] = True
    return hidden


def _pitches(solids: Solids) -> Bytes:
    """For each unit, the roofs that its flat top stands for, as a `PITCHED` vertex holds them."""
    pitches = np.zeros((len(solids.units.area), 3), np.uint8)
    xx, xy, yy, zz = solids.units.slopes[solids.prisms.owner].T
    pitches[solids.prisms.owner] = np.column_stack(
        [
            np.round(np.arctan(np.sqrt((xx + yy) / (zz + 1e-9))) / (np.pi / 2) * 255),
            np.round(np.hypot(xx - yy, 2 * xy) / (xx + yy + 1e-9) * 255),
            np.round(np.arctan2(2 * xy, xx - yy) / (2 * np.pi) * 255) % 255,
        ]
    )
    return pitches


def _shaded(triangles: Triangles, solids: Solids, chart: Array) -> ShadedTriangles:
    units, textured = solids.units, triangles.texture >= 0
    return ShadedTriangles(
        corners=np.ascontiguousarray(triangles.corners),
        face=triangles.face,
        color=triangles.color,
        pattern=np.where(textured, np.uint8(Pattern.TEXTURED), triangles.surface),
        chart=(chart * 16 + triangles.texture).astype(np.int32),
        uv=np.ascontiguousarray(triangles.uv),
        unit=triangles.owner,
        ground=np.ascontiguousarray(units.ground),
        storey=units.storey,
        angle=np.arctan2(units.orientation[:, 1], units.orientation[:, 0]) / 4,
        seed=units.seed,
        pitch=_pitches(solids),
    )


def _pack_all(
    writer: ShardWriter, rows: Rows, drawn: ShadedTriangles, order: Ints, starts: Ints
) -> None:
    spans = np.split(order, starts[1:-1])
    bounds = np.array([bounds_of(drawn.corners, span) for span in spans])
    # A lattice of powers of two, anchored like the cells, keeps neighbours' corners together.
    extent = np.ptp(bounds, axis=1).max(axis=1, keepdims=True)
    step = 2.0 ** np.ceil(np.log2(np.maximum(extent / 65533, _FINEST_STEP)))
    origin = np.floor(bounds[:, 0] / step) * step
    rows["origin"], rows["scale"] = origin, step
    rows["low"], rows["high"] = origin, np.ceil(bounds[:, 1] / step) * step
    rows["error"] = step[:, 0] * np.sqrt(3) / 2
    parts, ordinary = rows["parts"], rows["extra"][:, payload.FIRST_ORDINARY].astype(int).tolist()
    for number, span in enumerate(spans):
        vertices, indices = pack(drawn, span, origin[number], step[number, 0])
        parts[number, payload.VERTEX_SLOT] = writer.add_part(
            payload.VERTICES,
            payload.encode_vertices(vertices),
            decoded_size=vertices.nbytes,
            shape=(len(vertices),),
            effort=1,
        )
        parts[number, payload.INDEX_SLOT] = writer.add_part(
            payload.INDICES,
            payload.encode_indices(indices),
            decoded_size=4 * len(indices),
            shape=(len(indices), len(vertices)),
            effort=1,
        )
        if len(vertices) <= 1 << 16:
            shown = indices[ordinary[number] :]
            unit = drawn.unit[span[ordinary[number] // 3 :]]
            clusters, walls = culling_data(vertices, shown, unit)
            plan = payload.encode_culling_data(clusters, walls, shown)
            shape = (len(shown), len(vertices), len(clusters), len(walls))
            parts[number, payload.PLAN_SLOT] = writer.add_part(
                payload.PLANS, plan, decoded_size=len(plan), shape=shape, effort=1
            )


def _describe(rows: Rows, solids: Solids, node: Ints) -> None:
    units, count = solids.units, len(rows)
    error, top = np.zeros(count), np.full(len(node), -np.inf)
    np.maximum.at(error, node, units.error)
    rows["error"] = np.nextafter((rows["error"] + error).astype(np.float32), np.float32(np.inf))
    top[solids.prisms.owner] = solids.prisms.top
    np.maximum.at(top, solids.triangles.owner, solids.triangles.corners[..., 2].max(axis=1))
    ordinary = units.category & TOWER == 0
    highest = rows["low"][:, 2].copy()
    np.maximum.at(highest, node[ordinary], top[ordinary])
    area = np.bincount(node, units.area * ordinary, count)
    volume = np.bincount(node, units.area * ordinary * (top - units.raised - units.ground), count)
    rows["extra"][:, payload.ORDINARY_TOP] = highest
    rows["extra"][:, payload.ORDINARY_HEIGHT] = volume / np.maximum(area, 1e-9)
    rows["extra"][:, payload.COVERED_AREA] = area
    # No building is left out, but at such an error whole streets of them melt into slabs.
    rows["flags"] = DROPS_OBJECTS * ((error * area > volume) & (area > 0))
