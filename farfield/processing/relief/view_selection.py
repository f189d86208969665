"""Selects the views that see the most facade. Heights are in texels above the street, which is 0.

Andujar, Diaz and Brunet, "Relief Impostor Selection for Large Scale Urban Rendering", section 5.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Mask
from farfield.jit import kernel

PROBES = np.radians(np.arange(0, 360, 15))
"""The azimuths psi towards the viewer, anticlockwise from x."""
THETAS = np.radians(np.arange(10, 90, 10))
"""From the zenith. The paper's other two bins are the zenithal map and the horizon."""
NO_FACADE = -1.0


class FacadeVisibility(NamedTuple):
    limits: Floats
    """For each probe and facade pixel, the greatest theta that sees all of it."""
    areas: Floats
    """Each facade pixel's share of the whole area."""

    def seen(self, probe: int, theta: float) -> Mask:
        visible: Mask = self.limits[probe] >= theta
        return visible


def theta_map(heights: Floats, psi: float) -> tuple[Floats, Floats]:
    """Theta-m of each street pixel, and of each facade pixel that of the street before it."""
    east, north = math.cos(psi), math.sin(psi)
    steep = abs(north) > abs(east)
    major, minor = (north, east) if steep else (east, north)
    street, facade = np.full(heights.shape, np.nan), np.full(heights.shape, NO_FACADE)
    # Turned so that scanlines run along rows, away from the viewer.
    away = -1 if major > 0 else 1
    turned = [(a.T if steep else a)[:, ::away] for a in (heights, street, facade)]
    results = [np.ascontiguousarray(each) for each in turned]
    _scan(results[0], -minor / abs(major), results[1], results[2])
    turned[1][:], turned[2][:] = results[1:]
    return street, facade


def facades_of(heights: Floats) -> FacadeVisibility:
    limits = np.array([theta_map(heights, psi)[1].ravel() for psi in PROBES])
    present = limits.max(axis=0) > NO_FACADE
    areas = heights.ravel()[present]
    return FacadeVisibility(limits[:, present], areas / max(areas.sum(), 1e-30))


def choose_views(facades: FacadeVisibility, coverage: float, most: int) -> list[tuple[int, float]]:
    """Greedily pick (probe, theta) pairs by sin(theta) times the facade area not yet seen."""
    bins = np.searchsorted(THETAS, facades.limits, side="right")
    unseen, chosen = facades.areas.copy(), list[tuple[int, float]]()
    while len(chosen) < most and unseen.sum() > max(1 - coverage, 1e-9):
        votes = np.array([np.bincount(row, unseen, len(THETAS) + 1) for row in bins])
        benefit = np.sin(THETAS) * np.cumsum(votes[:, :0:-1], axis=1)[:, ::-1]
        benefit[[probe for probe, _ in chosen]] = 0
        probe, theta = divmod(int(benefit.argmax()), len(THETAS))
        if not benefit[probe, theta] > 0:
            break
        chosen.append((probe, float(THETAS[theta])))
        unseen[facades.seen(*chosen[-1])] = 0
    return chosen


def direction_of(probe: int, theta: float) -> Floats:
    psi, level = PROBES[probe], math.sin(theta)
    return np.array([level * math.cos(psi), level * math.sin(psi), math.cos(theta)])


@kernel
def _scan(heights: Floats, slope: float, street: Floats, facade: Floats) -> None:
    rows, columns = heights.shape
    stride = math.sqrt(1 + slope * slope)
    stacked_height, stacked_column = np.empty(columns), np.empty(columns)
    for offset in range(-columns, rows + columns):
        size, before = 0, NO_FACADE
        for column in range(columns):
            row = offset + math.floor(column * slope + 0.5)
            if not 0 <= row < rows:
                before = math.pi / 2  # nothing outside the map is in the way
                continue
            height = heights[row, column]
            if height > 0:
                facade[row, column] = before if column else math.pi / 2
                while size and stacked_height[size - 1] <= height:
                    size -= 1
                stacked_height[size], stacked_column[size] = height, column
                size, before = size + 1, NO_FACADE
                continue
            least = math.inf
            for index in range(size - 1, -1, -1):
                tangent = (column - stacked_column[index]) * stride / stacked_height[index]
                if tangent < least:  # those above it are nearer and lower, and have lost for good
                    least, size = tangent, index + 1
            before = street[row, column] = math.atan(least)
