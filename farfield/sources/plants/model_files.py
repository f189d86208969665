"""Reads a plant model from glTF or OBJ, and recovers its branch hierarchy from the bark."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from io import BytesIO
from pathlib import Path
from typing import Any, cast
from urllib.parse import unquote

import numpy as np
import trimesh
from PIL import Image
from scipy.spatial import KDTree

from farfield.aliases import Bytes, Floats
from farfield.catalog.vegetation.plant_models import MATERIAL_SIDE
from farfield.errors import FarfieldError
from farfield.sources.plants.plant_model import Material, PlantModel, pieces, unit

MOST_TRIANGLES = 1_000_000
MOST_MATERIALS = 32
_MOST_BRANCHES = 5000
_MOST_PAINTS = 6
_WHITE = (255, 255, 255)
_LEAF_WORDS = ("leaf", "leaves", "foliage", "needle", "frond")

Colour = tuple[int, ...]
Placed = tuple[Any, Floats]
"""A mesh and its transform."""

logging.getLogger("trimesh").addHandler(logging.NullHandler())


@dataclass
class Folder:
    """Hands trimesh the files that a model names, if they lie in or below its own folder."""

    root: Path
    found: list[Path] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)

    def get(self, name: str) -> bytes:
        parts = unquote(name.strip()).replace("\\", "/").split("/")
        for wanted in (parts, parts[-1:], parts[-1].split()[-1:]):
            path = self.root
            for part in wanted:
                beside = path.iterdir() if path.is_dir() and not (path / part).exists() else ()
                path = next((p for p in beside if p.name.lower() == part.lower()), path / part)
            if path.is_file() and path.resolve().is_relative_to(self.root.resolve()):
                self.found.append(path)
                return path.read_bytes()
        self.missing.append(name)
        raise FileNotFoundError(name)

    __getitem__ = get


def read_model(path: Path) -> tuple[PlantModel, Folder]:
    """The model in its own units, and which other files it used or missed."""
    folder = Folder(path.parent)
    try:
        file_type = path.suffix[1:].lower()
        resolver: Any = folder
        scene = trimesh.load_scene(BytesIO(path.read_bytes()), file_type, resolver, process=False)
        placed = [
            (scene.geometry[name], at)
            for at, name in map(scene.graph.__getitem__, scene.graph.nodes_geometry)
        ]
        meshes = [(m, at) for m, at in placed if isinstance(m, trimesh.Trimesh) and len(m.faces)]
        if not 0 < sum(len(mesh.faces) for mesh, _ in meshes) <= MOST_TRIANGLES:
            raise ValueError(f"it must have between 1 and {MOST_TRIANGLES:,} triangles")
        model = _joined(meshes, folder)
    except Exception as error:  # trimesh raises whatever its parsers run into
        cause = f"{error} is missing" if isinstance(error, FileNotFoundError) else str(error)
        raise FarfieldError(f"{path}: cannot be read as a plant model: {cause}") from error
    return _with_branches(_standing(model, path)), folder


def _joined(meshes: list[Placed], folder: Folder) -> PlantModel:
    if any(m.faces.min() < 0 or m.faces.max() >= len(m.vertices) for m, _ in meshes):
        raise ValueError("a triangle's corner is out of range")
    materials: dict[tuple[int, Colour], tuple[int, Material]] = {}
    vertices, triangles, count = [], [], 0
    for mesh, transform, faces, paint in _by_paint(meshes):
        look = getattr(mesh.visual, "material", None)
        if (key := (id(look), paint)) not in materials:
            if len(materials) == MOST_MATERIALS:
                raise ValueError(f"it has more than {MOST_MATERIALS} materials")
            materials[key] = len(materials), _material(look, paint, folder)
        uvs = getattr(mesh.visual, "uv", None)
        uvs = np.zeros((len(mesh.vertices), 2)) if uvs is None else uvs
        positions = trimesh.transform_points(mesh.vertices, transform)
        normals = unit(mesh.vertex_normals @ np.linalg.pinv(transform[:3, :3]))
        number = np.full(len(uvs), materials[key][0])
        used, corners = np.unique(faces, return_inverse=True)
        vertices.append(np.column_stack([positions, np.nan_to_num(normals), uvs, number])[used])
        triangles.append(corners.reshape(-1, 3) + count)
        count += len(used)
    rows = np.concatenate(vertices).astype(np.float32)
    if not np.isfinite(rows).all():
        raise ValueError("a coordinate is not a number")
    return PlantModel(
        positions=rows[:, 0:3],
        normals=rows[:, 3:6],
        uvs=rows[:, 6:8],
        vertex_material=rows[:, 8].astype(np.int32),
        triangles=np.concatenate(triangles).astype(np.int32),
        materials=tuple(material for _, material in materials.values()),
    )


def _by_paint(meshes: list[Placed]) -> Iterator[tuple[Any, Floats, Any, Colour]]:
    """Each mesh's faces, apart by their vertex colour, of which a model keeps a few."""
    painted = [_face_colours(mesh) for mesh, _ in meshes]
    colours = np.concatenate([np.empty((0, 3), np.uint8), *(c for c in painted if c is not None)])
    if len(colours):
        few = Image.fromarray(colours[None]).quantize(_MOST_PAINTS, Image.Quantize.MAXCOVERAGE, 2)
        colours = np.asarray(few.convert("RGB"))[0]
    for (mesh, transform), own in zip(meshes, painted, strict=True):
        if own is None:
            yield mesh, transform, mesh.faces, _WHITE
            continue
        own, colours = colours[: len(own)], colours[len(own) :]
        for paint in np.unique(own, axis=0):
            yield mesh, transform, mesh.faces[(own == paint).all(axis=1)], tuple(paint.tolist())


