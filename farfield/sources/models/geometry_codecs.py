"""Decodes Draco and meshopt, by their makers' libraries."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Json
from farfield.versions import require_installed

_HIGHEST_RATIO = 2048
"""meshopt spends at least a few bits on each block of 256 values."""
_STRIDES = {"TRIANGLES": (2, 4), "INDICES": (2, 4), "ATTRIBUTES": range(4, 257, 4)}
_FILTERED = {"OCTAHEDRAL": (4, 8), "QUATERNION": (8,), "COLOR": (4, 8)}


class DracoGeometry(NamedTuple):
    attributes: dict[int, Array]
    """By their unique ids, with a row for each vertex."""
    indices: Array | None
    """Three for each triangle; None for points."""


def draco(packed: memoryview, file: object) -> DracoGeometry:
    require_installed("DracoPy", Path(str(file)))
    import DracoPy

    try:
        decoded = DracoPy.decode(bytes(packed))
    except (DracoPy.FileTypeException, ValueError, RuntimeError, MemoryError) as error:
        raise ValueError("its Draco data are damaged") from error
    attributes = {each["unique_id"]: np.asarray(each["data"]) for each in decoded.attributes}
    is_mesh = isinstance(decoded, DracoPy.DracoMesh)
    return DracoGeometry(attributes, np.ravel(decoded.faces) if is_mesh else None)


def meshopt(packed: memoryview, stated: Json, file: object) -> memoryview:
    """The plain bytes of a buffer view, whose extension object is `stated`."""
    require_installed("meshopt", Path(str(file)))
    from meshopt import decode_gltf_buffer

    count, stride, mode = stated["count"], stated["byteStride"], stated["mode"]
    filtered = stated.get("filter", "NONE")
    # The library asserts these, which would end the process.
    fits = stride in _STRIDES[mode] and stride in _FILTERED.get(filtered, (stride,))
    if not fits or (mode == "TRIANGLES" and count % 3):
        raise ValueError("a meshopt view's stride or count does not fit its mode")
    if not 0 <= count * stride <= _HIGHEST_RATIO * len(packed):
        raise ValueError("a meshopt view counts more values than the file holds")
    try:
        rows = decode_gltf_buffer(bytes(packed), count, stride, mode, filtered)
    except (ValueError, RuntimeError) as error:
        raise ValueError("its meshopt data are damaged") from error
    return np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data
