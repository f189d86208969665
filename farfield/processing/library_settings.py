"""Finds the settings that a program has made in memory, which change how sources are read."""

import os
import sys


def library_settings() -> dict[str, str]:
    """Empty unless there are any. A library that is not imported has none, and stays unloaded."""
    settings: dict[str, object] = {}
    gdal = sys.modules.get("rasterio.env")  # Another thread may be importing it.
    if gdal and hasattr(gdal, "hasenv") and gdal.hasenv():
        settings |= gdal.getenv()
    # `get_data_dir` does not tell a chosen folder from the default.
    if folders := getattr(sys.modules.get("pyproj.datadir"), "_USER_PROJ_DATA", None):
        settings["PROJ_DATA"] = folders
    online = getattr(sys.modules.get("pyproj.network"), "is_network_enabled", None)
    if online and online() and "PROJ_NETWORK" not in os.environ:
        settings["PROJ_NETWORK"] = True
    return {name: str(value) for name, value in settings.items()}
