"""Input files for the terrain benchmark."""

import json

import numpy as np
import rasterio
from rasterio.windows import Window
from scipy import fft, ndimage

from tests.support.rasters import NORTH, UTM, WEST, write_raster

WEST_TILE = "tokyo-fuji/dtm_15m_west.tif"
PERIOD = 4096
SPACING = 10.0


def declare(elevation, folder=None, imagery=None):
    """Write the declaration of one terrain, and return its path."""
    given = {"elevation": elevation} | ({"imagery": imagery} if imagery else {})
    datasets = {kind: {"kind": kind, "path": str(path)} for kind, path in given.items()}
    ground = {"kind": "terrain"} | {kind: kind for kind in given}
    path = (folder or elevation.parent) / f"{elevation.stem}.json"
    path.write_text(json.dumps({"datasets": datasets, "representations": {"ground": ground}}))
    return path


def crop(source, target, window=None):
    """Voids take the nearest height, since pydelatin has no holes."""
    with rasterio.open(source) as file:
        z = file.read(1, window=window, masked=True)
        transform = file.window_transform(window) if window else file.transform
        crs = file.crs
    nearest = ndimage.distance_transform_edt(np.ma.getmaskarray(z), None, False, True)
    return write_raster(target, z.data[tuple(nearest)], transform=tuple(transform)[:6], crs=crs)


def _mountains():
    """One period of ridged ranges between lowlands, in decimetres, and a picture of them."""
    random = np.random.default_rng(1)
    waves = np.hypot(fft.fftfreq(PERIOD)[:, None], fft.rfftfreq(PERIOD)).astype(np.float32) * PERIOD

    def noise(longest, power):
        phases = np.exp(2j * np.pi * random.random(waves.shape, np.float32))
        field = fft.irfft2(phases * np.maximum(waves, longest) ** -power * (waves > 0))
        return field / field.std()

    ranges = np.clip(0.35 + 0.35 * noise(2, 3.0), 0.02, 1.2)
    z = ranges**1.5 * (1500 - 380 * np.abs(noise(9, 2.35)).clip(0, 3.5))
    height = (z / z.max() + 0.03 * noise(40, 1.0))[..., None]
    picture = np.clip((70, 100, 55) + height * np.float32((150, 110, 150)), 0, 255)
    return (10 * z).astype(np.uint16), picture.astype(np.uint8)


def generate(folder, side):
    """A terrain of `side` samples square with imagery as fine, and its declaration."""
    heights, picture = folder / f"generated_{side}.tif", folder / f"picture_{side}.tif"
    if not picture.exists():
        profile = {
            "width": side,
            "height": side,
            "crs": UTM,
            "transform": rasterio.Affine(SPACING, 0, WEST, 0, -SPACING, NORTH),
            "tiled": True,
            "bigtiff": "if_safer",
        }
        z, colours = _mountains()
        partial = picture.with_suffix(".partial.tif")
        with (
            rasterio.open(
                heights,
                "w",
                count=1,
                dtype="uint16",
                compress="zstd",
                zstd_level=1,
                predictor=2,
                **profile,
            ) as first,
            rasterio.open(
                partial,
                "w",
                count=3,
                dtype="uint8",
                compress="jpeg",
                photometric="ycbcr",
                **profile,
            ) as second,
        ):
            first.scales = [0.1]
            for row in range(0, side, PERIOD):
                for column in range(0, side, PERIOD):
                    width, height = min(PERIOD, side - column), min(PERIOD, side - row)
                    window = Window(column, row, width, height)
                    first.write(z[:height, :width], 1, window=window)
                    second.write(np.moveaxis(colours[:height, :width], 2, 0), window=window)
        partial.rename(picture)
    return declare(heights, imagery=picture)
