"""What the networks of `matching` are told: how plants are seen and lit, and what they are like."""

import math

import numpy as np

from farfield.aliases import Floats32, Row, Rows, Vector
from farfield.catalog.vegetation.payload import USUAL_OPACITY, Extra
from farfield.jit import borrowing
from farfield.render.canvas import Canvas
from farfield.render.shadows.pages import TEXEL_PIXELS
from farfield.render.vegetation.slice_sets import height_of, shares, slenderness_of

INPUTS = 40
OWN, UNLIT_INPUTS = 11, 16
"""The first column that each sort fills in itself, and the first that is of the light."""
CROWDING = 6
OF_SLICES = slice(24, 28)
"""How nearer levels cast their shadows, which is nothing to a canopy."""

SIGHT = np.dtype(
    [
        ("forward", "f8", 3),
        ("orthographic", "i8"),
        ("focal", "f8"),  # in samples, which shadow pages follow
        ("samples", "f8"),
        ("sun", "f8", 3),
        ("ambient", "f8"),
        ("shadow", "?"),
        ("lit", "?"),
    ],
    align=True,
)

_COVER, _, _, _CROWDING, _OPACITY, _SPREAD, _SIDE_TONE, _TALL_TONE = range(Extra.COVER, len(Extra))


def sights_of(canvas: Canvas) -> Rows:
    """A `SIGHT` for each of its views, which all look the same way."""
    view, sun = canvas.view, canvas.sun
    way = view.parallel_ray or view.axes[2], view.orthographic
    light = (0, 0, 1) if sun is None else sun, canvas.ambient, canvas.shadow, sun is not None
    sights = np.array([(*way, 0, canvas.samples, *light)], SIGHT).repeat(len(canvas.views))
    sights["focal"] = [each.focal * canvas.samples for each in canvas.views]
    return sights


@borrowing
def octaves(value: float, least: float, most: float) -> float:
    """Its logarithm, from -1.5 to 1.5 over the range of the fit, which it does not leave."""
    power = min(max(math.log2(max(value, 1e-9)), least), most)
    return (3 * power - 1.5 * (least + most)) / (most - least)


@borrowing
def page_power(place: Vector, sight: Row) -> int:
    """A shadow page's texels are 2 to this many metres there, as in include/shadow.glsl."""
    ahead = place[0] * sight.forward[0] + place[1] * sight.forward[1] + place[2] * sight.forward[2]
    ahead = max(ahead, 0.4 * max(abs(place[0]), abs(place[1]), abs(place[2])), 1e-3)
    return math.frexp(TEXEL_PIXELS * (1.0 if sight.orthographic else ahead) / sight.focal)[1]


@borrowing
def describe(extra: Floats32, place: Vector, page: int, sight: Row, row: Floats32) -> float:
    """Fill in all but a sort's own inputs, for a node's plants at a place that counts from the eye.

    `page` is from `page_power`. Returns the metres across a sample there.
    """
    forward, height = sight.forward, height_of(extra)
    x, y, z = (forward[0], forward[1], forward[2]) if sight.orthographic else place
    distance = math.sqrt(x * x + y * y + z * z) + 1e-9
    to_eye = -x / distance, -y / distance, -z / distance
    pixel = (1.0 if sight.orthographic else distance) / sight.focal
    row[0], row[1], row[2] = _bearing(to_eye)
    # Ambient occlusion reaches so many whole pixels, however many samples each has.
    row[3] = octaves(pixel * sight.samples / height, -11, 0)
    row[4] = octaves(height, -1, 5)
    row[5] = octaves(extra[_COVER] or 1.0, -5, 3)
    row[CROWDING] = octaves(extra[_CROWDING] or extra[_COVER] or 1.0, -4, 3)
    row[7] = octaves(slenderness_of(extra), -0.7, 1.8)
    row[8] = octaves(extra[_OPACITY] or USUAL_OPACITY, -1.2, 0.3)
    row[9] = 6 * min(extra[_SPREAD] or 0.17, 0.45) - 1
    row[10] = octaves(extra[0], 4, 11)
    if sight.lit:
        _describe_sun(extra, to_eye, (sight.sun[0], sight.sun[1], sight.sun[2]), row)
        row[28] = 2 * sight.ambient - 1
        row[29] = 5 * min(max(extra[_SIDE_TONE], -0.4), 0.2)
        row[30] = 25 * min(max(extra[_TALL_TONE], -0.06), 0.06)
        row[31] = octaves(math.ldexp(1.0, page) / pixel, -0.6, 0.6)
        # Casters change their level, and lookups their rules, from one page's level to the next.
        for step in range(8):
            row[32 + step] = page > step - 5
    return float(pixel)


@borrowing
def _describe_sun(extra: Floats32, to_eye: Vector, sun: Vector, row: Floats32) -> None:
    (x, y, z), (east, north, up) = to_eye, sun
    row[16], row[17], row[18] = _bearing(sun)
    along = x * east + y * north + z * up
    row[19], row[20] = 1.5 * along, 2 * math.sqrt(max(1 - along, 0.0)) - 1.5
    levels = (x * x + y * y + 0.02) * (east * east + north * north + 0.02)
    row[21] = (x * east + y * north) / math.sqrt(levels)
    # Whether both see the same set of slices.
    row[22] = (x * x - y * y) * (east * east - north * north) / levels
    # How far a crown's shadow lies from the ground that it hides, for each metre of its height.
    z, up = max(z, 0.05), max(up, 0.05)
    row[23] = octaves(math.hypot(x / z - east / up, y / z - north / up), -3.5, 3)
    across_x, across_y, level = shares(extra, sun, False)
    row[24], row[25], row[26] = 2 * max(across_x, across_y), 2 * min(across_x, across_y), 2 * level
    # Billboards that cast shadows lie down about where this is 0.
    row[27] = octaves(slenderness_of(extra) * math.hypot(east, north) / up, -1, 1)


@borrowing
def _bearing(way: Vector) -> Vector:
    """How steep a direction is, in two ways, and how far it lies from both axes of the slices."""
    x, y, z = way[0], way[1], max(way[2], 0.05)
    return 3 * z - 1.5, octaves(z, -4, 0), 4 * abs(x * y) / (x * x + y * y + 0.02) - 1
