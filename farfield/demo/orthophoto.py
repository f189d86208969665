"""Paints the demo's ground as an aerial picture without shadows: the renderer lights it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from PIL import Image, ImageChops, ImageDraw, ImageEnhance
from scipy import ndimage

from farfield.aliases import Array, Floats, Floats32
from farfield.demo.landscape import Landscape, MapRect
from farfield.demo.noise import fractal, ramp

Rgb = tuple[int, int, int]

_MEADOW = (104, 128, 66)
_CROPS = [
    *[(98, 126, 60), (116, 138, 70), (88, 116, 58), (128, 144, 76), (106, 130, 62)] * 2,
    *[(172, 158, 98), (150, 148, 86), (134, 116, 86)],
]
_ASPHALT = (98, 98, 101)


@dataclass(frozen=True)
class GroundCover:
    """Layers on the landscape's grid, from which pictures of any resolution are painted."""

    landscape: Landscape
    natural: Image.Image
    farmland: Image.Image
    water: Image.Image

    def paint(self, site: MapRect, metres: float) -> Image.Image:
        """A picture of the site with pixels of that size."""
        size = round((site.east - site.west) / metres), round((site.north - site.south) / metres)
        whole, spacing = self.landscape.extent, self.landscape.spacing
        left, top = (site.west - whole.west) / spacing, (whole.north - site.north) / spacing
        box = left, top, left + size[0] * metres / spacing, top + size[1] * metres / spacing

        def cut(layer: Image.Image) -> Image.Image:
            return layer.resize(size, Image.Resampling.BICUBIC, box)

        picture = cut(self.natural)
        fields = picture.copy()
        _draw_fields(_Pen(fields, site, metres), self.landscape)
        picture.paste(fields, mask=cut(self.farmland))
        _draw_town(_Pen(picture, site, metres), self.landscape)
        grain = _grain(size, 4.5, 96)
        crowns = _grain(size, 15, min(round(768 * metres / 7), 384))
        grain.paste(crowns, mask=cut(_mask(self.landscape.woodland)))
        picture = ImageChops.overlay(picture, grain.convert("RGB"))
        shore = np.asarray(cut(Image.fromarray(self.landscape.water)))
        picture.paste((164, 160, 142), mask=_mask(np.clip(0.8 + shore / 7, 0, 0.8)))
        picture.paste(cut(self.water), mask=_mask(np.clip(0.5 + shore / metres, 0, 1)))
        return ImageEnhance.Color(picture).enhance(0.84)


