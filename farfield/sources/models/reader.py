"""Opens a glTF or OBJ file by its suffix, and names it in errors."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from farfield.errors import FarfieldError
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.gltf import GltfFile
from farfield.sources.models.obj import ObjFile

MALFORMED = (
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError),
    struct.error,
)


@contextmanager
def open_model(
    path: Path, finder: FileFinder, encoding: str | None = None
) -> Iterator[GltfFile | ObjFile]:
    with naming_faults(path):
        is_obj = path.suffix.lower() == ".obj"
        yield ObjFile(path, finder, encoding) if is_obj else GltfFile.open(path, finder)


@contextmanager
def naming_faults(path: Path) -> Iterator[None]:
    """Errors in the body count as the file's, since they come from its values."""
    try:
        with np.errstate(all="ignore"):  # Callers look for coordinates that are not finite.
            yield
    except OSError as error:
        raise FarfieldError(f"{path}: {error.strerror or error}") from error
    except (*MALFORMED, SyntaxError) as error:
        raise FarfieldError(f"{path}: it is cut short or is not a valid model: {error}") from error
