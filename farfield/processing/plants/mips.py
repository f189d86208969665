"""Texture levels whose alpha test passes as much area as the finest one's (Castaño 2010)."""

import numpy as np
from numpy.typing import NDArray

from farfield.processing.plants.model import Floats


def halved(image: Floats) -> Floats:
    rows = image[0::2] + image[1::2]
    return np.asarray((rows[:, 0::2] + rows[:, 1::2]) / 4, np.float32)


def _magnified(image: Floats) -> Floats:
    """Twice as large, as bilinear filtering sees it."""
    for _ in range(2):
        padded = np.pad(image, ((1, 1), (0, 0)), mode="wrap")
        image = (0.75 * np.vstack([image, image]) + 0.25 * np.vstack([padded[:-2], padded[2:]])).T
    return image


def covering_alpha(coverage: Floats) -> Floats:
    """Rescaled so that, once filtered, the share above one half equals the mean coverage."""
    wanted = round(4 * float(coverage.sum()))
    if wanted in (0, 4 * coverage.size):
        return coverage
    # Few samples leave many ties, which a threshold could not part.
    ranked = coverage * (1 - 0.04 * np.random.default_rng(0).random(coverage.shape, np.float32))
    threshold = np.partition(_magnified(ranked).ravel(), -wanted)[-wanted]
    return np.asarray(0.5 + (ranked - threshold) * 0.5 / max(threshold, 1 - threshold), np.float32)


def without_coverage(image: Floats) -> Floats:
    """Undo the multiplication by channel 3. Empty texels get the mean, so edges have no fringe."""
    coverage = image[..., 3:4]
    mean = image.reshape(-1, image.shape[-1]).sum(axis=0) / max(float(coverage.sum()), 1e-9)
    return np.where(coverage > 0, image / np.maximum(coverage, 1e-9), mean)


def texels(image: Floats, keep_coverage: bool = True) -> NDArray[np.uint8]:
    """A portrait as bytes: the root of the colour, alpha, and then any normal and share of leaf."""
    plain = without_coverage(image)
    plain[..., :3] = np.sqrt(plain[..., :3])
    plain[..., 3] = covering_alpha(image[..., 3]) if keep_coverage else image[..., 3]
    plain[..., 4:7] = plain[..., 4:7] / 2 + 0.5
    return (np.clip(plain, 0, 1) * 255 + 0.5).astype(np.uint8)


def chain(image: Floats, levels: int, keep_coverage: bool = True) -> list[NDArray[np.uint8]]:
    result = [texels(image, keep_coverage)]
    while len(result) < levels:
        image = halved(image)
        result.append(texels(image, keep_coverage))
    return result
