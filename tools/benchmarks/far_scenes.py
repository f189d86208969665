"""The cities on which far fields are compared, and how pictures of them are judged."""

import json
import shutil
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image
from scipy import ndimage

import farfield
from farfield.srgb import to_linear

SIZE = (1280, 720)
FOV = 60.0

TECHNIQUES = {
    "lta": 'kind = "lightfield"\ncodec = "lta"',
    "pcf": 'kind = "lightfield"\ncodec = "pcf"',
    "voxels": 'kind = "voxels"',
    "relief": 'kind = "relief"',
    "flat": 'kind = "lightfield"\ndirections = 1\nlift = 0\nterms = 4\nquantisation = 0.008',
}
LABELS = {
    "geometry": "The geometry",
    "mesh": "Mesh at 1 pixel",
    "lta": "Light field, lta",
    "pcf": "Light field, pcf",
    "voxels": "Voxels",
    "relief": "Relief",
    "flat": "Flat texture",
}

_SCENE = """\
[datasets.dtm]
kind = "elevation"
path = {elevation}
{imagery}
[datasets.buildings]
kind = "buildings"
path = {buildings}
height = "height"

[representations.city]
kind = "mesh"
buildings = "buildings"
terrain = "ground"

[representations.ground]
kind = "terrain"
elevation = "dtm"
"""

WEST, SOUTH, WIDTH = 499_712.0, 5_599_232.0, 2048.0
_BLOCK, _STREET, _LOTS = 64.0, 12.0, 3
_SWATCH, _SWATCHES = 64, 8


def declare(folder: Path, elevation: Path, buildings: Path, imagery: Path | None, names) -> Path:
    """A declaration of the city and its ground, with these of `TECHNIQUES`."""
    photo = f'[datasets.photo]\nkind = "imagery"\npath = {json.dumps(str(imagery))}\n'
    text = _SCENE.format(
        elevation=json.dumps(str(elevation)),
        buildings=json.dumps(str(buildings)),
        imagery=photo if imagery else "",
    )
    text += 'imagery = "photo"\n' if imagery else ""
    for name in names:
        text += f'\n[representations.{name}]\n{TECHNIQUES[name]}\nreplaces = "city"\n'
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scene.toml").write_text(text, encoding="utf-8")
    return folder / "scene.toml"


def tokyo(bench, names=tuple(TECHNIQUES)) -> Path:
    files = bench.data("tokyo-fuji/dtm_15m_east.tif"), bench.data("tokyo-fuji/buildings.gpkg")
    return declare(bench.work / "tokyo", *files, None, names)


