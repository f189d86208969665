"""Places a top-down orthographic picture on the map, as a GeoTIFF."""

import numpy as np

from farfield.lod.camera import View


def is_map(view: View) -> bool:
    return view.orthographic and bool(np.abs(view.axes[2, :2]).max() < 1e-5) and view.axes[2, 2] < 0


def geotiff_profile(view: View, crs: str) -> dict[str, object]:
    """For rasterio."""
    from rasterio.transform import Affine

    corner, right, below = view.rays(np.array([0, 1, 0]), np.array([0, 0, 1]))[0][:, :2]
    transform = Affine(*np.column_stack([right - corner, below - corner, corner]).ravel())
    return {"crs": crs, "transform": transform}
