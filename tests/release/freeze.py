"""Store the small scene of every kind in today's format. Run it once for each format version."""

import json
import shutil
import tempfile
from pathlib import Path

import trimesh

import farfield
from farfield.catalog.container import FORMAT_VERSION
from tests.support.everything import DECLARATION, DRAWN, camera_on, options_for, write_tile

SIZE = 96, 72


def heights_seen(scene, name):
    """The mean height in each of 8 x 6 blocks of the picture; None where it is nearly all sky."""
    with farfield.Renderer(scene, SIZE, **options_for(name), without="shadows") as renderer:
        frame = renderer.render(camera_on(name))
    assert frame.stats["nodes"][name] > 0
    blocks = frame.xyz[..., 2].reshape(6, 12, 8, 12).swapaxes(1, 2).reshape(48, -1)
    seen = [block[block == block] for block in blocks]
    return [round(float(each.mean()), 2) if len(each) > 8 else None for each in seen]


def freeze(folder):
    with tempfile.TemporaryDirectory() as name:
        write_tile(Path(name), 0)
        # The generated plants take megabytes.
        crown = trimesh.creation.box((4, 4, 4)).apply_translation((0, 5, 0))
        trunk = trimesh.creation.box((0.4, 3, 0.4)).apply_translation((0, 1.5, 0))
        trimesh.Scene([crown, trunk]).export(Path(name, "tree.glb"))
        own_model = 'kind = "plants", models = { tree = "tree.glb" }, default = "tree"'
        declaration = DECLARATION.replace('kind = "plants"', own_model).replace(
            'kind = "vegetation"', 'kind = "vegetation", billboards = [3]'
        )
        Path(name, "scene.toml").write_text(declaration)
        scene = farfield.build(Path(name, "scene.toml"), jobs=1)
        (folder / "scene.data").mkdir(parents=True)
        for file in [scene.path, *Path(name).glob("scene.data/*.h5")]:
            shutil.copy(file, folder / file.relative_to(name))
        expected = {
            "representations": scene.info()["representations"],
            "heights": {name: heights_seen(scene, name) for name in DRAWN},
        }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    freeze(Path(__file__).with_name(f"format-{FORMAT_VERSION}"))
