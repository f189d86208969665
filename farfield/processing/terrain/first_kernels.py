"""Compiles what a terrain's first build and picture need side by side, and not as each is met."""

from pathlib import Path

import numpy as np

from farfield.catalog.terrain.mesh_codec import GRID, decode_mesh
from farfield.catalog.terrain.normal_codec import transcode
from farfield.jit import compile_for, is_compiled
from farfield.processing.runner import Runner
from farfield.processing.terrain.texel_filters import dilate, downsample, normals_of
from farfield.processing.terrain.textures import LINEAR
from farfield.processing.terrain.tin.encoding import encode_grid, encode_tin
from farfield.processing.terrain.tin.greedy_insertion import refine
from farfield.processing.terrain.tin.grid import Grid
from farfield.processing.terrain.tin.half_edges import empty_mesh
from farfield.processing.terrain.tin.hausdorff import new_check_state
from farfield.processing.terrain.tin.vertical_collapse import collapse_gentle
from farfield.processing.terrain.tin.wall_collapse import collapse_steep

# Only the types of these matter.
_HEIGHTS, _COVER = np.zeros((2, 2), np.float32), np.zeros((2, 2), np.uint8)
_TEXELS, _BYTES = np.zeros((2, 2, 4), np.uint8), np.zeros(2, np.uint8)
_LIST, _FANS, _TRIPLES = (
    np.zeros(2, np.int32),
    np.zeros((2, 2), np.int32),
    np.zeros((2, 3), np.int64),
)
_GRID = Grid(_HEIGHTS, _HEIGHTS, _COVER, 1.0, 1.0, 1.0, 1.0)


def compile_first_kernels(runner: Runner, *, walls: bool) -> None:
    if runner.jobs > 1 and not is_compiled(refine):
        runner.ahead([chore for chore in CHORES if walls or chore is not _walls])


def _walls() -> None:
    mesh = empty_mesh(2, 2)
    compile_for(collapse_steep, mesh, _GRID, new_check_state(), _FANS, _LIST, 1.0)


def _selection() -> None:
    from farfield.catalog.ranges import FolderRanges
    from farfield.lod.camera import corners, orthographic
    from farfield.lod.loader import ThreadLoader
    from farfield.lod.records import ViewParameters
    from farfield.lod.residency import Residency
    from farfield.lod.selector import Selector
    from farfield.lod.table import NodeTable

    view = orthographic(corners(np.zeros(3), np.ones(3)), np.array([0, 0, -1.0]), (1, 1))
    nothing = Residency(NodeTable(1, 1), {}, [], ThreadLoader(FolderRanges(Path())))
    Selector(nothing).select(ViewParameters(view, 1.0))


def _insertion() -> None:
    mesh = empty_mesh(2, 2)
    compile_for(refine, mesh, _GRID, _LIST)
    compile_for(collapse_gentle, mesh, _GRID, _FANS, (0.0, 1.0))


def _textures() -> None:
    compile_for(normals_of, _HEIGHTS, _COVER, (1.0, 1.0), 0.0)
    compile_for(dilate, _TEXELS, _COVER > 0)
    compile_for(downsample, _TEXELS, *LINEAR)
    compile_for(transcode, _TEXELS, _TEXELS, True)


def _codec() -> None:
    compile_for(encode_tin, _TRIPLES, _TRIPLES, _COVER, 0)
    compile_for(encode_grid, _HEIGHTS, _COVER, (0.0, 1.0))
    compile_for(decode_mesh, _BYTES, GRID, (0, 0, 0))


CHORES = _walls, _insertion, _codec, _selection, _textures
"""Kernels with helpers in common stay together. The slowest go first, so that all end together."""