def textured_city(bench, names=tuple(TECHNIQUES)) -> Path:
    """Eight thousand houses with gabled roofs, each face textured, on a gentle hill."""
    folder = bench.work / "textured"
    if not (folder / "city.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        random = np.random.default_rng(5)
        _write_ground(folder, random)
        Image.fromarray(_swatches(random)).save(folder / "swatches.png")
        (folder / "city.json").write_text(json.dumps(_houses(random)), encoding="utf-8")
    return declare(folder, folder / "dtm.tif", folder / "city.json", folder / "photo.tif", names)


def _height(x, y):
    return 200 + 14 * np.sin((x - WEST) / 520) * np.cos((y - SOUTH) / 610)


def _write_ground(folder: Path, random) -> None:
    def write(name, bands, pixel):
        place = rasterio.Affine(pixel, 0, WEST - 1024, 0, -pixel, SOUTH + WIDTH + 1024)
        count, height, width = bands.shape
        with rasterio.open(
            folder / name, "w", "GTiff", width, height, count, "EPSG:32632", place, bands.dtype
        ) as file:
            file.write(bands)

    along = np.arange(-1024, WIDTH + 1024, 16.0) + 8
    write("dtm.tif", _height(WEST + along, SOUTH + along[::-1, None])[None].astype("f4"), 16.0)
    along = np.arange(-1024, WIDTH + 1024, 4.0) + 2
    noise = ndimage.gaussian_filter(random.normal(size=(len(along),) * 2), 9) * 300
    colours = (
        np.array([96, 122, 66])[:, None, None] + noise * np.array([1.2, 0.8, 0.6])[:, None, None]
    )
    inside = (along > 0) & (along < WIDTH)
    street = np.abs((along + _BLOCK / 2) % _BLOCK - _BLOCK / 2) < _STREET / 2
    colours[:, (street | street[:, None]) & inside & inside[:, None]] = 104
    write("photo.tif", colours.clip(0, 255).astype(np.uint8), 4.0)


def _swatches(random) -> np.ndarray:
    """Rows of facades with windows, and a last row of tiled roofs."""
    paints = np.array(
        [(232, 222, 196), (236, 200, 130), (206, 140, 112), (176, 196, 214), (240, 238, 232)]
    )
    tiles = np.array([(168, 74, 48), (140, 60, 44), (84, 84, 92), (186, 104, 66)])
    y, x = np.mgrid[:_SWATCH, :_SWATCH]
    windows = (np.abs(x % 12 - 6) < 3) & (np.abs(y % 16 - 8) < 4)
    sheet = np.zeros((_SWATCHES, _SWATCH, _SWATCHES, _SWATCH, 3))
    for row, column in np.ndindex(_SWATCHES, _SWATCHES):
        wall = np.where(windows[..., None], (48, 58, 72), random.choice(paints))
        roof = random.choice(tiles) * (0.8 + 0.2 * (y % 4 > 0))[..., None]
        sheet[row, :, column] = (roof if row == _SWATCHES - 1 else wall) * random.uniform(
            0.85, 1.05
        )
    sheet += random.normal(0, 5, sheet.shape)
    return sheet.reshape(_SWATCHES * _SWATCH, -1, 3).clip(0, 255).astype(np.uint8)


def _houses(random) -> dict:
    faces = [(0, 1, 5, 4), (2, 3, 7, 6), (1, 2, 6, 5), (3, 0, 4, 7), (5, 6, 9), (7, 4, 8)]
    faces += [(4, 5, 9, 8), (6, 7, 8, 9)]
    square = np.array([(0.02, 0.02), (0.98, 0.02), (0.98, 0.98), (0.02, 0.98)])
    uv = [(square + cell[::-1]) / _SWATCHES for cell in np.ndindex(_SWATCHES, _SWATCHES)]
    objects, vertices, lot = {}, [], (_BLOCK - _STREET) / _LOTS
    blocks = int(WIDTH / _BLOCK)
    for bx, by, lx, ly in np.ndindex(blocks, blocks, _LOTS, _LOTS):
        if lx == ly == 1:
            continue
        middle = np.array([bx, by]) * _BLOCK + _STREET / 2 + (np.array([lx, ly]) + 0.5) * lot
        half = random.uniform(0.36, 0.49, 2) * lot
        plan = np.roll(middle + half * [(-1, -1), (1, -1), (1, 1), (-1, 1)], int(ly == 1), axis=0)
        ridge = (plan[[0, 1]] + plan[[3, 2]]) / 2
        eaves = random.uniform(7, 15) * (4 if random.random() < 0.002 else 1)
        heights = _height(*middle + np.array([WEST, SOUTH])) + np.repeat(
            [-1, eaves, eaves + 4], [4, 4, 2]
        )
        first = len(vertices)
        vertices += np.column_stack([np.vstack([plan, plan, ridge]), heights]).round(2).tolist()
        roof, wall = random.integers(_SWATCHES), random.integers(_SWATCHES, _SWATCHES**2)
        corners = [
            [[0, *(4 * int(roof if index > 5 else wall) + i for i in range(len(face)))]]
            for index, face in enumerate(faces)
        ]
        geometry = {
            "type": "MultiSurface",
            "lod": "2",
            "boundaries": [[[first + corner for corner in face]] for face in faces],
            "texture": {"photo": {"values": corners}},
        }
        objects[f"house-{len(objects)}"] = {"type": "Building", "geometry": [geometry]}
    return {
        "type": "CityJSON",
        "version": "2.0",
        "metadata": {"referenceSystem": "https://www.opengis.net/def/crs/EPSG/0/32632"},
        "transform": {"scale": [0.01] * 3, "translate": [WEST, SOUTH, 0]},
        "appearance": {
            "textures": [{"type": "PNG", "image": "swatches.png"}],
            "vertices-texture": np.concatenate(uv).tolist(),
        },
        "CityObjects": objects,
        "vertices": np.round(np.array(vertices) * 100).astype(int).tolist(),
    }


def cameras(scene, turn: float = 0.0) -> list[farfield.Camera]:
    """The whole city from three sides and heights, and from afar. `turn` orbits, in radians."""
    low, high = np.reshape(scene.manifest.representations["city"].bounds, (2, 3))
    middle = np.append((low + high)[:2] / 2, low[2])
    texel = scene.manifest.representations["lta"].info["texel"]
    # No nearer than shows all of it, nor than where a whole-city view has texels of a pixel.
    near = max(0.9 * float(np.max(high - low)), 750 * texel)
    places = (1, 190, 35), (1.1, 65, 20), (1, 310, 60), (1.8, 140, 28)
    return [seen_from(middle, near * far, a + np.degrees(turn), e) for far, a, e in places]


def seen_from(target, distance, azimuth, elevation, fov=FOV) -> farfield.Camera:
    a, e = np.radians([azimuth, elevation])
    offset = np.array([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])
    return farfield.Camera(target + distance * offset, target, fov)


def renderer(scene, technique: str, **options) -> farfield.Renderer:
    """One of `TECHNIQUES`; `mesh`, the hierarchy alone; or `geometry`, all at its finest."""
    own = [technique] if technique in TECHNIQUES else []
    kinds = [scene.manifest.representations[name].declaration.kind for name in own]
    options = {"size": SIZE, "layers": ["ground", "city", *own], "with_": kinds} | options
    options["without"] = ["atmosphere", *options.get("without", ())]
    opened = farfield.Renderer(scene, memory="3G", **options)
    if technique == "geometry":
        opened._engine.rule_changes = {"city": {"error_scale": 0}}
    return opened


def city_pixels(scene, views) -> list[np.ndarray]:
    """Where the buildings are, and the streets between them."""
    with renderer(scene, "mesh", layers=["city"], without=["shadows"]) as drawing:
        drawn = [np.isfinite(drawing.render(camera).xyz[..., 0]) for camera in views]
    return [with_streets(mask) for mask in drawn]


def with_streets(buildings: np.ndarray) -> np.ndarray:
    return ndimage.binary_closing(buildings, iterations=2) | buildings


def colour(reference: np.ndarray, picture: np.ndarray, mask: np.ndarray) -> float:
    """The relative error of the worst channel's mean, in linear light."""
    true, seen = (to_linear(each[mask, :3] / 255).mean(axis=0) for each in (reference, picture))
    return float(np.abs(seen / true - 1).max())


def flip(reference: np.ndarray, picture: np.ndarray, mask: np.ndarray) -> float:
    import flip_evaluator

    rows, columns = ndimage.find_objects(ndimage.maximum_filter(mask, 41).astype(int))[0]
    pair = (np.ascontiguousarray(each[rows, columns, :3]) / 255 for each in (reference, picture))
    errors = flip_evaluator.evaluate(*pair, "LDR", applyMagma=False)[0]
    return float(errors[..., 0][mask[rows, columns]].mean())


def flicker(before: np.ndarray, now: np.ndarray, after: np.ndarray, mask: np.ndarray) -> float:
    """The mean second difference in time, in levels of 255. Smooth motion has next to none."""
    change = before[mask, :3].astype(float) - 2.0 * now[mask, :3] + after[mask, :3]
    return float(np.abs(change).mean())
