"""Draw the pictures of lenses and arrays: python -m tools.sensor_pictures [DATA_FOLDER]"""

import sys
from pathlib import Path

import numpy as np
from cmap import Colormap
from PIL import Image

import farfield
from farfield import Camera, Sun
from farfield.folders import cache_folder
from tools import gallery
from tools.benchmarks import headline
from tools.benchmarks.harness import Bench

PANEL = 800, 450
SUN = Sun(azimuth=228, elevation=38)
SKY = 236, 240, 244


def panorama(scene: farfield.Scene) -> Image.Image:
    eye = *gallery.AVENUE * (335, -2), 22
    with farfield.Renderer(scene, supersample=2, error=0.5, with_="clouds", sun=SUN) as renderer:
        return Image.fromarray(
            renderer.render(Camera.panorama(eye, (1600, 800), heading=105)).color
        )


def arrays(scene: farfield.Scene) -> Image.Image:
    """Colour, depth, normals and features, through a rolled and distorting lens."""
    aimed = Camera((*gallery.AVENUE * (-70, -10), 130), (*gallery.AVENUE * (200, 0), 30), roll=6)
    camera = Camera.from_opencv(*aimed.to_opencv(PANEL)[:3], PANEL, [-0.24, 0.06, 0, 0])
    with farfield.Renderer(scene, PANEL, supersample=2, sun=SUN, without="lightfield") as renderer:
        frame = renderer.render(camera)
        hues = np.random.default_rng(1).integers(50, 250, (len(frame.features) + 1, 3))
        hues[-1] = 70
        nearness = np.nan_to_num(1 - np.log(frame.depth / 100) / np.log(80)).clip(0, 1)
        shown = 255 * Colormap("magma")(nearness)[..., :3], 127.5 * (1 + frame.normal)
        sky = frame.layer[..., None] < 0
        panels = [
            frame.color,
            *(np.where(sky, SKY, each) for each in (*shown, hues[frame.feature])),
        ]
    return Image.fromarray(np.vstack([np.hstack(panels[:2]), np.hstack(panels[2:])]).astype("u1"))


def main() -> None:
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else gallery.ROOT.parent / "shared" / "data"
    bench = Bench(data, cache_folder() / "bench" / "headline")
    bench.work.mkdir(parents=True, exist_ok=True)
    pictures = {
        "panorama": panorama(gallery.build(gallery.tokyo, data, cache_folder() / "gallery")),
        "arrays": arrays(headline.scene(bench)),
    }
    for name, picture in pictures.items():
        (gallery.ROOT / "docs" / "images" / f"{name}.jpg").write_bytes(gallery.small_jpeg(picture))


if __name__ == "__main__":
    main()
