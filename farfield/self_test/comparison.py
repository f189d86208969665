"""How far a picture is from its reference, forgiving what devices are free to do differently."""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from farfield.aliases import Bytes

REFERENCES = Path(__file__).with_name("references")
SHRINK, BLUR = 2, 0.7
"""Pictures are compared this many times smaller, and blurred by so many of those pixels.

Another filter, or an edge that is rounded the other way, averages out.
"""
MAX_MEAN, MAX_IN_PATCH, PATCH = 2.5, 12.0, 5
"""In 8-bit steps: over the picture, and over its worst square of `PATCH` pixels."""


def reference_path(name: str, *, software: bool) -> Path:
    """Each class of device has its own, since a software driver gets cheaper filters."""
    return REFERENCES / f"{name}-{'software' if software else 'gpu'}.png"


def reference(name: str, *, software: bool) -> Bytes:
    with Image.open(reference_path(name, software=software)) as image:
        return np.asarray(image)


def shrunk(picture: Bytes) -> Bytes:
    return np.asarray(Image.fromarray(picture).reduce(SHRINK))


def difference(expected: Bytes, drawn: Bytes) -> float:
    """Of a reference and a whole picture. 1 is the most that is tolerated."""
    signed = shrunk(drawn).astype(np.float32) - expected
    errors = np.abs(ndimage.gaussian_filter(signed, (BLUR, BLUR, 0))).max(axis=2)
    worst_patch = ndimage.uniform_filter(errors, PATCH).max()
    return float(max(errors.mean() / MAX_MEAN, worst_patch / MAX_IN_PATCH))


def side_by_side(expected: Bytes, drawn: Bytes) -> Image.Image:
    """Both, and four times their difference."""
    apart = np.minimum(4 * np.abs(shrunk(drawn).astype(int) - expected), 255).astype(np.uint8)
    left, right = (each.repeat(SHRINK, 0).repeat(SHRINK, 1) for each in (expected, apart))
    return Image.fromarray(np.hstack([left, drawn, right]))