def ground_cover(landscape: Landscape) -> GroundCover:
    heights = landscape.heights
    size = len(heights)
    southwards, eastwards = np.gradient(heights, landscape.spacing)
    slope = np.hypot(southwards, eastwards)
    hollow = (ndimage.uniform_filter(heights, 7) - heights) / landscape.spacing
    broad, fine = fractal(21, size, 24, 0.62), fractal(22, size, size // 8, 0.85)
    gully = ramp(np.log10(landscape.drainage) + 0.1 * fine, 3.3, 4.5)
    level = heights + 45 * broad + 14 * fine

    colour = np.empty((3, size, size), np.float32)
    colour[:] = np.reshape(_MEADOW, (3, 1, 1))

    def blend(tint: Rgb, share: Array, shade: Array | float = 1.0) -> None:
        for band, value in zip(colour, tint, strict=True):
            band += (value * shade - band) * share

    blend((122, 126, 74), ramp(level - 200 * hollow, 1150, 1750), 1 + 0.04 * broad)
    blend((74, 92, 54), 0.7 * ramp(fine - 0.5 * broad, 0.3, 1.1) * ramp(level, 1800, 1450))
    beds = np.sin((heights + 25 * broad) / 13) * np.sin((heights + 20 * broad) / 47)
    bare = slope + 0.07 * fine - 0.35 * hollow + 0.75 * ramp(level, 1450, 2050)
    blend((128, 125, 120), ramp(bare, 1.08, 1.28), 1 + 0.05 * fine + 0.07 * beds + 0.03 * broad)
    blend((160, 154, 142), 0.7 * gully * ramp(level, 1150, 1600))
    blend((48, 74, 44), landscape.woodland, 1 + 0.09 * fine + 0.05 * broad)
    blend((72, 100, 48), 0.6 * landscape.woodland * ramp(level + 60 * fine, 1000, 650))
    lying = level + 330 * hollow + 190 * gully + 120 * southwards - 430 * ramp(slope, 0.75, 1.5)
    blend((236, 240, 245), ramp(lying, 1700, 1780))
    natural = _image(colour)

    colour[:] = np.reshape((70, 116, 116), (3, 1, 1))
    blend((38, 98, 116), ramp(landscape.water + 8 * broad, -10, 70))
    blend((24, 68, 98), ramp(landscape.water + 20 * broad, 40, 380))
    farmland = ramp(slope, 0.22, 0.1) * ramp(heights - heights.min(), 70, 40)
    farmland *= (1 - landscape.woodland) * ramp(-landscape.water, 25, 45)
    return GroundCover(landscape, natural, _mask(farmland), _image(colour))


def _image(bands: Floats32) -> Image.Image:
    levels = np.clip(bands, 0, 255).astype(np.uint8)
    return Image.merge("RGB", [Image.fromarray(band) for band in levels])


def _mask(share: Array) -> Image.Image:
    return Image.fromarray((share * 255).astype(np.uint8))


def _grain(size: tuple[int, int], contrast: float, waves: int) -> Image.Image:
    """Grey with noise: a tile with so many waves across, repeated in mirror image."""
    tile = np.clip(128 + contrast * fractal(31, 768, waves, 0.8), 0, 255).astype(np.uint8)
    repeated = np.pad(tile, ((0, size[1]), (0, size[0])), "symmetric")[: size[1], : size[0]]
    return Image.fromarray(repeated)


class _Pen:
    """Draws in the landscape's coordinates."""

    def __init__(self, picture: Image.Image, site: MapRect, metres: float) -> None:
        self.draw = ImageDraw.Draw(picture, "RGBA")
        self.corner = np.array([site.west, site.north])
        self.metres = metres

    def pixels(self, points: Floats) -> list[float]:
        return list(((points - self.corner) / (self.metres, -self.metres) - 0.5).ravel().round())

    def fill(self, outline: Floats, colour: Rgb) -> None:
        self.draw.polygon(self.pixels(outline), colour)

    def line(self, points: Floats, width: float, colour: Rgb, opacity: float = 1.0) -> None:
        """A line thinner than a pixel is drawn fainter."""
        across = width / self.metres
        alpha = round(255 * opacity * min(across, 1))
        self.draw.line(self.pixels(points), (*colour, alpha), max(round(across), 1), "curve")


def _fields(landscape: Landscape, random: np.random.Generator) -> Iterator[Floats]:
    """Strips along the valley, each cut into plots."""
    turn = np.array([[0.97, -0.24], [0.24, 0.97]])
    south = -1100.0
    while south < 1100:
        north, west = south + random.uniform(90, 190), -1500.0
        while west < 6500:
            east = west + random.uniform(45, 170)
            plot = np.array([[west, south], [east, south], [east, north], [west, north]])
            plot += 50 * np.sin(plot[:, ::-1] / (310, 520))
            yield plot @ turn + landscape.town.centre
            west = east
        south = north


def _draw_fields(pen: _Pen, landscape: Landscape) -> None:
    random = np.random.default_rng(8)
    for plot in _fields(landscape, random):
        pen.fill(plot, _CROPS[random.integers(len(_CROPS))])
        if pen.metres < 2:
            for part in np.arange(0.05, 1, 0.06):
                furrow = plot[[0, 3]] * (1 - part) + plot[[1, 2]] * part
                pen.line(furrow, 1.0, (60, 70, 40), 0.12)
        pen.line(plot[[1, 2, 3]], 2.5, (66, 90, 50), 0.7)


def _grown(area: shapely.Polygon, metres: float) -> Floats:
    return np.array(area.buffer(metres, quad_segs=3).exterior.coords)


def _draw_town(pen: _Pen, landscape: Landscape) -> None:
    blocks, parks = shapely.polygons(landscape.blocks), shapely.polygons(landscape.parks)
    pen.line(landscape.road, 8, _ASPHALT)
    for area in (*blocks, *parks):
        pen.fill(_grown(area, 13), _ASPHALT)
    for area in (*blocks, *parks):
        pen.fill(_grown(area, 3), (158, 153, 144))
    for area in blocks:
        pen.fill(_grown(area, -2), (96, 120, 66))
    for corners in landscape.parks:
        pen.fill(corners, (98, 132, 64))
        pen.line(corners[[0, 2]], 2.5, (182, 170, 140))
        pen.line(corners[[1, 3]], 2.5, (182, 170, 140))
    for points in (landscape.street, landscape.road):
        line = shapely.LineString(points)
        for start in np.arange(0, min(line.length, 1100), 9):
            ends = shapely.line_interpolate_point(line, [start, start + 4])
            pen.line(shapely.get_coordinates(ends), 0.3, (230, 230, 225))
