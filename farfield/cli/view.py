"""`farfield view`."""

import json
from typing import Annotated, Any

import typer

from farfield.cli.options import DrawingFlags, EyeFlag, TargetFlag, with_drawing_flags, write_file
from farfield.cli.progress import build_progress
from farfield.cli.terminal import show


@with_drawing_flags
def command(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="SCENE.h5|SCENE.toml|FILE...", help="A catalog, a declaration or data files."
        ),
    ],
    eye: EyeFlag = None,
    target: TargetFlag = None,
    *,
    drawing: DrawingFlags,
) -> None:
    """Explore a scene in a window, building it first where needed."""
    from farfield.viewer import require_display
    from farfield.viewer.opening import open_or_build

    keywords, camera = drawing.keywords(), drawing.camera(eye, target)
    require_display()
    with build_progress() as progress:
        scene = open_or_build(paths, progress)

    from farfield.viewer.loop import Viewer
    from farfield.viewer.options import ViewerOptions

    frames: list[dict[str, Any]] = []
    camera = drawing.placed(scene, camera)
    choices = ViewerOptions.of(scene, **keywords)
    with Viewer(scene, choices, camera, fov=drawing.fov, focus=drawing.focus, show=show) as viewer:
        try:
            viewer.run(frames.append if drawing.stats else None)
        finally:
            if drawing.stats:
                write_file(
                    drawing.stats,
                    json.dumps({"frames": frames}, indent=1, ensure_ascii=False).encode(),
                )
