"""Draw docs/images/reconstruction.jpg: python -m tools.reconstruction_picture [DATA_FOLDER]"""

import sys
from pathlib import Path

import numba
import numpy as np
import rasterio
from PIL import Image, ImageDraw, ImageFont

from farfield.catalog.reconstruction import Reconstruction
from farfield.processing.reconstruction.building_fitting import RoofPatch, model_buildings
from farfield.processing.reconstruction.ground_filter import estimate_ground
from farfield.processing.reconstruction.roof_detection import find_roofs
from farfield.processing.reconstruction.settings import settings_for
from farfield.processing.reconstruction.simplification.half_edges import triangles_of
from farfield.processing.reconstruction.terrain_constraints import shape_surface

ROOT = Path(__file__).resolve().parents[1]
PANEL, OVERSAMPLING = (720, 420), 2
MIDDLE, SAMPLES_ACROSS, AZIMUTH, ELEVATION = (285, 255, 10), 240, 12, 42
PAPER, GROUND, ROOF, WALL = (228, 230, 224), (214, 218, 206), (224, 132, 98), (246, 240, 226)


@numba.njit
def rasterise(corners, colours, image):
    """Corners are pixels and depth."""
    depths = np.full(image.shape[:2], np.inf)
    for index in range(len(corners)):
        a, b, c = corners[index]
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        if area <= 0:
            continue
        west, east = int(min(a[0], b[0], c[0])), int(max(a[0], b[0], c[0])) + 1
        south, north = int(min(a[1], b[1], c[1])), int(max(a[1], b[1], c[1])) + 1
        for y in range(max(south, 0), min(north, image.shape[0])):
            for x in range(max(west, 0), min(east, image.shape[1])):
                u = ((b[0] - x) * (c[1] - y) - (b[1] - y) * (c[0] - x)) / area
                v = ((c[0] - x) * (a[1] - y) - (c[1] - y) * (a[0] - x)) / area
                depth = u * a[2] + v * b[2] + (1 - u - v) * c[2]
                if min(u, v, 1 - u - v) >= 0 and depth < depths[y, x]:
                    depths[y, x], image[y, x] = depth, colours[index]


def panel(title, corners, colours=None):
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    if colours is None:
        colours = np.where(normals[:, 2:] < 0.2, WALL, ROOF)
    light = 0.55 + 0.45 * np.clip(normals @ (-0.5, -0.45, 0.74), -0.2, 1)
    turn, tilt = np.radians([AZIMUTH, ELEVATION])
    right = np.array([np.cos(turn), np.sin(turn), 0])
    ahead = np.array([-np.sin(turn) * np.cos(tilt), np.cos(turn) * np.cos(tilt), -np.sin(tilt)])
    width, height = np.multiply(PANEL, OVERSAMPLING)
    view = np.column_stack([right, np.cross(right, ahead), ahead]) * width / SAMPLES_ACROSS
    pixels = np.full((height, width, 3), PAPER, np.uint8)
    lit = (colours * light[:, None]).astype(np.uint8)
    rasterise((corners - MIDDLE) @ view + (width / 2, height / 2, 0), lit, pixels)
    image = Image.fromarray(pixels[::-1]).reduce(OVERSAMPLING)
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(17)
    draw.rectangle((0, 0, draw.textlength(title, font) + 16, 28), "white")
    draw.text((8, 4), title, "black", font)
    return image


def main(data):
    with rasterio.open(data / "delft" / "dsm_50cm.tif") as file:
        spacing = file.res[0]
        heights = (file.read(1, masked=True).filled(np.nan)[::-1] / spacing).astype(np.float32)
    settings = settings_for(Reconstruction(surface="delft"), spacing)
    mesh, shape_map, _ = shape_surface(heights, settings)
    triangles = triangles_of(mesh)
    surface = mesh.xyz[triangles]

    # One shape gives a pale colour of its own, an edge is blue, a corner red, and no shape dark.
    sets, second, third = shape_map.sets[triangles].transpose(1, 0, 2)
    shared = (sets[..., None] == second[:, None]).any(2) & (sets[..., None] == third[:, None]).any(
        2
    )
    tall = np.ptp(surface[..., 2], axis=1, keepdims=True) > 3
    sets = -np.sort(-np.where(shared | ~tall, sets, -1), axis=1)
    palette = np.random.default_rng(1).uniform(170, 255, (len(shape_map.shapes), 3))
    palette[shape_map.first_facade - 1] = GROUND
    count = (sets >= 0).sum(axis=1, keepdims=True)
    colours = np.select(
        [count == 0, count == 1, count == 2],
        [(70, 92, 66), palette[sets[:, 0]], (70, 130, 215)],
        (225, 50, 40),
    )
    panels = [
        panel(f"Surface model: {len(surface):,} triangles", surface, np.array(WALL)),
        panel("Shape map: faces pale, edges blue, corners red", surface, colours),
    ]
    ground = estimate_ground(heights, spacing, settings.min_height, settings.max_building_width)
    piece = RoofPatch(heights, ground, find_roofs(heights, ground, settings))
    for title, constraints in (("Unconstrained", False), ("Constrained", True)):
        keys = Reconstruction(surface="delft", tolerance=4.0, constraints=constraints)
        solids = [each.solid for each in model_buildings(piece, settings_for(keys, spacing))[0]]
        corners = np.concatenate([solid.corners()[solid.visible_triangles()] for solid in solids])
        panels.append(panel(f"{title}, 4 m: {len(corners):,} triangles", corners))

    sheet = Image.new("RGB", (2 * PANEL[0] + 6, 2 * PANEL[1] + 6), "white")
    for index, image in enumerate(panels):
        sheet.paste(image, (index % 2 * (PANEL[0] + 6), index // 2 * (PANEL[1] + 6)))
    output = ROOT / "docs" / "images" / "reconstruction.jpg"
    output.parent.mkdir(exist_ok=True)
    sheet.save(output, quality=80, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT.parent / "shared" / "data")
