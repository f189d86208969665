"""Reads a plant model from glTF or OBJ, and recovers its branch hierarchy from the bark."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
import trimesh
from PIL import Image
from scipy.spatial import KDTree
from trimesh.visual.texture import unmerge_faces

from farfield.aliases import Array, Bytes, Floats, Ints
from farfield.catalog.vegetation.plant_models import MATERIAL_SIDE
from farfield.errors import FarfieldError
from farfield.sources.models import ktx2  # noqa: F401 (Pillow learns the format)
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.mesh import ModelImage, ModelMaterial, ModelMesh
from farfield.sources.models.obj import ObjFile
from farfield.sources.models.reader import open_model
from farfield.sources.plants.plant_model import PlantMaterial, PlantModel, component_labels, unit

MAX_TRIANGLES = 1_000_000
MAX_MATERIALS = 32
_MAX_BRANCHES = 5000
_MAX_TINTS = 6
_WHITE = (255, 255, 255)
_GREY = 0.4
"""Of a surface that has no colour."""
_LEAF_WORDS = ("leaf", "leaves", "foliage", "needle", "frond")

logging.getLogger("trimesh").addHandler(logging.NullHandler())


class _Instance(NamedTuple):
    """One instance of a mesh as triangles, whose vertices are rows of position, normal and uv."""

    vertices: Floats
    triangles: Ints
    material: ModelMaterial | None
    colours: Bytes | None
    """Of each triangle, in sRGB."""


def read_model(path: Path) -> tuple[PlantModel, FileFinder]:
    """The model in its own units, and which other files it used or missed."""
    finder = FileFinder(path, ".")
    with open_model(path, finder) as file:
        meshes = file.meshes(by_object=False) if isinstance(file, ObjFile) else file.meshes()
        # Last node first. Shard names depend on the order of the vertices.
        ordered = sorted(meshes, key=lambda mesh: [-child for child in mesh.node_path])
        count = sum(len(mesh.matrices) * (mesh.sides - 2).clip(0).sum() for mesh in ordered)
        if not 0 < count <= MAX_TRIANGLES:
            raise FarfieldError(f"{path}: a plant model has 1 to {MAX_TRIANGLES:,} triangles")
        linear = not isinstance(file, ObjFile)
        placed = [each for mesh in ordered for each in _instances(mesh, linear, finder)]
        model = _joined(placed, linear, finder)
    return _with_branches(_upright(model, path)), finder


def _triangulated(sides: Ints) -> Ints:
    """Each polygon as a fan, in rows of `ModelMesh.corners`."""
    counts = (sides - 2).clip(0)
    step = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    fans = np.column_stack([0 * step, step + 1, step + 2])
    fans[(np.repeat(sides, counts) == 4) & (step == 1)] = 2, 3, 0
    fans += np.repeat(np.cumsum(sides) - sides, counts)[:, None]
    return fans[np.argsort(step, kind="stable")] if (sides == 4).all() else fans


def _instances(mesh: ModelMesh, linear: bool, finder: FileFinder) -> Iterator[_Instance]:
    corners = mesh.corners[_triangulated(mesh.sides)] * (1, 1, mesh.normals is not None)
    if not len(corners):
        return
    if mesh.is_strip:  # The same triangles, from the corner that shard names depend on.
        corners[1::2] = np.roll(corners[1::2], -1, axis=1)
    faces, position, uv, normal = unmerge_faces(*corners.transpose(2, 0, 1))  # type: ignore[no-untyped-call]
    shape = trimesh.Trimesh(mesh.positions[position], faces, process=False)
    normals = shape.vertex_normals if mesh.normals is None else mesh.normals[normal]
    uvs = np.zeros((len(uv), 2)) if mesh.uv is None else mesh.uv[uv]
    colours = _face_colours(mesh, position[faces], linear, finder)
    for matrix in map(trimesh.transformations.fix_rigid, mesh.matrices):
        positions = trimesh.transform_points(shape.vertices, matrix)
        turned = np.nan_to_num(unit(normals @ np.linalg.pinv(matrix[:3, :3])))
        yield _Instance(np.column_stack([positions, turned, uvs]), faces, mesh.material, colours)


def _joined(meshes: list[_Instance], linear: bool, finder: FileFinder) -> PlantModel:
    materials: dict[tuple[ModelMaterial | None, tuple[int, ...]], tuple[int, PlantMaterial]] = {}
    vertices, triangles, count = [], [], 0
    for mesh, faces, tint in _by_tint(meshes):
        if (key := (mesh.material, tint)) not in materials:
            if len(materials) == MAX_MATERIALS:
                raise ValueError(f"it has more than {MAX_MATERIALS} materials")
            materials[key] = len(materials), _material(mesh.material, tint, linear, finder)
        used, corners = np.unique(faces, return_inverse=True)
        number = np.full(len(used), materials[key][0])
        vertices.append(np.column_stack([mesh.vertices[used], number]))
        triangles.append(corners.reshape(-1, 3) + count)
        count += len(used)
    rows = np.concatenate(vertices).astype(np.float32)
    if not np.isfinite(rows).all():
        raise ValueError("a coordinate is not a number, or a corner is out of range")
    return PlantModel(
        positions=rows[:, 0:3],
        normals=rows[:, 3:6],
        uvs=rows[:, 6:8],
        vertex_material=rows[:, 8].astype(np.int32),
        triangles=np.concatenate(triangles).astype(np.int32),
        materials=tuple(material for _, material in materials.values()),
    )


def _by_tint(meshes: list[_Instance]) -> Iterator[tuple[_Instance, Ints, tuple[int, ...]]]:
    """Each mesh's triangles, split by their vertex colour, of which a model keeps a few."""
    tinted = [mesh.colours for mesh in meshes if mesh.colours is not None]
    colours = np.concatenate([np.empty((0, 3), np.uint8), *tinted])
    if len(colours):
        few = Image.fromarray(colours[None]).quantize(_MAX_TINTS, Image.Quantize.MAXCOVERAGE, 2)
        colours = np.asarray(few.convert("RGB"))[0]
    for mesh in meshes:
        if mesh.colours is None:
            yield mesh, mesh.triangles, _WHITE
            continue
        own, colours = np.split(colours, [len(mesh.colours)])
        for tint in np.unique(own, axis=0):
            yield mesh, mesh.triangles[(own == tint).all(axis=1)], tuple(tint.tolist())


