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


def zoom_out(renderer, target, elevation, distance, pixels, size=SIZE):
    """Red, green and blue of each picture over those of the one before, along the same rays.

    Each of `pixels` is twice the last. That chooses levels and shadow pages as twice the distance
    would, while the middle of each picture shows exactly what the one before it did.
    """
    cameras = [zoomed(np.array(target), elevation, distance, pixel, size) for pixel in pixels]
    frames = map(renderer.render, cameras)
    shots = [(frame.color, np.isfinite(frame.xyz[..., 0])) for frame in frames]
    ratios = []
    for (near, near_drawn), (far, far_drawn) in pairwise(shots):
        # Sky would hide a part of the change.
        rows, columns = middle(far_drawn).shape
        drawn = middle(far_drawn) & near_drawn.reshape(rows, 2, columns, 2).all(axis=(1, 3))
        before = mean_light(near[drawn.repeat(2, axis=0).repeat(2, axis=1)])
        ratios.append(mean_light(middle(far)[drawn]) / before)
    return np.array(ratios)
