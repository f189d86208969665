"""Encodes a top-down orthographic picture as a GeoTIFF."""

import numpy as np

from farfield.aliases import Bytes, Mask
from farfield.lod.camera import View


def is_map(view: View) -> bool:
    return view.orthographic and bool(np.abs(view.axes[2, :2]).max() < 1e-5) and view.axes[2, 2] < 0


def geotiff(view: View, color: Bytes, covered: Mask, crs: str) -> bytes:
    """RGBA, transparent where nothing was drawn."""
    from rasterio.io import MemoryFile
    from rasterio.transform import Affine

    corner, right, below = view.rays(np.array([0, 1, 0]), np.array([0, 0, 1]))[0][:, :2]
    transform = Affine(*np.column_stack([right - corner, below - corner, corner]).ravel())
    layout = {"width": view.size[0], "height": view.size[1], "count": 4, "dtype": "uint8"}
    storage = {"photometric": "RGB", "alpha": "YES", "tiled": True, "compress": "deflate"}
    with MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, transform=transform, **layout, **storage) as file:
            file.write(np.moveaxis(color, 2, 0), [1, 2, 3])
            file.write(covered.astype(np.uint8) * 255, 4)
        return bytes(memory.read())
