"""Lists the layers of a vector file, and chooses the one to read."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from farfield.errors import FarfieldError
from farfield.sources.file_states import FileState, file_state
from farfield.sources.vector import gdal_file
from farfield.sources.vector.formats import has_layers, suffix_of

with suppress(ModuleNotFoundError):  # It has no wheel for Windows on ARM.
    import pyogrio

_GPX_VERTICES = ("route_points", "track_points")
"""Layers that repeat the routes and the tracks, point by point."""


class Layer(NamedTuple):
    number: int
    """GDAL is given this, since a file that it reads from memory has another name each time."""
    name: str


def layers_of(path: Path, encoding: str | None = None) -> list[str]:
    """The names of the layers that have geometry and rows, or of all if none has rows."""
    return [layer.name for layer in _candidates(path, encoding)]


def choose_layer(path: Path, name: str | None, encoding: str | None) -> Layer | None:
    """The layer of that name, or else the only one with rows. None in a format without layers."""
    if name is None and not has_layers(path):
        return None
    layers = _with_geometry(path, encoding, _states(path)) if name else _candidates(path, encoding)
    if not layers:
        raise FarfieldError(f"{path}: it has no layer with geometry")
    if not name and len(layers) == 1:
        return layers[0]
    if found := next((layer for layer in layers if layer.name == name), None):
        return found
    problem = f"it has no layer '{name}'" if name else "it has several layers"
    names = ", ".join(layer.name for layer in layers)
    raise FarfieldError(f"{path}: {problem}; set `layer` to one of: {names}")


def _states(path: Path) -> tuple[tuple[Path, FileState], ...]:
    files = sorted(path.iterdir()) if path.is_dir() else [path, path.with_name(f"{path.name}-wal")]
    return tuple((file.absolute(), file_state(file)) for file in files if file.exists())


@lru_cache(maxsize=1024)
def _with_geometry(path: Path, encoding: str | None, _states: object) -> tuple[Layer, ...]:
    with gdal_file.opened(path, encoding) as (source, options):
        listed = [] if options else pyogrio.list_layers(source).tolist()
        with suppress(pyogrio.errors.DataLayerError):
            while options:  # `list_layers` takes none.
                info = pyogrio.read_info(source, len(listed), **options)
                listed.append((info["layer_name"], info["geometry_type"]))
    return tuple(Layer(at, str(name)) for at, (name, geometry) in enumerate(listed) if geometry)


def _candidates(path: Path, encoding: str | None) -> tuple[Layer, ...]:
    layers = _with_geometry(path, encoding, states := _states(path))
    if suffix_of(path) == ".gpx":
        layers = tuple(layer for layer in layers if layer.name not in _GPX_VERTICES)
    if len(layers) < 2:
        return layers
    return _with_rows(path.absolute(), encoding, layers, states) or layers


@lru_cache(maxsize=1024)
def _with_rows(
    path: Path, encoding: str | None, layers: tuple[Layer, ...], _states: object
) -> tuple[Layer, ...]:
    """Cached, since GDAL may parse the whole file for each layer."""
    with gdal_file.opened(path, encoding) as (source, options):
        first = {"columns": [], "max_features": 1, "return_fids": True, **options}
        return tuple(
            layer for layer in layers if len(pyogrio.raw.read(source, layer.number, **first)[1])
        )
