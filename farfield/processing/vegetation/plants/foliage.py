"""Painted textures for the generated plants: sprays of leaves or needles, and bark.

A spray grows from the corner (0, 0) along the diagonal, so that it fills its card: every
transparent texel of a card is drawn for nothing.
"""

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage

from farfield.aliases import Bytes, Floats

SIZE = 512
_CANVAS = 2 * SIZE
_TWIG = (74, 60, 42)

Rgb8 = tuple[int, int, int]


class _SprayCanvas:
    """Points are complex numbers in the unit square."""

    def __init__(self, colour: Rgb8) -> None:
        self.image = Image.new("RGBA", (_CANVAS, _CANVAS), (*colour, 0))
        self.draw = ImageDraw.Draw(self.image)

    def line(self, start: complex, end: complex, width: float, colour: Rgb8) -> None:
        self.draw.line(_pixels([start, end]), (*colour, 255), max(1, round(width * _CANVAS)))

    def polygon(self, points: NDArray[np.complex128], colour: Rgb8) -> None:
        self.draw.polygon(_pixels(list(points)), (*colour, 255))

    def texture(self) -> Bytes:
        # Band by band, since Pillow would blacken the transparent texels.
        return np.stack([np.asarray(band.reduce(2)) for band in self.image.split()], axis=-1)


def _pixels(points: list[complex]) -> list[tuple[float, float]]:
    return [(point.real * _CANVAS, point.imag * _CANVAS) for point in points]


def _inside(point: complex, margin: float) -> bool:
    return margin < point.real < 1 - margin and margin < point.imag < 1 - margin


def _shade(colour: Rgb8, light: float, yellow: float = 0.0) -> Rgb8:
    red, green, blue = colour
    shifted = (red * (1 + yellow), green * (1 + 0.3 * yellow), blue * (1 - 0.4 * yellow))
    red, green, blue = (min(255, round(value * light)) for value in shifted)
    return red, green, blue


def _shoots(random: np.random.Generator, count: int, angle: float) -> list[tuple[complex, complex]]:
    """The main shoot and its side shoots, each ending short of the card's edge."""
    base, tip = 0.01 + 0.01j, 0.88 + 0.88j
    shoots = [(base, tip)]
    for index, along in enumerate(np.linspace(0.1, 0.78, count)):
        start = base + (tip - base) * along
        turn = np.pi / 4 + (-1) ** index * (angle + random.normal(0, 0.07))
        reach = 0.8 * (1.05 - along) * random.uniform(0.8, 1.1)
        while not _inside(start + reach * np.exp(1j * turn), 0.07) and reach > 0.03:
            reach *= 0.93
        shoots.append((start, complex(start + reach * np.exp(1j * turn))))
    return shoots


def leaves(colour: Rgb8, length: float, width: float) -> Bytes:
    """A leafy spray. `length` is a leaf's, as a share of the card, and `width` a share of that."""
    random = np.random.default_rng(11)
    canvas = _SprayCanvas(colour)
    stalks = []
    for start, end in _shoots(random, round(0.72 / length), 0.72):
        canvas.line(start, end, 0.006, _TWIG)
        heading = (end - start) / abs(end - start)
        count = max(2, round(abs(end - start) / length * 3.1))
        for index, along in enumerate(np.linspace(0.2, 1, count)):
            turn = 0 if along == 1 else (-1) ** index * random.uniform(0.5, 1.2)
            stalks.append((start + (end - start) * along, heading * np.exp(1j * turn)))

    t = np.linspace(0, 1, 25)
    outline = np.sin(np.pi * t**0.8) ** 0.85
    for order, index in enumerate(random.permutation(len(stalks))):
        foot, heading = stalks[index]
        blade = heading * length * random.uniform(0.75, 1.2)
        tip, middle = foot + blade * 1.1, foot + blade / 2
        if not (_inside(tip, 0.01) and _inside(middle, length * width / 2)):
            continue
        # Leaves painted first lie underneath, in the others' shade.
        light = (0.62 + 0.52 * order / len(stalks)) * random.uniform(0.85, 1.17)
        yellow = random.normal(0, 0.07)
        midrib = foot + blade * (0.1 + t + 1j * random.normal(0, 0.1) * t * t)
        fold = random.normal(0, 0.09)
        for side in (1, -1):
            edge = midrib + side * 1j * blade * outline * width / 2 * random.uniform(0.7, 1.1)
            half = np.concatenate([edge, midrib[::-1]])
            canvas.polygon(half, _shade(colour, light * (1 + side * fold), yellow))
            for vein in range(3, 19, 4):
                end = 0.8 * edge[vein + 4] + 0.2 * midrib[vein + 4]
                canvas.line(midrib[vein], end, 0.001, _shade(colour, light * 1.15, yellow))
        canvas.line(foot, midrib[18], 0.002, _shade(colour, light * 1.25, yellow + 0.1))
    return canvas.texture()


def needles(colour: Rgb8, length: float, shoots: int) -> Bytes:
    """A needled spray, paler at the young tips. `length` is a needle's, as a share of the card."""
    random = np.random.default_rng(12)
    canvas = _SprayCanvas(colour)
    twigs = []
    for start, end in _shoots(random, shoots, 0.7):
        count = int(abs(end - start) / length / 2.2)
        for index, along in enumerate(np.linspace(0.3, 0.8, count)):
            foot = start + (end - start) * along
            tip = foot + (end - start) * (1.1 - along) * 0.4 * np.exp(0.7j * (-1) ** index)
            if _inside(tip, length):
                twigs.append((foot, tip))
        twigs.append((start, end))
    for start, end in twigs:
        heading = (end - start) / abs(end - start)
        light = random.uniform(0.8, 1.1)
        canvas.line(start, end, length * 0.35, _shade(colour, 0.7 * light))
        for along in np.sort(random.random(round(abs(end - start) * 260))):
            foot = start + (end - start) * along
            tip = foot + heading * length * np.exp(1j * random.uniform(-1.05, 1.05))
            paleness = 0.8 + 0.4 * along**3 + 0.25 * random.random()
            if _inside(tip, 0.003):
                canvas.line(foot, tip, 0.004, _shade(colour, light * paleness, along / 9))
    return canvas.texture()


def bark(colour: Rgb8, papery: bool = False) -> Bytes:
    """Tiles both ways: furrows along the stem, or a birch's dark marks across it."""
    random = np.random.default_rng(13)

    def noise(along: float, across: float) -> Floats:
        spectrum = np.fft.rfft2(random.normal(size=(SIZE, SIZE)))
        field = np.fft.irfft2(ndimage.fourier_gaussian(spectrum, (along, across), SIZE))
        return np.asarray(field / field.std())

    if papery:
        marks = np.clip((noise(2.5, 14) + 0.7 * noise(22, 30) - 1.35) * 3, 0, 1)
        light = (1 + 0.05 * noise(1, 9)) * (1 - 0.75 * marks)
    else:
        ridges = np.clip(np.abs(noise(26, 5) + 0.22 * noise(3, 2)) * 1.6, 0, 1)
        light = 0.55 + 0.5 * ridges + 0.07 * noise(1.5, 1) + 0.05 * noise(30, 30)
    lichen = np.clip(noise(20, 16) - 0.6, 0, 1)[..., None] * (-4, 10, -2)
    rgb = np.clip(light[..., None] * (colour + lichen), 0, 255)
    return np.dstack([rgb, np.full((SIZE, SIZE), 255)]).astype(np.uint8)
