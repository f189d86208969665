"""Writes the demo's files and its declaration."""

import json
import logging
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from farfield.aliases import Vector
from farfield.errors import FarfieldError
from farfield.kinds import BUILT_IN

_HEADER = """\
# Written by `farfield demo`. Edit it, and run the demo or `farfield build` again.

[scene]
name = "Farfield Valley"
sun = { azimuth = 205, elevation = 31 }
"""


@dataclass(frozen=True)
class Demo:
    declaration: Path
    eye: Vector
    target: Vector


def write_demo(folder: Path, samples: int = 1536) -> Demo:
    """Fill the folder, unless it holds the demo already. No file of the user's is replaced."""
    camera = folder / "camera.json"
    if not (camera.exists() and (folder / "scene.toml").exists()):
        _generate(folder, samples)
    try:
        view = json.loads(camera.read_bytes())
        return Demo(folder / "scene.toml", tuple(view["eye"]), tuple(view["target"]))
    except (ValueError, LookupError, TypeError):
        raise FarfieldError(f"{camera}: is not the demo's; name an empty folder") from None


def _generate(folder: Path, samples: int) -> None:
    from farfield.demo.valley import make_landscape

    if (folder / "scene.toml").exists():
        raise FarfieldError(f"{folder}: holds another scene.toml; name an empty folder")
    logging.getLogger("farfield").info("Generating a landscape in %s", folder)
    folder.mkdir(parents=True, exist_ok=True)
    landscape = make_landscape(samples)
    with tempfile.TemporaryDirectory(prefix=".generating-", dir=folder) as name:
        scratch = Path(name)
        writers = [kind.demo.load() for kind in BUILT_IN if kind.demo]
        pieces = [_HEADER, *(write(scratch, landscape) for write in writers)]
        text = "\n\n".join(piece.strip() for piece in pieces) + "\n"
        (scratch / "scene.toml").write_text(text, encoding="utf-8")
        view = {"eye": landscape.eye, "target": landscape.target}
        (scratch / "camera.json").write_text(json.dumps(view), encoding="utf-8")
        files = sorted(scratch.iterdir(), key=lambda path: path.name == "scene.toml")
        if taken := [path.name for path in files if (folder / path.name).exists()]:
            raise FarfieldError(f"{folder}: already holds {taken[0]}; name an empty folder")
        for path in files:
            shutil.move(path, folder / path.name)
