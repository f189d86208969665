"""Compresses a tile's samples, and makes the nodes of the family that shares them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from farfield.aliases import Mask, Row
from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.lightfield import payload
from farfield.catalog.lightfield.lta import pack_planes
from farfield.catalog.lightfield.payload import BLOCK, BLOCKS
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.streams import pack_streams
from farfield.processing.far_field import cells
from farfield.processing.far_field.bake_plan import texel_of
from farfield.processing.far_field.cells import Family
from farfield.processing.far_field.lumispheres import Lumispheres
from farfield.processing.far_field.pcf import fit_pcf
from farfield.processing.far_field.towers import add_towers
from farfield.processing.lightfield.lta import fit_lta
from farfield.processing.lightfield.proxy_mesh import SIDE, make_sheet
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task

_SHEET_TOLERANCE = 0.3
"""In texels."""
_SHARPENING = 0.15
"""Takes back some of the blur that interpolating between texels will add."""


@dataclass(frozen=True)
class CodecOptions:
    form: int
    hemisphere: Hemisphere
    terms: int
    step: float
    lift: float


@task("lightfield.encoding.encode_family")
def encode_family(
    writer: ShardWriter, members: Family, samples: Shard, occupied: Mask, coding: CodecOptions
) -> None:
    """`occupied` marks those of the 4 x 4 cells around that have a node: aprons avoid them."""
    rows, blocks = cells.start_family(writer, members), samples.array("blocks")
    free = ~occupied.repeat([1, SIDE, SIDE, 1], axis=0).repeat([1, SIDE, SIDE, 1], axis=1)
    used = np.zeros_like(blocks)
    for row, member in zip(rows, members, strict=True):
        row["texel"] = texel_of(member.cell.parent)
        x, y = _first_block(member.cell)
        window = np.s_[y : y + SIDE + 2, x : x + SIDE + 2]
        drawn = free[window].copy()
        drawn[1:-1, 1:-1] = True
        drawn &= blocks[window]
        if add_towers(writer, row, member) and drawn.any():
            used[window] |= drawn
            _add_sheet(writer, row, member.cell, drawn, samples, coding.lift)
    if used.any():
        shape = coding.hemisphere.side, coding.terms
        weights, lumispheres = compress(samples, used, coding)
        parts = [
            writer.add_part(pool, data, shape=shape, form=coding.form, effort=0)
            for pool, data in ((payload.WEIGHTS, weights), (payload.LUMISPHERES, lumispheres))
        ]
        rows["parts"][rows["parts"][:, payload.SHEET_SLOT] >= 0, payload.WEIGHTS_SLOT :] = parts
        writer.meta["coverage"] = float(used[1:-1, 1:-1].mean())
    cells.finish_family(writer, rows)


def compress(samples: Shard, blocks: Mask, coding: CodecOptions) -> tuple[bytes, bytes]:
    """Encode the chosen blocks of a tile, as the bytes of their weights and their lumispheres."""
    tile, coded = Lumispheres.load(samples), payload.coded_texels(blocks)
    for axis in (0, 1):
        taps = [-_SHARPENING, 1 + 2 * _SHARPENING, -_SHARPENING]
        tile.coefficients[:] = ndimage.correlate1d(tile.coefficients, taps, axis, mode="nearest")
    if coding.form == payload.LTA:
        terms, planes = fit_lta(tile, coded, coding.hemisphere, coding.terms, coding.step)
        weights, lumispheres = pack_planes(planes), terms.pack()
    else:
        tile = tile._replace(coefficients=tile.coefficients[coded])
        clusters, own = fit_pcf(tile, coding.hemisphere, coding.step)
        weights, lumispheres = own.pack(), clusters.pack()
    halves = samples.array("summary")[..., :4].reshape(BLOCKS, BLOCK // 2, BLOCKS, BLOCK // 2, 4)
    shaded = halves.mean(axis=(1, 3)).round().astype(np.uint8)
    return pack_streams(blocks.astype(np.uint8)) + weights, pack_streams(shaded) + lumispheres


def _first_block(cell: QuadCell) -> tuple[int, int]:
    return SIDE * (cell.x & 1), SIDE * (cell.y & 1)


def _add_sheet(
    writer: ShardWriter, row: Row, cell: QuadCell, drawn: Mask, samples: Shard, lift: float
) -> None:
    (x, y), texel = _first_block(cell), texel_of(cell.parent)
    ground = samples.array("heights")[y : y + SIDE + 3, x : x + SIDE + 3]
    roughness = float(samples.array("roughness")[y : y + SIDE + 2, x : x + SIDE + 2][drawn].max())
    tolerance = _SHEET_TOLERANCE * texel
    vertices, indices = make_sheet(drawn, ground + lift, (x, y), tolerance, lift + tolerance)
    row["parts"][payload.SHEET_SLOT] = writer.add_part(
        payload.SHEET,
        pack_streams(vertices, indices.astype("<u2")),
        decoded_size=vertices.nbytes + 2 * len(indices),
        shape=(len(vertices), len(indices)),
        effort=0,
    )
    relief = float(np.ptp(ground)) + roughness
    # The least clearance keeps a sheet that lies on level ground from fighting with it.
    row["extra"][payload.SAG] = roughness + min(tolerance, relief) + 0.02 * texel - lift
    row["extra"][payload.RELIEF] = relief
    west, south, _, _ = cells.box_of(cell.parent, BLOCK * texel)
    east, north = west + texel * vertices["x"], south + texel * vertices["y"]
    places = np.column_stack([east, north, vertices["z"]])
    cells.enclose(row, places.min(axis=0), places.max(axis=0))
