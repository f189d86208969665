"""Mipmaps that preserve alpha-test coverage (Castaño 2010)."""

import numpy as np

from farfield.aliases import Bytes, Floats32


def halved(image: Floats32) -> Floats32:
    rows = image[0::2] + image[1::2]
    return np.asarray((rows[:, 0::2] + rows[:, 1::2]) / 4, np.float32)


def covering_alpha(coverage: Floats32) -> Floats32:
    """Rescaled so that, once filtered, the share above one half equals the mean coverage."""
    random = np.random.default_rng(0)
    samples = min(max(4096 // coverage.size, 1), 64)
    wanted = round(samples * float(coverage.sum()))
    if wanted in (0, samples * coverage.size):
        return coverage
    # Partly covered texels are dithered, or airy foliage would close into blobs.
    noise = random.random(coverage.shape, np.float32) - 0.5
    ranked = np.clip(coverage + noise * 3 * coverage * (1 - coverage), 0, 1)
    # What bilinear filtering gives at random places between the texels.
    u, v = random.random((2, samples, *coverage.shape), np.float32)
    step = np.roll(ranked, 1, axis=1) - ranked
    near, far = ranked + u * step, np.roll(ranked, 1, axis=0) + u * np.roll(step, 1, axis=0)
    threshold = np.partition((near + v * (far - near)).ravel(), -wanted)[-wanted]
    threshold = min(max(threshold, 0.01), 0.98)
    return np.asarray(0.5 + (ranked - threshold) * 0.5 / max(threshold, 1 - threshold), np.float32)


def without_coverage(image: Floats32) -> Floats32:
    """Undo the multiplication by channel 3. Empty texels get the mean, so edges have no fringe."""
    coverage = image[..., 3:4]
    mean = image.reshape(-1, image.shape[-1]).sum(axis=0) / max(float(coverage.sum()), 1e-9)
    return np.where(coverage > 0, image / np.maximum(coverage, 1e-9), mean)


def texels(image: Floats32, keep_coverage: bool = True) -> Bytes:
    """Encode an image as bytes: the root of the colour, alpha, any normal and share of leaf."""
    plain = without_coverage(image)
    plain[..., :3] = np.sqrt(plain[..., :3])
    plain[..., 3] = covering_alpha(image[..., 3]) if keep_coverage else image[..., 3]
    plain[..., 4:7] = plain[..., 4:7] / 2 + 0.5
    return (np.clip(plain, 0, 1) * 255 + 0.5).astype(np.uint8)


def chain(image: Floats32, levels: int, keep_coverage: bool = True) -> list[Bytes]:
    result = [texels(image, keep_coverage)]
    while len(result) < levels:
        image = halved(image)
        result.append(texels(image, keep_coverage))
    return result
