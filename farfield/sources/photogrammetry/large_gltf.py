"""Reads the triangles of a glTF file, a few primitives at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from farfield import srgb
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.gltf import MAX_TRIANGLES, GltfFile, PrimitiveUse
from farfield.sources.models.mesh import ModelMaterial
from farfield.sources.photogrammetry.photographs import photograph_of
from farfield.sources.photogrammetry.triangles import BATCH, TexturedTriangles


def _uses(file: GltfFile) -> list[PrimitiveUse]:
    return [use for use in file.uses if use.has_triangles]


def use_ranges(file: GltfFile) -> list[tuple[int, int]]:
    """Runs of primitives that make about a batch each."""
    counts = [file.count(use) for use in _uses(file)]
    if sum(counts) > MAX_TRIANGLES:
        raise ValueError(f"it has more than {MAX_TRIANGLES:,} triangles; save it in tiles")
    starts = np.unique((np.cumsum(counts) - counts) // BATCH, return_index=True)[1].tolist()
    return list(zip(starts, [*starts[1:], len(counts)], strict=False))


def read_gltf(
    file: GltfFile, path: Path, finder: FileFinder, uses: tuple[int, int]
) -> Iterator[TexturedTriangles]:
    """In the file's own coordinates."""
    for use in _uses(file)[slice(*uses)]:
        mesh = file.mesh(use.primitive)
        material, faces = mesh.material or ModelMaterial(), mesh.corners[:, 0].reshape(-1, 3)
        light = None if material.color is None else material.color[:3]
        if mesh.colors is not None:
            if mesh.colors.shape[0] != len(mesh.positions) or mesh.colors.shape[1] < 3:
                raise ValueError("its colours do not match its vertices")
            light = np.nan_to_num(mesh.colors[:, :3]).clip(0, 1) * (1 if light is None else light)
        colors = None if light is None else np.rint(255 * srgb.from_linear(light)).astype(np.uint8)
        photograph = photograph_of(material.image, finder, path) if material.image else None
        mapping = None if mesh.uv is None else mesh.uv.astype(np.float32)
        for matrix in use.matrices:
            positions = mesh.positions @ matrix[:3, :3].T + matrix[:3, 3]
            wound = faces[:, ::-1] if np.linalg.det(matrix[:3, :3]) < 0 else faces
            for start in range(0, len(wound), BATCH):
                triangles = wound[start : start + BATCH]
                uv = None if mapping is None else mapping.take(triangles, axis=0)
                yield TexturedTriangles(positions, triangles, uv, photograph, colors)
