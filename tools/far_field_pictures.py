"""Draws docs/images/far-field-*.jpg: one view of each benchmark city in every technique."""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import farfield
from farfield.folders import cache_folder
from tools.benchmarks import far_scenes as scenes
from tools.benchmarks.harness import Bench

ROOT = Path(__file__).resolve().parents[1]
CROP, ZOOM, COLUMNS = (150, 100), 2, 4
LABELS = {"geometry": "Geometry, 1 sample", "mesh": "Mesh hierarchy", "flat": "Flat texture"}


def panel(scene, technique: str, label: str, **options) -> Image.Image:
    """The middle of the benchmark's first view, with the same pixels."""
    whole = scenes.cameras(scene)[0]
    fov = 2 * np.arctan(np.tan(np.radians(scenes.FOV) / 2) * CROP[1] / scenes.SIZE[1])
    with scenes.renderer(scene, technique, size=CROP, **options) as drawing:
        frame = drawing.render(farfield.Camera(whole.eye, whole.target, np.degrees(fov)))
    picture = Image.fromarray(frame.color[..., :3].repeat(ZOOM, axis=0).repeat(ZOOM, axis=1))
    ImageDraw.Draw(picture).text(
        (6, 4), label, "white", font_size=14, stroke_width=2, stroke_fill="black"
    )
    return picture


def side_by_side(scene) -> Image.Image:
    built = [name for name in scenes.TECHNIQUES if name in scene.manifest.representations]
    panels = [panel(scene, "geometry", "Reference, 4 x 4 samples", supersample=4)]
    panels += [panel(scene, name, LABELS.get(name, name)) for name in ("geometry", "mesh", *built)]
    width, height = (side * ZOOM + 4 for side in CROP)
    sheet = Image.new(
        "RGB", (COLUMNS * width - 4, -(-len(panels) // COLUMNS) * height - 4), "white"
    )
    for index, each in enumerate(panels):
        sheet.paste(each, (index % COLUMNS * width, index // COLUMNS * height))
    return sheet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("techniques", nargs="*", default=list(scenes.TECHNIQUES))
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--work", type=Path, default=cache_folder() / "bench")
    options = parser.parse_args()
    bench = Bench(options.data, options.work / "far_field")
    for name, declare in (("tokyo", scenes.tokyo), ("textured", scenes.textured_city)):
        sheet = side_by_side(farfield.build(declare(bench, options.techniques)))
        sheet.save(ROOT / "docs" / "images" / f"far-field-{name}.jpg", quality=80)


if __name__ == "__main__":
    main()
