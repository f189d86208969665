"""Runs the demo: generates its data, builds it and shows it."""

import logging
from pathlib import Path

from farfield.catalog.scene import open_scene
from farfield.demo.generate import write_demo
from farfield.diagnosis import has_display
from farfield.errors import UsageError
from farfield.processing.progress import Progress
from farfield.processing.supervisor import supervised_build
from farfield.vk.driver import load_loader

log = logging.getLogger("farfield")


def run_demo(folder: Path, picture: Path | None, progress: Progress | None = None) -> Path | None:
    """Open the viewer; or, given a path or no display, write a picture and return its path."""
    if picture and not picture.absolute().parent.is_dir() and picture.parent != folder:
        raise UsageError(f"{picture}: its folder does not exist")
    load_loader()  # If nothing can draw, say so before the work.
    demo = write_demo(folder)
    scene = open_scene(supervised_build(demo.declaration, progress=progress).catalog)

    from farfield.lod.camera import Camera
    from farfield.render.renderer import Renderer

    camera = Camera(eye=demo.eye, target=demo.target)
    if picture is None and has_display():
        from farfield.viewer import view

        view(scene, camera=camera)
        return None
    log.info("Drawing a picture" if picture else "There is no display, so drawing a picture")
    picture = picture or folder / "demo.png"
    with Renderer(scene, size=(1280, 720), supersample=2) as renderer:
        renderer.render(camera).save(picture)
    return picture
