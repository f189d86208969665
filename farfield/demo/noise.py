"""Fractal noise, bicubic resizing and smoothstep, on square grids."""

import numpy as np
from PIL import Image

from farfield.aliases import Array, Floats32


def resized(grid: Array, size: int) -> Floats32:
    """A square grid at another size, by bicubic interpolation."""
    image = Image.fromarray(grid.astype(np.float32, copy=False))
    return np.array(image.resize((size, size), Image.Resampling.BICUBIC))


def fractal(seed: int, size: int, waves: int, falloff: float = 0.55) -> Floats32:
    """Noise of unit deviation: `waves` bumps across, and each finer octave `falloff` as high."""
    random = np.random.default_rng(seed)
    total = random.standard_normal((waves, waves), np.float32)
    height = 1.0
    while len(total) < size:
        total = resized(total, min(2 * len(total), size))
        height *= falloff
        if 2 * len(total) <= size or falloff > 0.7:
            total += height * random.standard_normal(total.shape, np.float32)
    total -= total.mean()
    total /= total.std()
    return total


def ramp(values: Array, start: float, end: float) -> Floats32:
    """0 at `start`, 1 at `end`, and smooth between."""
    part = np.clip((values - start) / (end - start), 0, 1, dtype=np.float32)
    smooth: Floats32 = part * part * (3 - 2 * part)
    return smooth
