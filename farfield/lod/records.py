"""The inputs and outputs of node selection, as dataclasses and as records for its kernels."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from farfield.aliases import Rows
from farfield.catalog.nodes import PART_SLOTS
from farfield.lod.camera import View

ALL_SLOTS = 2**PART_SLOTS - 1
MAX_STAND_INS = 3
FOOTPRINT_CELLS = 64


class StandInLimits(NamedTuple):
    """Where a stand-in is valid and where it pays. 0 sets no limit."""

    parallax: float = 0.0
    """How large a node's parallax may look, as a multiple of the threshold."""
    shallow: float = 0.0
    """The sine of the elevation around which that allowance shrinks to the threshold itself."""
    triangles: float = 0.0
    """The fewest triangles a pixel that a node must replace."""


class Foot(NamedTuple):
    """The nodes at a layer's outline draw down to `height`, far below their bounds."""

    height: float = math.inf
    grid: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    """The west and the south of some cells, and how many there are in a metre along x and y."""
    inner: tuple[int, ...] = (0,) * FOOTPRINT_CELLS
    """For each row, a bit for each cell that the outline does not come near."""


@dataclass(frozen=True)
class Rules:
    """How one layer is selected."""

    enabled: bool = True
    slots: int = ALL_SLOTS
    """A bit for each part slot that drawing needs."""
    depth_slots: int | None = None
    """Those that shadows and other depth-only views need, if fewer. Then texels do not count."""
    casts_shadows: bool = True
    error_scale: float = 1.0
    """Multiplies the threshold; 0 refines to the leaves."""
    texel_pixels: float = 1.5
    """How large a texel may look, as a multiple of the threshold."""
    fade: tuple[float, float] = (1.0, 1.0)
    """Between these multiples of the threshold a node and its children are both drawn."""
    directions: int = 2
    """How many of a node's parts that have a direction are loaded: the best aligned."""
    overhang_pixels: float = 3.0
    """How far drawing may reach past a node's bounds on screen."""
    appearance: bool = False
    """Its error is no distance to the source, and is reported apart."""
    priority: int = 0
    """Among the stand-ins for one layer the highest is asked first, after those that insist."""
    insists: bool = False
    """A stand-in that is used wherever it is valid, even where coarser geometry would do."""
    limits: StandInLimits = StandInLimits()  # noqa: RUF009  (a tuple)
    draped: bool = False
    """It colours other layers wherever they are drawn, so an impostor's view takes all of it."""
    measures: tuple[int, int] = (0, 0)
    """Where a stand-in's `extra` has its parallax in metres, and the triangles a square metre."""
    foot: Foot = Foot()  # noqa: RUF009  (a tuple)


RULE = np.dtype(
    [
        ("first_root", np.int64),
        ("root_count", np.int32),
        ("stand_ins", np.int64, MAX_STAND_INS),  # layers on the same cells, or NONE
        ("walked", np.int32),  # enabled, and no stand-in for another enabled layer
        ("slots", np.int32),
        ("depth_slots", np.int32),
        ("casts_shadows", np.int32),
        ("directions", np.int32),
        ("insists", np.int64),
        ("error_scale", np.float64),
        ("texel_pixels", np.float64),
        ("fade", np.float64, 2),
        ("overhang_pixels", np.float64),
        ("limits", np.float64, 3),
        ("measures", np.int64, 2),
        ("foot", np.float64),
        ("footprint", np.float64, 4),
        ("inner", np.int64, FOOTPRINT_CELLS),
        ("draped", np.int64),
    ]
)


class ViewParameters(NamedTuple):
    """One view to select for."""

    view: View
    threshold: float
    """In the view's pixels. Infinity selects the roots."""
    depth_only: bool = False
    shadow: bool = False
    streaming: bool = False
    """Choose among what is resident, and keep ancestors. Otherwise choose the ideal nodes."""
    prefetch: bool = False
    """Only request, after everything else, and only into spare room."""
    bounds_only: bool = False
    """Only find the nodes' bounds, and load no part."""
    occlusion: bool = False
    horizon: tuple[float, float] = (math.inf, math.inf)
    """Draw up to the first distance; give nodes up to the second, and subtrees beyond, to test."""
    impostors: bool = False
    """Leave out the subtrees that impostors show."""
    only: int = 0
    """Select just the subtrees of the impostor with this number."""


VIEW_RECORD = np.dtype(
    [
        ("eye", np.float64, 3),
        ("forward", np.float64, 3),
        ("planes", np.float64, (6, 4)),
        ("focal", np.float64),
        ("corner_cosine", np.float64),  # of the widest ray; 0 if orthographic
        ("curvature", np.float64),
        ("threshold", np.float64),
        ("horizon", np.float64, 2),
        ("impostors", np.int64),
        ("only", np.int64),
        ("tick", np.int64),
        ("frame", np.int64),
        ("depth_only", np.int32),
        ("shadow", np.int32),
        ("streaming", np.int32),
        ("prefetch", np.int32),
        ("bounds_only", np.int32),
        ("occlusion", np.int32),
    ]
)

# Roles of a choice. They are no Python ints, for each of which numba would compile a callee again.
DRAW: Any = np.int64(0)
HIDDEN: Any = np.int64(1)
"""Occluded when last tested. While streaming it is resident, to stand in if it is uncovered."""
BEYOND: Any = np.int64(2)
"""Past the horizon: to be tested before anything of it is loaded."""
ALL_HIDDEN: Any = np.int64(3)
"""Its children are all hidden, so one test of it may do for theirs."""
IMPOSTOR: Any = np.int64(4)

CHOICE = np.dtype(
    [
        ("low", np.float64, 3),  # the box to test, from the eye
        ("high", np.float64, 3),
        ("row", np.int32),
        ("tested_row", np.int32),  # the node that holds the occlusion state; NONE if too near
        ("stands_for", np.int32),  # the node whose cell a stand-in draws, or NONE
        ("layer", np.int32),
        ("role", np.int32),
        ("slots", np.int32),  # a bit for each part to draw with
        ("fade", np.float32, 2),  # its interval of [0, 1); those of all alternatives tile it
        ("distance", np.float32),
        ("pixels_per_metre", np.float32),  # at its nearest
        ("error_pixels", np.float32),  # 0 where nothing finer is stored
    ]
)


def view_record(wanted: ViewParameters, tick: int, frame: int) -> Rows:
    view = wanted.view
    fields: tuple[object, ...] = (
        *(view.eye, view.axes[2], view.planes, view.focal * max(view.exaggeration, 1)),
        *(view.corner_cosine * min(view.exaggeration, 1), view.curvature),
        *(wanted.threshold, wanted.horizon, wanted.impostors, wanted.only, tick, frame),
        *(wanted.depth_only, wanted.shadow, wanted.streaming, wanted.prefetch),
        *(wanted.bounds_only, wanted.occlusion),
    )
    return np.array([fields], VIEW_RECORD)
