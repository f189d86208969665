"""Converts pictures with an alpha: a frame's is as on white paper, and a file's is straight."""

import numpy as np
from PIL import Image

from farfield.aliases import Bytes


def straight(on_paper: Bytes) -> Bytes:
    """A copy of a frame's pixels with their own colours. See `spirv/include/coverage.glsl`."""
    pixels = on_paper.copy()
    partial = (pixels[..., 3] > 0) & (pixels[..., 3] < 255)
    edge = pixels[partial]
    edge[:, :3] = np.rint(255 - (255 - edge[:, :3]) * (255 / edge[:, 3:])).clip(0, 255)
    pixels[partial] = edge
    return pixels


def on_white(pixels: Bytes) -> Bytes:
    """RGB, from RGB or straight RGBA."""
    if pixels.shape[2] == 3:
        return pixels
    picture = Image.fromarray(pixels)
    paper = Image.new("RGB", picture.size, "white")
    paper.paste(picture, mask=picture)
    return np.array(paper)