def _face_colours(mesh: ModelMesh, faces: Ints, linear: bool, finder: FileFinder) -> Bytes | None:
    """None beside an OBJ material or a texture, where they often hold wind weights instead."""
    material = mesh.material
    if material and (mesh.colors is None or not linear or _image(material.image, finder)):
        return None
    shares = np.full((len(faces), 3, 3), _GREY) if mesh.colors is None else mesh.colors[faces, :3]
    shares = shares if material else _in_8_bits(shares)
    shares = shares.clip(0) ** (1 / 2.2) if linear else shares
    return np.asarray(np.rint(255 * shares.mean(axis=1).clip(0, 1)), np.uint8)


def _in_8_bits(shares: Array) -> Floats:
    return np.asarray(np.rint(255 * np.nan_to_num(shares).clip(0, 1)), np.float64) / 255


def _image(image: ModelImage | None, finder: FileFinder) -> Image.Image | None:
    """One that is missing or in an unknown format is left in `finder.missing`, for a warning."""
    if image is None:
        return None
    path = finder.find(image.name) if image.content is None else None
    try:
        return Image.open(BytesIO(path.read_bytes() if path else image.content or b""))
    except (OSError, Image.DecompressionBombError):
        finder.missing += [] if image.name in finder.missing else [image.name]
        return None


