"""A camera that follows a track from behind and above, smoothly and clear of the ground."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from farfield.aliases import Floats
from farfield.errors import UsageError
from farfield.lod.flight import Flight, Key

Ground = Callable[[float, float], float]
"""The height at x and y; not finite where there is no ground."""

# Distances along the track are in heights of the eye, so that a flight looks alike at any scale.
_STEP = 0.25
_BEHIND = 2.0
_ROUNDING = 0.75
"""The standard deviation of the filter that smooths the track."""
_TURNING = 2.0
"""That of the filter for the heading."""
_SIGHT = np.array([0.0, 0.25, 0.5, 0.75])
"""The shares of the way from the eye to its target at which the ground must lie below the sight."""
_MAX_KEYS = 20_000


def chase(track: Floats, ground: Ground, floor: float, above: float | None) -> Flight:
    """`track` has x and y. `floor` stands in for the ground if there is none along the way."""
    if above is not None and not 0.1 <= above <= 1e6:
        raise UsageError(
            f"the height above the ground must be from 0.1 m to 1000 km, not {above:g}"
        )
    along = np.append(0, np.hypot(*np.diff(track, axis=0).T).cumsum())
    length = float(along[-1])
    above = above or min(max(length / 25, 30), 1500)
    count = min(max(math.ceil(length / above / _STEP), 8), _MAX_KEYS) + 1
    at = np.linspace(0, length, count)
    unit = min(above / at[1], count)  # a height of the eye, in keys
    places = np.interp(at, along, track[:, 0] + 1j * track[:, 1])
    target = _smoothed(places, _ROUNDING * unit)
    # As an angle, so that the eye swings round where a walk turns back.
    heading = np.unwrap(np.angle(np.gradient(target)))
    heading = ndimage.gaussian_filter1d(heading, _TURNING * unit, mode="nearest")
    eye = target - _BEHIND * above * np.exp(1j * heading)

    target_z = _smoothed(_heights(target, ground, floor), _ROUNDING * unit)
    least = target_z + above
    for share in _SIGHT:
        under = _heights(eye + share * (target - eye), ground, floor)
        least = np.maximum(least, (under - share * target_z) / (1 - share) + above / 2)
    # The filter reaches no further than the maximum does, so the eye stays above all of these.
    reach = math.ceil(2 * unit)
    least = ndimage.maximum_filter1d(least, 2 * reach + 1, mode="nearest")
    eye_z = ndimage.gaussian_filter1d(least, unit, mode="nearest", radius=reach)

    times = np.linspace(0, max(length / above, 2), count)
    rows = np.column_stack([times, eye.real, eye.imag, eye_z, target.real, target.imag, target_z])
    return Flight(keys=[Key(time=row[0], eye=row[1:4], target=row[4:]) for row in rows.tolist()])


def _smoothed(values: Floats, sigma: float) -> Floats:
    """Its ends stay where they are."""
    reach = math.ceil(4 * sigma)
    padded = np.pad(values, reach, "reflect", reflect_type="odd")
    return np.asarray(ndimage.gaussian_filter1d(padded, sigma, radius=reach)[reach:-reach])


def _heights(places: Floats, ground: Ground, floor: float) -> Floats:
    """Voids, and stretches beside the ground, are bridged."""
    heights = np.array([ground(each.real, each.imag) for each in places.tolist()])
    if not len(known := np.flatnonzero(np.isfinite(heights))):
        return np.full(len(places), floor)
    return np.asarray(np.interp(np.arange(len(places)), known, heights[known]))
