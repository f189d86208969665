"""The Vulkan layer works as part of another program."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import farfield
from farfield.folders import cache_folder

PACKAGE = Path(farfield.__file__).parent
ERRORS = "".join(f"class {name}Error(Exception): ...\n" for name in ("Farfield", "Device", "Usage"))
FOLDERS = f"from pathlib import Path\ndef cache_folder(): return Path({str(cache_folder())!r})\n"
# One shader is named in the folder, and one by its path. They draw textured, tinted triangles.
PROGRAM = """
import sys
from pathlib import Path

sys.modules["farfield"] = None  # so that importing it fails

import numpy as np

from other.vk import swapchain
from other.vk.api import NULL, VK
from other.vk.commands import Commands, Slice
from other.vk.device import Device
from other.vk.memory import COLOUR_TARGET, NEAREST, Buffer, Image
from other.vk.pipelines import Bindings, Pipelines, Program, Texture, Variant, VertexInput
from other.vk.uploads import upload

device, rgba, size = Device(), "R8G8B8A8_UNORM", (8, 4)
pipelines, commands = Pipelines(device, Path("shaders")), Commands(device, 1024)
texture, target = Image(device, rgba, size), Image(device, rgba, size, COLOUR_TARGET)
upload(texture, [np.load("texels.npy")])
bindings = Bindings(pipelines, [Texture(texture, NEAREST)])
corners = [(0, 0, 0, 0, -1), (16, 0, 2, 0, -1), (0, 8, 0, 2, -1)]
vertices = Buffer(device, 60)
upload(vertices, np.array(corners, "f4,f4,f4,f4,i4"))
inputs = (VertexInput(("R32G32_SFLOAT", "R32G32_SFLOAT", rgba)),)
program, sets = Program("panel.vert", Path("panel.frag"), inputs), (bindings.types,)
pixels = Buffer(device, 128, "read")

vk, handle, layout = device.vk, commands.begin().handle, pipelines.layout(sets)
with commands.rendering(target, None, (0, 0, *size), load="CLEAR"):
    graphics = VK.PIPELINE_BIND_POINT_GRAPHICS
    vk.CmdBindPipeline(handle, graphics, pipelines.pipeline(program, Variant(rgba, None), sets))
    vk.CmdBindDescriptorSets(handle, graphics, layout, 0, 1, [bindings.handle], 0, NULL)
    commands.push(layout, np.float32([0, 0, *size]).tobytes())
    vk.CmdBindVertexBuffers(handle, 0, 1, [vertices.handle], [0])
    vk.CmdDraw(handle, 3, 1, 0, 0)
commands.read_back(target, Slice(pixels))
commands.finish()
np.save("drawn.npy", pixels.read().reshape(4, 8, 4))
device.close()
"""


def test_a_copy_under_another_name_draws_without_farfield(tmp_path):
    (copy := tmp_path / "other" / "vk").mkdir(parents=True)
    for source in (*PACKAGE.glob("vk/*.py"), PACKAGE / "atomic.py"):
        if source.name != "settings.py":  # a re-export for the tests of release 1
            text = source.read_text().replace("from farfield.", "from other.")
            (copy.parent / source.relative_to(PACKAGE)).write_text(text)
    (copy.parent / "errors.py").write_text(ERRORS)
    (copy.parent / "folders.py").write_text(FOLDERS)
    (tmp_path / "shaders").mkdir()
    shutil.copy(PACKAGE / "spirv" / "panel.vert.spv", tmp_path / "shaders")
    shutil.copy(PACKAGE / "spirv" / "panel.frag.spv", tmp_path)
    texels = np.random.default_rng(0).integers(256, size=(4, 8, 4), dtype=np.uint8)
    np.save(tmp_path / "texels.npy", texels)
    (tmp_path / "program.py").write_text(PROGRAM)

    subprocess.run([sys.executable, "program.py"], cwd=tmp_path, check=True)

    assert np.array_equal(np.load(tmp_path / "drawn.npy"), texels)
