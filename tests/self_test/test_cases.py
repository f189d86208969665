"""The self-test's cases draw everything, and its tolerance lets nothing go missing."""

from pathlib import Path

import numpy as np
import pytest

import farfield
from farfield.render.canvas import Canvas
from farfield.render.mesh.draw import MeshPass
from farfield.render.points.draw import PointsPass
from farfield.render.terrain.draw import TerrainPass
from farfield.self_test.cases import CASES
from farfield.self_test.comparison import difference, reference
from farfield.self_test.worker import draw, judge
from tests.support.gpus import pretend_gpu

SHADERS = Path(farfield.__file__).with_name("spirv")
GROUND = {"layers": "terrain"}
OMISSIONS = [
    *((name, GROUND) for name in ("mesh", "points-and-planes", "billboards", "slices", "canopy")),
    *((name, GROUND) for name in ("relief", "voxels", "lightfield-lta", "lightfield-pcf")),
    *((name, {"without": "shadows"}) for name in ("shadows", "points-and-planes", "slices")),
    ("mesh", {"look": {"mesh.facades": False}}),
    ("highlight", {"highlight": None}),
    ("hide", {"hide": "height > 10.5"}),
    ("sea-and-sky", {"sea_level": None}),
    ("sea-and-sky", {"with_": "smoothing"}),
    ("supersampled-map", {"layers": "terrain,mesh,textured,reconstruction,vegetation"}),
    *(("vectors", {"layers": f"terrain,mesh,{two}"}) for two in ("fields,paths", "fields,wires")),
    *(("overlays", {"layers": f"terrain,{one}"}) for one in ("depth", "cover")),
    ("contours", {"look": {"terrain.color_by": "height"}}),
    ("print", {"quality": "normal"}),
]


def apart(name, **changes):
    drawn = draw(CASES[name]._replace(options=CASES[name].options | changes), "auto")
    return difference(reference(name, software=drawn.software), drawn.picture)


def test_on_a_gpus_paths_the_cases_are_right_and_use_every_shader(monkeypatch, tmp_path):
    pretend_gpu(monkeypatch)
    monkeypatch.setenv("FARFIELD_RASTERISER", "compute")  # the references are by the other
    used, add = set(), Canvas.add

    def noting(canvas, drawing, *arguments, **keywords):
        if not canvas.shadow:
            used.update(f"{getattr(drawing, part)}.{part}" for part in ("shape", "mask", "surface"))
        return add(canvas, drawing, *arguments, **keywords)

    monkeypatch.setattr(Canvas, "add", noting)
    verdicts = [judge(name, "compute", "auto", tmp_path) for name in CASES]
    assert [each for each in verdicts if each.status != "ok"] == []
    sources = {path.relative_to(SHADERS).as_posix() for path in SHADERS.glob("*/*.*.glsl")}
    of_kinds = {name.removesuffix(".glsl") for name in sources if not name.startswith("frame/")}
    assert used - {"None.mask"} == of_kinds


@pytest.mark.parametrize(("name", "changes"), OMISSIONS, ids=str)
def test_something_that_is_not_drawn_is_noticed(name, changes):
    assert apart(name, **changes) > 1


@pytest.mark.parametrize(
    ("name", "kind", "pool"),
    [
        ("terrain", TerrainPass, b"colour"),
        ("textured-mesh", MeshPass, b"mesh_atlas"),
        ("points-and-planes", PointsPass, b"point_color"),
    ],
)
def test_a_texture_of_one_colour_is_noticed(monkeypatch, name, kind, pool):
    decode = kind.decode

    def plain(self, part, data):
        texels = decode(self, part, data)
        if part["pool"] != pool:
            return texels
        flat = np.ascontiguousarray(texels).reshape(-1).view(np.uint8)
        return np.resize(flat[:8], flat.size).view(texels.dtype).reshape(texels.shape)

    monkeypatch.setattr(kind, "decode", plain)
    assert apart(name) > 1
