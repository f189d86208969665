import numpy as np
import pytest
import trimesh
from PIL import Image

from farfield.errors import FarfieldError
from farfield.sources.plants.model_files import read_model

OBJ = """mtllib plant.mtl
v -0.1 0 0\nv 0.1 0 0\nv 0 2 0.1\nv -1 2 0\nv 1 2 0\nv 1 4 0.5\nv -1 4 0.5
vt 0 0\nvt 1 0\nvt 1 1\nvt 0 1
usemtl wood
f 1/1 2/2 3/3
usemtl green
f 4/1 5/2 6/3 7/4
"""


def write_obj(folder, leaf="map_Kd leaf.png", text=OBJ):
    folder.mkdir(exist_ok=True)
    (folder / "plant.obj").write_text(text)
    (folder / "plant.mtl").write_text(f"newmtl wood\nKd 0.4 0.2 0.1\nnewmtl green\n{leaf}\n")
    picture = np.full((8, 8, 4), (20, 160, 30, 255), np.uint8)
    picture[:4, :, 3] = 0
    Image.fromarray(picture).save(folder / "leaf.png")
    Image.fromarray(picture[..., :3]).save(folder / "opaque.png")
    Image.fromarray(picture[..., 3]).save(folder / "mask.png")
    return folder / "plant.obj"


@pytest.mark.parametrize(
    "leaf", ["map_Kd leaf.png", "map_Kd C:\\Trees\\LEAF.PNG", "map_Kd opaque.png\nmap_d mask.png"]
)
def test_an_obj_stands_up_with_its_masked_leaves(tmp_path, leaf):
    model, folder = read_model(write_obj(tmp_path, leaf))
    assert model.height == pytest.approx(4)
    wood, green = sorted(model.materials, key=lambda material: material.leaf)
    assert (wood.leaf, green.leaf) == (False, True)
    assert wood.texture[0, 0] == pytest.approx([102, 51, 26, 255], abs=1)
    assert tuple(green.texture[0, 0]) == (20, 160, 30, 255)
    assert green.texture[-1, 0, 3] == 0
    assert model.positions[model.is_leaf, 2].min() == pytest.approx(2)
    assert not folder.missing


def test_a_model_with_z_up_is_not_laid_on_its_side(tmp_path):
    rows = [line.split() for line in OBJ.splitlines()]
    rows = [[*r[:2], str(float(r[3]) - 0.2), r[2]] if r[0] == "v" else r for r in rows]
    model, _ = read_model(write_obj(tmp_path, text="\n".join(map(" ".join, rows))))
    assert model.height == pytest.approx(4)


def test_a_texture_outside_the_models_folder_is_not_read(tmp_path):
    Image.new("RGBA", (8, 8), (255, 0, 255, 255)).save(tmp_path / "private.png")
    model, folder = read_model(write_obj(tmp_path / "model", "map_Kd ../private.png"))
    assert folder.missing == ["../private.png"]
    assert all(tuple(material.texture[0, 0, :3]) != (255, 0, 255) for material in model.materials)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.glb", b"glTF\x02\0\0\0\xff"),
        ("a.gltf", b"[1, 2]"),
        ("a.obj", b""),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 0 1\nf 1 2 3\n"),
        ("a.obj", b"v 0 0 0\nv 1 nan 0\nv 0 1 1\nf 1 2 3\n"),
        ("a.obj", b"v 0 0 0\nv 1 1 0\nv 0 1 1\nf 1 2 9\n"),
    ],
)
def test_a_broken_model_is_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FarfieldError, match=name):
        read_model(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "triangles", "height"),
    [("oak", 13_806, 16), ("pine", 19_872, 22), ("bush", 13_872, 2)],
)
def test_real_models_are_read_with_their_branches(data, name, triangles, height):
    model, _ = read_model(data / "trees" / f"{name}.glb")
    assert (len(model.triangles), round(model.height)) == (triangles, height)
    assert [material.leaf for material in model.materials] in ([False, True], [True, False])
    parents = model.branch_parent
    assert (parents < np.arange(len(parents))).all()
    wood = ~model.is_leaf[model.triangles[:, 0]]

    def points(branch):
        return model.positions[model.triangles[wood & (model.triangle_branch == branch)]].reshape(
            -1, 3
        )

    gaps = [
        np.linalg.norm(points(branch)[:, None] - points(parents[branch]), axis=2).min()
        for branch in range(1, len(parents), 5)
    ]
    assert np.quantile(gaps, 0.9) < 0.06 * height


@pytest.mark.parametrize("name", ["tree.obj", "tree.glb", "blender.glb"])
def test_vertex_colours_tell_the_stem_from_the_crown(tmp_path, name):
    stem, crown = trimesh.creation.box((0.5, 4, 0.5)), trimesh.creation.icosphere(1, 3)
    stem.visual.vertex_colors, crown.visual.vertex_colors = (100, 60, 20), (30, 140, 30)
    tree = stem.apply_translation((0, 2, 0)) + crown.apply_translation((0, 7.1, 0))
    if name == "blender.glb":  # It writes a white material too.
        colours = tree.visual.vertex_colors
        tree.visual = trimesh.visual.TextureVisuals(material=trimesh.visual.material.PBRMaterial())
        tree.visual.vertex_attributes["color"] = colours
    tree.export(tmp_path / name)
    model, _ = read_model(tmp_path / name)
    colours = np.array([material.texture[0, 0, :3] for material in model.materials])
    expected = np.where(model.positions[:, 2:] > 4.05, (30, 140, 30), (100, 60, 20)) / 255
    expected **= 1 if name == "tree.obj" else 1 / 2.2
    assert colours[model.vertex_material] == pytest.approx(255 * expected, abs=2)


def test_many_parts_of_one_colour_are_one_material(tmp_path):
    parts = [trimesh.creation.box().apply_translation((0, n, 0)) for n in range(40)]
    trimesh.Scene(parts).export(tmp_path / "tree.glb")
    assert len(read_model(tmp_path / "tree.glb")[0].materials) == 1


def test_an_obj_in_a_legacy_encoding_finds_its_texture(tmp_path):
    path = write_obj(tmp_path)
    (tmp_path / "leaf.png").rename(tmp_path / "Blätter.png")
    (tmp_path / "plant.mtl").write_bytes("newmtl green\r\nmap_Kd Blätter.png\r\n".encode("cp1252"))
    path.write_text(OBJ, "utf-16")
    assert list(read_model(path)[1].found) == ["plant.mtl", "Blätter.png"]


def test_a_texture_that_is_no_image_is_reported(tmp_path):
    path = write_obj(tmp_path)
    (tmp_path / "leaf.png").write_text("not an image")
    assert read_model(path)[1].missing == ["leaf.png"]
