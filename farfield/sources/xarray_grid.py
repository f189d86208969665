"""Reads an xarray raster's grid, CRS and voids by the CF conventions, with or without rioxarray."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pyproj
from rasterio.transform import Affine

from farfield.aliases import Array
from farfield.errors import UsageError

_LONGITUDES, _LATITUDES = {"lon", "long", "longitude"}, {"lat", "latitude"}
_EAST = {"x", "easting", "projection_x_coordinate", *_LONGITUDES}
_NORTH = {"y", "northing", "projection_y_coordinate", *_LATITUDES}
_VOID_ATTRIBUTES = "_FillValue", "missing_value", "nodata", "nodatavals"


class PlacedArray(NamedTuple):
    values: Array
    """Masked, as (rows, columns) or (rows, columns, bands)."""
    transform: Affine
    crs: str | None
    unit: str | None


def placed_array(raster: Any) -> PlacedArray:
    """From a `DataArray`, or a `Dataset` with one raster or with red, green and blue."""
    mapping, attributes = _grid_mapping(raster), dict(raster.attrs)
    if hasattr(raster, "data_vars"):
        raster = _only_raster(raster)
        mapping, attributes = _grid_mapping(raster) or mapping, attributes | raster.attrs
    x, y = _dimension(raster, _EAST), _dimension(raster, _NORTH)
    if x is None or y is None:
        raise UsageError(
            f"the raster's dimensions {raster.dims} do not say which are x and y; rename them"
        )
    others = [name for name in raster.dims if name not in (x, y)]
    raster = raster.squeeze([name for name in others if raster.sizes[name] == 1])
    bands = [name for name in others if name in raster.dims]
    if bands and (len(bands) > 1 or raster.sizes[bands[0]] not in (3, 4) or "time" in bands):
        name = "time" if "time" in bands else bands[0]
        raise UsageError(
            f"the raster has {raster.sizes[name]} values of {name!r} at each place; "
            f"choose one, as with `.isel({name}=0)`"
        )
    values = _unpacked(raster.transpose(y, x, *bands).values, attributes)
    transform = _transform(raster, x, y, mapping)
    crs = _crs(mapping, attributes)
    if crs is None and _names(raster, x) & _LONGITUDES and _names(raster, y) & _LATITUDES:
        crs = "EPSG:4326"
    if crs and transform.c >= 180 and pyproj.CRS(crs).is_geographic:
        transform = Affine(*np.subtract(transform[:6], (0, 0, 360, 0, 0, 0)))
    return PlacedArray(values, transform, crs, attributes.get("units"))


def _only_raster(dataset: Any) -> Any:
    names = [name for name, variable in dataset.data_vars.items() if variable.ndim >= 2]
    names = [name for name in names if not str(name).endswith(("_bnds", "_bounds"))]
    if set(names) == {"red", "green", "blue"}:
        return dataset[["red", "green", "blue"]].to_array("band")
    if len(names) != 1:
        raise UsageError(
            f"the xarray Dataset has {len(names)} rasters {names}; pass one, as `dataset[name]`"
        )
    return dataset[names[0]]


def _names(raster: Any, dimension: str) -> set[str]:
    stated = raster[dimension].attrs
    names = dimension, stated.get("axis"), stated.get("standard_name")
    return {str(name).lower() for name in names}


def _dimension(raster: Any, spellings: Collection[str]) -> str | None:
    return next((name for name in raster.dims if _names(raster, name) & set(spellings)), None)


def _grid_mapping(raster: Any) -> dict[str, Any]:
    variables = raster.variables if hasattr(raster, "data_vars") else raster.coords
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform"}
    return next((dict(each.attrs) for each in variables.values() if marks & each.attrs.keys()), {})


def _crs(mapping: dict[str, Any], attributes: dict[str, Any]) -> str | None:
    stated = (mapping.get("crs_wkt"), mapping.get("spatial_ref"))
    named = next(filter(None, (*stated, attributes.get("crs"), attributes.get("epsg"))), None)
    try:
        if named is None:
            return pyproj.CRS.from_cf(mapping).to_wkt() if "grid_mapping_name" in mapping else None
        return pyproj.CRS(str(named).replace("+init=", "")).to_wkt()
    except pyproj.exceptions.CRSError as error:
        raise UsageError(f"the raster's CRS cannot be read: {error}") from error


def _unpacked(stored: Array, attributes: dict[str, Any]) -> Array:
    """xarray leaves these attributes in place only where it has not applied them."""
    codes = [code for key in _VOID_ATTRIBUTES for code in np.ravel(attributes.get(key, ()))]
    codes = [code for code in codes if isinstance(code, np.number)]
    voids = np.isin(stored, np.array(codes, stored.dtype if stored.dtype.kind == "f" else None))
    if stored.ndim == 3:  # One black channel is a colour.
        voids = np.broadcast_to(voids.all(axis=2, keepdims=True), stored.shape)
    numbers = stored.astype(np.uint8) if stored.dtype == bool else stored
    values: Array = np.ma.masked_array(numbers, voids)
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    return values if (scale, offset) == (1, 0) else values * float(scale) + float(offset)


def _transform(raster: Any, x: str, y: str, mapping: dict[str, Any]) -> Affine:
    """The coordinates come first, since slicing leaves a stated transform behind."""
    stated = None
    if "GeoTransform" in mapping:
        stated = Affine.from_gdal(*map(float, str(mapping["GeoTransform"]).split()))
    if x not in raster.coords or y not in raster.coords:
        if stated is None:
            raise UsageError(f"the raster has no coordinates for {x!r} and {y!r}; assign them")
        return stated
    west, width = _axis(raster[x], stated and stated.a)
    north, height = _axis(raster[y], stated and stated.e)
    return Affine(width, 0, west, 0, height, north)


def _axis(coordinate: Any, stated_step: float | None) -> tuple[float, float]:
    """The outer edge of the first cell, and the step."""
    stored = np.asarray(coordinate.values)
    centres = stored.astype(np.float64)
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else stated_step
    if not step:
        raise UsageError(f"the raster's {coordinate.name!r} gives no cell size")
    rounding = 2 * float(np.spacing(np.abs(stored).max())) if stored.dtype.kind == "f" else 0
    even = centres[0] + step * np.arange(len(centres))
    if not np.abs(centres - even).max() <= abs(step) / 100 + rounding:
        raise UsageError(
            f"the raster's {coordinate.name!r} is not evenly spaced; interpolate it onto a grid"
        )
    return float(centres[0] - step / 2), float(step)
