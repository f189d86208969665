"""`farfield view`."""

import json
from typing import Annotated, Any

import typer

from farfield.cli.bars import build_progress
from farfield.cli.options import Drawing, Eye, Target, with_drawing_flags, write_file
from farfield.cli.terminal import show


@with_drawing_flags
def command(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="SCENE.h5|SCENE.toml|FILE...", help="A catalog, a declaration or data files."
        ),
    ],
    eye: Eye = None,
    target: Target = None,
    *,
    drawing: Drawing,
) -> None:
    """Explore a scene in a window, building it first where needed."""
    from farfield.viewer import require_display
    from farfield.viewer.opening import scene_of

    keywords, camera = drawing.keywords(), drawing.camera(eye, target)
    require_display()
    with build_progress() as progress:
        scene = scene_of(paths, progress)

    from farfield.viewer.choices import Choices
    from farfield.viewer.loop import Viewer

    frames: list[dict[str, Any]] = []
    camera = camera or drawing.placed(scene)
    choices = Choices.of(scene, **keywords)
    with Viewer(scene, choices, camera, fov=drawing.fov, focus=drawing.focus, show=show) as viewer:
        try:
            viewer.run(frames.append if drawing.stats else None)
        finally:
            if drawing.stats:
                write_file(drawing.stats, json.dumps({"frames": frames}, indent=1).encode())