def _face_colours(mesh: Any) -> Bytes | None:
    """None beside a texture, where vertex colours often hold weights for the wind instead."""
    if not hasattr(mesh.visual, "material"):
        colours = mesh.visual.vertex_colors
    elif _image(mesh.visual.material) or "color" not in mesh.visual.vertex_attributes:
        return None
    else:
        colours = mesh.visual.vertex_attributes["color"]
    shares = colours[:, :3] / (1 if colours.dtype.kind == "f" else np.iinfo(colours.dtype).max)
    if mesh.source.file_type != "obj":  # glTF's are linear.
        shares = shares.clip(0) ** (1 / 2.2)
    return np.asarray(np.rint(255 * shares[mesh.faces].mean(axis=1).clip(0, 1)), np.uint8)


def _image(look: Any) -> Image.Image | None:
    if hasattr(look, "baseColorTexture"):
        return cast("Image.Image | None", look.baseColorTexture)
    image: Image.Image | None = getattr(look, "image", None)
    return image if image and max(image.size) > 2 else None  # Else trimesh's stand-in for none.


def _material(look: Any, paint: Colour, folder: Folder) -> Material:
    is_gltf, image = hasattr(look, "baseColorTexture"), _image(look)
    if is_gltf:
        factor = np.full(4, 255) if look.baseColorFactor is None else look.baseColorFactor
        colour = (factor / 255) ** np.array([1 / 2.2, 1 / 2.2, 1 / 2.2, 1])
    else:
        colour = np.ones(4) if image or not look else np.append(look.main_color[:3] / 255, 1)
    colour[:3] *= np.array(paint) / 255

    def band(picture: Image.Image) -> Bytes:
        return np.asarray(picture.resize((MATERIAL_SIDE,) * 2, Image.Resampling.BILINEAR))[::-1]

    bands = (image or Image.new("RGB", (1, 1), "white")).convert("RGBA").split()
    texture = np.dstack([band(each) for each in bands]) * colour
    if mask := getattr(look, "kwargs", {}).get("map_d"):
        try:
            opacity = Image.open(
                BytesIO(folder.get(mask if isinstance(mask, str) else " ".join(mask)))
            )
            texture[..., 3] = band(
                opacity.getchannel("A") if "A" in opacity.mode else opacity.convert("L")
            )
        except FileNotFoundError:
            pass  # The folder has noted it for a warning.
    if is_gltf and look.alphaMode not in ("MASK", "BLEND"):
        texture[..., 3] = 255
    elif is_gltf and look.alphaCutoff:
        texture[..., 3] = np.interp(
            texture[..., 3], (0, 255 * look.alphaCutoff, 255), (0, 128, 255)
        )
    name = str(getattr(look, "name", "")).lower()
    leaf = (texture[..., 3] < 128).mean() > 0.02 or any(word in name for word in _LEAF_WORDS)
    return Material(np.rint(texture).astype(np.uint8), bool(leaf))


def _standing(model: PlantModel, path: Path) -> PlantModel:
    """With z up and the foot of the stem at the origin."""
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
    """Modelling tools write each branch as a tube of its own that starts in a larger one."""
    piece = pieces(model.triangles, len(model.positions))
    of_triangle = piece[model.triangles[:, 0]]
    areas = np.bincount(of_triangle, model.opaque_areas * ~model.is_leaf[model.triangles[:, 0]])
    tubes = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas)]
    if not 4 <= len(tubes) <= _MOST_BRANCHES or np.isin(of_triangle, tubes).sum() < 4 * len(tubes):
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
