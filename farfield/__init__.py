"""Landscapes and cities of any size, with a measured error in pixels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from farfield.analysis.profiles import profile as profile
    from farfield.analysis.raster import AnalysisRaster as AnalysisRaster
    from farfield.analysis.sunlight.rasters import sky_view as sky_view
    from farfield.analysis.sunlight.rasters import sun_hours as sun_hours
    from farfield.analysis.viewsheds.viewshed import viewshed as viewshed
    from farfield.analysis.volumes import volume as volume
    from farfield.api import build as build
    from farfield.api import export as export
    from farfield.api import flight_along as flight_along
    from farfield.api import gc as gc
    from farfield.api import init as init
    from farfield.api import open as open
    from farfield.catalog.declaration import Declaration as Declaration
    from farfield.catalog.scene import Scene as Scene
    from farfield.catalog.sun import Sun as Sun
    from farfield.errors import FarfieldError as FarfieldError
    from farfield.exporters.web.server import serve as serve
    from farfield.lod.camera import Camera as Camera
    from farfield.lod.flight import Flight as Flight
    from farfield.lod.map_camera import above_ground as above_ground
    from farfield.lod.map_camera import camera_at as camera_at
    from farfield.processing.housekeeping import pack as pack
    from farfield.processing.validate import validate as validate
    from farfield.render.fly import fly as fly
    from farfield.render.frame import Frame as Frame
    from farfield.render.renderer import Renderer as Renderer
    from farfield.render.semantics.feature_list import find as find
    from farfield.render.semantics.features import Feature as Feature
    from farfield.render.semantics.features import Pick as Pick
    from farfield.sources.from_array import from_array as from_array
    from farfield.sources.from_points import from_points as from_points
    from farfield.sources.poses.reader import read_cameras as read_cameras
    from farfield.table import Table as Table
    from farfield.viewer import view as view
    from farfield.viewer.notebook import Widget as Widget

# Names are imported when first used, so that commands which need no GPU or kernels start fast.
_MODULES = {
    "build": "farfield.api",
    "open": "farfield.api",
    "init": "farfield.api",
    "export": "farfield.api",
    "serve": "farfield.exporters.web.server",
    "gc": "farfield.api",
    "pack": "farfield.processing.housekeeping",
    "view": "farfield.viewer",
    "Widget": "farfield.viewer.notebook",
    "Declaration": "farfield.catalog.declaration",
    "Scene": "farfield.catalog.scene",
    "Sun": "farfield.catalog.sun",
    "Camera": "farfield.lod.camera",
    "Flight": "farfield.lod.flight",
    "flight_along": "farfield.api",
    "fly": "farfield.render.fly",
    "Feature": "farfield.render.semantics.features",
    "Pick": "farfield.render.semantics.features",
    "camera_at": "farfield.lod.map_camera",
    "above_ground": "farfield.lod.map_camera",
    "read_cameras": "farfield.sources.poses.reader",
    "from_array": "farfield.sources.from_array",
    "from_points": "farfield.sources.from_points",
    "find": "farfield.render.semantics.feature_list",
    "AnalysisRaster": "farfield.analysis.raster",
    "viewshed": "farfield.analysis.viewsheds.viewshed",
    "sun_hours": "farfield.analysis.sunlight.rasters",
    "sky_view": "farfield.analysis.sunlight.rasters",
    "profile": "farfield.analysis.profiles",
    "volume": "farfield.analysis.volumes",
    "Table": "farfield.table",
    "Frame": "farfield.render.frame",
    "Renderer": "farfield.render.renderer",
    "validate": "farfield.processing.validate",
    "FarfieldError": "farfield.errors",
}

__all__ = [name for name in _MODULES if name != "Widget"]  # which needs the `notebook` extra


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'farfield' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
