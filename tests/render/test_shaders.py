"""Every shipped shader, as SPIRV-Cross reflects and translates it."""

import json
import math
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

from farfield.render.layouts import JOB_BLOCK, SHADER_FOLDER, STRIP, TILE, VIEW_BLOCK, Job
from tests.support.commands import ROOT

SHADERS = sorted([*SHADER_FOLDER.rglob("*.spv"), *(ROOT / "examples").rglob("*.spv")])
# The least that Vulkan 1.3 guarantees, from the table "Required Limits" of its specification.
MAX_VARYING_COMPONENTS, MAX_ATTRIBUTES, MAX_COLOUR_ATTACHMENTS = 64, 16, 4
MAX_SETS, MAX_SAMPLERS, MAX_STORAGE_BUFFERS, MAX_UNIFORM_BUFFERS = 4, 16, 4, 12
MAX_PUSH_BYTES, MAX_UNIFORM_BYTES = 128, 16384
MAX_INVOCATIONS, MAX_WORKGROUP_DEPTH, MAX_SHARED_BYTES = 128, 64, 16384
BUILT_IN_COMPONENTS = 7  # gl_PerVertex, which counts too
LANES_CONSTANT = 5
# `nearest` of include/numbers.glsl. What it reads is a sum near 1.5 * 2^23, so a normal number.
NEAREST = re.compile(
    r"int \w+\(float (\w+)\)\s+\{\s+precise float (\w+) = \1 \+ 12582912\.0;\s+"
    r"float (\w+) = \2;\s+return floatBitsToInt\(\3\) - 1262485504;\s+\}"
)
# `depth_bits` of sprites/samples.glsl, which reads only a normal number too.
DEPTH_BITS = re.compile(r"if \((\w+) > 1\.\d+e-30\)\s+\{\s+\w+ = floatBitsToUint\(\1\);\s+\}")


def name_of(shader):
    return f"{shader.parent.name}/{shader.stem}"


every_shader = pytest.mark.parametrize("shader", SHADERS, ids=name_of)


def cross(shader, *options):
    if not shutil.which("spirv-cross"):
        pytest.skip("spirv-cross is missing; tools/test installs it")
    done = subprocess.run(["spirv-cross", shader, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@cache
def glsl(shader):
    return cross(shader, "--vulkan-semantics")


def shared_bytes(shader):
    words = 0
    for declared in re.findall(r"^shared (.*);", glsl(shader), re.M):
        sides = re.fullmatch(r"(?:u?int|float) \w+((?:\[\d+\])*)", declared)
        assert sides, f"the size of {declared} is not known"
        words += math.prod(map(int, re.findall(r"\d+", sides[1])))
    return 4 * words


def locations(variable, types):
    """How many it takes. Each holds four components, and is not shared."""
    assert all(variable.get("array_size_is_literal", ())), "a constant could make it larger"
    if variable["type"] in types:
        each = sum(locations(member, types) for member in types[variable["type"]]["members"])
    else:
        each = int(columns[1]) if (columns := re.match(r"mat(\d)", variable["type"])) else 1
    return each * math.prod(variable.get("array", ()))


def end_of(member):
    """The byte after a member of a block."""
    if "array" in member:
        return member["offset"] + member["array"][-1] * member["array_stride"]
    count = int(digit[0]) if (digit := re.search(r"\d", member["type"])) else 1
    return member["offset"] + count * member.get("matrix_stride", 4)


@every_shader
def test_it_translates_to_metal(shader):
    assert "main0(" in cross(shader, "--msl", "--msl-version", "20300")


@every_shader
def test_its_interface_is_within_the_guaranteed_limits(shader):
    found = json.loads(cross(shader, "--reflect"))
    types = found.get("types", {})
    inputs, outputs = (
        max((each["location"] + locations(each, types) for each in found.get(key, ())), default=0)
        for key in ("inputs", "outputs")
    )
    (entry,) = found["entryPoints"]
    if entry["mode"] == "comp":
        sides = zip(
            entry["workgroup_size"], entry["workgroup_size_is_spec_constant_id"], strict=True
        )
        size = [
            {LANES_CONSTANT: max(STRIP, TILE)}[side] if by_id else side for side, by_id in sides
        ]
        assert math.prod(size) <= MAX_INVOCATIONS
        assert size[2] <= MAX_WORKGROUP_DEPTH
        assert shared_bytes(shader) <= MAX_SHARED_BYTES
    elif entry["mode"] == "vert":
        assert inputs <= MAX_ATTRIBUTES
        assert 4 * outputs + BUILT_IN_COMPONENTS <= MAX_VARYING_COMPONENTS
    else:
        assert 4 * inputs + BUILT_IN_COMPONENTS <= MAX_VARYING_COMPONENTS
        assert outputs <= MAX_COLOUR_ATTACHMENTS
    for key, most in [
        ("textures", MAX_SAMPLERS),
        ("ssbos", MAX_STORAGE_BUFFERS),
        ("ubos", MAX_UNIFORM_BUFFERS),
    ]:
        assert len(found.get(key, ())) <= most
        assert all(each["set"] < MAX_SETS for each in found.get(key, ()))
    assert all(each["block_size"] <= MAX_UNIFORM_BYTES for each in found.get("ubos", ()))
    for block in found.get("push_constants", ()):
        assert end_of(types[block["type"]]["members"][-1]) <= MAX_PUSH_BYTES


@pytest.mark.parametrize(
    "shader", [each for each in SHADERS if not each.stem.endswith(".shape.comp")], ids=name_of
)
def test_it_takes_no_integer_out_of_a_float(shader):
    """A GPU may flush a denormal or change a NaN in any attribute, varying, buffer or texture.

    Whichever of these carried the bits, only these two functions could get them back. The compute
    rasteriser's set-up uses them to queue its own floats, so a shape is judged as a vertex shader.
    """
    assert not re.findall(
        r"floatBitsTo(?:Int|Uint).*", DEPTH_BITS.sub("", NEAREST.sub("", glsl(shader)))
    )


@pytest.mark.parametrize("block", [JOB_BLOCK, VIEW_BLOCK], ids=["job", "view"])
def test_the_host_lays_a_struct_out_as_the_compiler_does(block):
    types = json.loads(cross(SHADER_FOLDER / "frame" / "sky.comp.spv", "--reflect"))["types"]
    compiled = [
        [member.get("offset") for member in each.get("members", ())] for each in types.values()
    ]
    assert [block.fields[name][1] for name in block.names] in compiled


def test_views_follow_each_other_as_in_an_array_of_the_shaders():
    assert VIEW_BLOCK.itemsize % 16 == 0


def test_a_job_packs_each_field_where_the_shaders_struct_has_it():
    assert Job._fields == JOB_BLOCK.names
    job = Job(*range(1, len(Job._fields) + 1))._replace(target=1 << 40)
    assert np.frombuffer(job.packed(), JOB_BLOCK).tolist() == [job]