def _material(
    stated: ModelMaterial | None, tint: tuple[int, ...], linear: bool, finder: FileFinder
) -> PlantMaterial:
    stated = stated or ModelMaterial(color=np.ones(4))
    image, colour = _image(stated.image, finder), np.ones(4)
    if linear and stated.color is not None:
        colour = _in_8_bits(stated.color) ** np.array([1 / 2.2, 1 / 2.2, 1 / 2.2, 1])
    elif not linear and not image:  # In OBJ a texture replaces the colour.
        colour[:3] = _GREY if stated.color is None else _in_8_bits(stated.color[:3])
    colour[:3] *= np.array(tint) / 255

    def band(picture: Image.Image) -> Bytes:
        return np.asarray(picture.resize((MATERIAL_SIDE,) * 2, Image.Resampling.BILINEAR))[::-1]

    bands = (image or Image.new("RGB", (1, 1), "white")).convert("RGBA").split()
    texture = np.dstack([band(each) for each in bands]) * colour
    if mask := _image(stated.opacity_map, finder):
        texture[..., 3] = band(mask.getchannel("A") if "A" in mask.mode else mask.convert("L"))
    if not stated.uses_alpha:
        texture[..., 3] = 255
    elif cutoff := stated.alpha_cutoff:
        texture[..., 3] = np.interp(texture[..., 3], (0, 255 * cutoff, 255), (0, 128, 255))
    name = stated.name.lower()
    leaf = (texture[..., 3] < 128).mean() > 0.02 or any(word in name for word in _LEAF_WORDS)
    return PlantMaterial(np.rint(texture).astype(np.uint8), bool(leaf))


def _upright(model: PlantModel, path: Path) -> PlantModel:
    """The model with z up and the foot of the stem at the origin."""
    low, size = model.positions.min(axis=0), np.ptp(model.positions, axis=0)
    stands_on = np.abs(low) <= 0.1 * size
    if not (stands_on[2] and not stands_on[1]):
        turn = np.array([(1, 0, 0), (0, 0, 1), (0, -1, 0)], np.float32)
        model = replace(model, positions=model.positions @ turn, normals=model.normals @ turn)
    positions = model.positions
    bottom, size = positions[:, 2].min(), np.ptp(positions, axis=0)
    if not (size[2] > 0.02 * size.max() and size[:2].max() > 0.002 * size[2]):
        raise FarfieldError(f"{path}: the plant model is flat")
    wood = positions if model.is_leaf.all() else positions[~model.is_leaf]
    foot = wood[wood[:, 2] <= wood[:, 2].min() + 0.02 * size[2]].mean(axis=0)
    foot[2] = 0 if -0.1 * size[2] <= bottom <= 0 else bottom
    if not model.opaque_areas.sum() > 0:
        raise FarfieldError(f"{path}: the plant model is wholly transparent")
    return replace(model, positions=positions - foot)


def _with_branches(model: PlantModel) -> PlantModel:
    """Finds the branch hierarchy: tools write each branch as a tube that starts in a larger one."""
    piece = component_labels(model.triangles, len(model.positions))
    of_triangle = piece[model.triangles[:, 0]]
    areas = np.bincount(of_triangle, model.opaque_areas * ~model.is_leaf[model.triangles[:, 0]])
    tubes = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas)]
    if not 4 <= len(tubes) <= _MAX_BRANCHES or np.isin(of_triangle, tubes).sum() < 4 * len(tubes):
        return model
    branch = np.full(len(areas), -1, np.int32)
    branch[tubes] = np.arange(len(tubes))

    # A tube's vertices are far apart along it, so its triangles' centres count too.
    points = np.concatenate([model.positions, model.positions[model.triangles].mean(axis=1)])
    owners = branch[np.concatenate([piece, of_triangle])]
    points, owners = points[owners >= 0], owners[owners >= 0]
    tree = KDTree(points)
    distances, near = tree.query(points, min(48, len(points)))
    distances[owners[near] >= owners[:, None]] = np.inf
    best = distances.argmin(axis=1)
    gaps, larger = distances.min(axis=1), owners[near[np.arange(len(near)), best]]
    parents = np.zeros(len(tubes), np.int32)
    order = np.argsort(-gaps, kind="stable")[np.count_nonzero(np.isinf(gaps)) :]
    parents[owners[order]] = larger[order]  # The least gap is written last.
    parents[0] = -1

    loose, first = np.unique(piece, return_index=True)
    nearest = owners[tree.query(model.positions[first])[1]]
    branch[loose] = np.where(branch[loose] < 0, nearest, branch[loose])
    return replace(model, triangle_branch=branch[of_triangle], branch_parent=parents)
