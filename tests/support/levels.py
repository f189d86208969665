"""Measures what a change of level does to the mean light of a picture."""

from itertools import pairwise

import numpy as np

import farfield
from farfield.srgb import to_linear

SIZE = (320, 200)
AZIMUTH = 205
"""From the target to the eye."""


def zoomed(target, elevation, distance, pixel, size=SIZE, azimuth=AZIMUTH):
    """A camera one of whose pixels is so many metres wide at the target."""
    a, e = np.radians([azimuth, elevation])
    away = np.array([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])
    fov = 2 * np.degrees(np.arctan(pixel * size[1] / 2 / distance))
    return farfield.Camera(target + distance * away, target, float(fov))


def mean_light(pixels):
    return to_linear(np.arange(256) / 255)[pixels[..., :3]].reshape(-1, 3).mean(axis=0)


def middle(picture):
    rows, columns = picture.shape[0] // 4, picture.shape[1] // 4
    return picture[rows:-rows, columns:-columns]


def spread_around(target, count, step):
    """So many places on a sunflower's spiral, about `step` metres apart. The first is `target`."""
    spiral = 0.56 * step * np.sqrt(np.arange(count)) * np.exp(2.39996j * np.arange(count))
    return np.add(target, np.column_stack([spiral.real, spiral.imag, np.zeros(count)]))


def zoom_out(
    renderer, targets, elevation, distance, pixels, size=SIZE, azimuth=AZIMUTH, reach=np.inf
):
    """Red, green and blue of each picture over those of the one before, along the same rays.

    Each of `pixels` is twice the last. That chooses levels and shadow pages as twice the distance
    would, while the middle of each picture shows exactly what the one before it did. The pictures
    of several targets are added up. Only rays within `reach` metres of one count, to each side.
    """
    sums = np.zeros((2, len(pixels) - 1, 3))
    for target in np.atleast_2d(targets):
        cameras = [zoomed(target, elevation, distance, pixel, size, azimuth) for pixel in pixels]
        frames = map(renderer.render, cameras)
        shots = [(each.color, np.isfinite(each.xyz[..., 0])) for each in frames]
        for step, ((near, near_drawn), (far, far_drawn)) in enumerate(pairwise(shots)):
            # Sky would hide a part of the change.
            rows, columns = middle(far_drawn).shape
            drawn = middle(far_drawn) & near_drawn.reshape(rows, 2, columns, 2).all(axis=(1, 3))
            across, down = (
                abs(np.arange(n) - n / 2 + 0.5) * pixels[step + 1] for n in (columns, rows)
            )
            drawn &= np.outer(down < reach * np.sin(np.radians(elevation)), across < reach)
            sums[0, step] += mean_light(near[drawn.repeat(2, axis=0).repeat(2, axis=1)])
            sums[1, step] += mean_light(middle(far)[drawn])
    return sums[1] / sums[0]
