import json

import numpy as np
import pytest
from PIL import Image

from farfield.sources.buildings import collector
from farfield.sources.buildings.batch import SurfaceType
from tests.support.cities import (
    Refused,
    X,
    Y,
    areas,
    box_corners,
    box_rings,
    read,
    solid,
    volume,
    write_cityjson,
)


def building(*geometry, **more):
    return {"type": "Building", "geometry": list(geometry), **more}


def surfaces(rings):
    return {"type": "MultiSurface", "lod": "2", "boundaries": rings}


def test_every_version_and_a_sequence_give_the_same_box(tmp_path):
    transform = {"scale": [0.01] * 3, "translate": [X, Y, 0]}
    whole = np.round((np.array(box_corners()) - (X, Y, 0)) * 100).astype(int).tolist()
    old = {"version": "1.0", "metadata": {"referenceSystem": "urn:ogc:def:crs:EPSG::32632"}}
    paths = [
        write_cityjson(tmp_path / "a.json", {"a": building(solid(lod=1))}, box_corners(), **old),
        write_cityjson(tmp_path / "b.json", {"a": building(solid())}, whole, transform=transform),
        write_cityjson(tmp_path / "c.jsonl", {}, [], transform=transform),
    ]
    feature = {
        "type": "CityJSONFeature",
        "CityObjects": {"a": building(solid())},
        "vertices": whole,
    }
    paths[2].write_text(f"{paths[2].read_text()}\r\n{json.dumps(feature)}\r\n\r\n")
    paths[0].write_text("\ufeff" + json.dumps(json.loads(paths[0].read_text()), indent=1), "utf-8")
    for path in paths:
        batch, warnings = read(path)
        assert batch.bounds().tolist() == [[[X, Y, 0], [X + 10, Y + 8, 6]]]
        assert (volume(batch.triangles.corners), warnings) == (pytest.approx(480), "")
        assert np.bincount(batch.triangles.surface).tolist() == [8, 2, 2]


@pytest.mark.parametrize(("lod", "height"), [(None, 9), (2, 9), (1, 7), (1.2, 5), (3, 9), (0, 5)])
def test_one_level_of_detail_is_read(tmp_path, lod, height):
    vertices = [corner for top in (5, 9, 7) for corner in box_corners(height=top)]
    objects = {"a": building(solid(0, "1.2"), solid(8, "2.2"), solid(16, "1.3"))}
    batch, _ = read(write_cityjson(tmp_path / "a.json", objects, vertices), lod=lod)
    assert volume(batch.triangles.corners) == pytest.approx(80 * height)


def test_parts_replace_their_buildings_coarser_level(tmp_path):
    vertices = box_corners(width=20) + box_corners(height=4) + box_corners(X + 10, height=9)
    objects = {
        "east": {"type": "BuildingPart", "parents": ["a"], "geometry": [solid(16, "2")]},
        "a": building(solid(0, "1"), children=["west", "east"], attributes={"use": "school"}),
        "west": {"type": "BuildingPart", "geometry": [solid(8, "2")]},
        "group": {"type": "CityObjectGroup", "children": ["a"]},
    }
    path = write_cityjson(tmp_path / "a.json", objects, vertices)
    batch, _ = read(path)
    assert batch.objects.ids.tolist() == ["a", "east", "west"]
    assert batch.objects.parent.tolist() == [-1, 0, 0]
    assert batch.objects.attributes[0] == {"use": "school"}
    assert volume(batch.triangles.corners) == pytest.approx(80 * 13)
    assert volume(read(path, lod=1)[0].triangles.corners) == pytest.approx(160 * 6)


def test_level_zero_is_extruded(tmp_path):
    outline = {"type": "MultiSurface", "lod": "0", "boundaries": box_rings()[:1]}
    objects = {"a": building(outline, attributes={"measuredHeight": "12,5"})}
    batch, _ = read(write_cityjson(tmp_path / "a.json", objects, box_corners(z=40)))
    assert batch.bounds()[0, :, 2].tolist() == [40, 52.5]


def test_templates_are_placed_by_their_matrix(tmp_path):
    turned = [0, -2, 0, 0, 2, 0, 0, 0, 0, 0, 3, 1, 0, 0, 0, 1]
    instance = {"type": "GeometryInstance", "template": 0, "transformationMatrix": turned}
    objects = {name: building(instance | {"boundaries": [at]}) for at, name in enumerate("ab")}
    templates = {"templates": [solid()], "vertices-templates": box_corners(0, 0)}
    anchors = [[X, Y, 5], [X + 100, Y, 0]]
    path = write_cityjson(
        tmp_path / "a.json", objects, anchors, **{"geometry-templates": templates}
    )
    bounds = read(path)[0].bounds() - (X, Y, 0)
    assert bounds.tolist() == [[[-16, 0, 6], [0, 20, 24]], [[84, 0, 1], [100, 20, 19]]]


@pytest.mark.parametrize("turned", [[2], [1, 4], range(6)])
def test_wrong_winding_is_repaired(tmp_path, turned):
    rings = [[face[0][::-1]] if at in turned else face for at, face in enumerate(box_rings())]
    path = write_cityjson(tmp_path / "a.json", {"a": building(surfaces(rings))}, box_corners())
    batch, warnings = read(path)
    assert volume(batch.triangles.corners) == pytest.approx(480)
    assert not batch.triangles.two_sided.any()
    assert f"wrong way, repaired: {len(turned)} (a)" in warnings


def test_only_a_shell_that_can_be_seen_into_is_two_sided(tmp_path):
    objects = {
        "floorless": building(surfaces(box_rings()[1:])),
        "open": building(surfaces(box_rings(8)[:5])),
    }
    triangles = read(
        write_cityjson(tmp_path / "a.json", objects, box_corners() + box_corners(X + 20))
    )[0].triangles
    assert (triangles.two_sided == (triangles.owner == 1)).all()


def test_holes_warps_repeats_and_duplicates(tmp_path):
    vertices = box_corners() + box_corners(X + 2, Y + 2, 3, 2)[4:] + box_corners(X + 20)
    vertices[19][2] += 1
    holed, untidy = box_rings(), box_rings(12)
    holed[1].append([8, 9, 10, 11])
    untidy[2][0] = [12, 12, 13, 17, 17, 16, 12]
    objects = {
        "holed": building(surfaces(holed)),
        "untidy": building(surfaces(untidy + untidy[4:5])),
    }
    batch, warnings = read(write_cityjson(tmp_path / "a.json", objects, vertices))
    triangles = batch.triangles
    roof = (triangles.owner == 0) & (triangles.surface == SurfaceType.ROOF)
    assert areas(triangles.corners[roof]).sum() == pytest.approx(74)
    assert (triangles.owner == 1).sum() == 12
    assert "repeated vertices, repaired: 1 (untidy)" in warnings
    assert "not planar, split into triangles: 1 (untidy)" in warnings


@pytest.mark.parametrize(
    "face",
    [
        [[0, 1, 99]],
        [[0, 1, -1]],
        [[0, 1]],
        [[]],
        [],
        [[0, 0, 0]],
        [[0, "1", 2]],
        [[0, 1, 3, 2]],
        7,
        [[0, 1, 8]],
    ],
)
def test_one_broken_face_is_counted_and_the_rest_is_read(tmp_path, face):
    objects = {"a": building(surfaces([*box_rings(), face]))}
    vertices = [*box_corners(), [X, Y, float("nan")]]
    batch, warnings = read(write_cityjson(tmp_path / "a.json", objects, vertices))
    assert volume(batch.triangles.corners) == pytest.approx(480)
    assert warnings == "broken faces, left out: 1 (a)"


def test_surface_types_and_materials_are_kept(tmp_path):
    kinds = [{"type": "Window"}, {"type": "RoofSurface"}]
    geometry = solid(
        semantics={"surfaces": kinds, "values": [[None, 1, 0, None, None, None]]},
        material={"day": {"values": [[None, 0, None, None, None, None]]}, "heat": {"value": 1}},
    )
    materials = {"materials": [{"diffuseColor": [1, 0, 0]}, {"diffuseColor": [0, 0.2, 1]}]}
    path = write_cityjson(
        tmp_path / "a.json", {"a": building(geometry)}, box_corners(), appearance=materials
    )
    triangles = read(path)[0].triangles
    assert (triangles.corners[triangles.surface == SurfaceType.WINDOW, :, 1] == Y).sum() == 6
    assert triangles.color[triangles.surface == SurfaceType.ROOF].tolist() == [[255, 0, 0, 255]] * 2
    assert not triangles.color[triangles.surface != SurfaceType.ROOF].any()
    assert (read(path, theme="heat")[0].triangles.color == (0, 51, 255, 255)).all()


def textured(folder, names):
    values = [[[[at, 0, 1, 2, 3]] if at < len(names) else [[None]] for at in range(6)]]
    appearance = {"textures": [{"image": name} for name in names]}
    appearance["vertices-texture"] = [[0, 0], [1, 0], [1, 1], [0, 1]]
    objects = {"a": building(solid(texture={"photo": {"values": values}}))}
    return write_cityjson(folder / "a.json", objects, box_corners(), appearance=appearance)


def test_textures_are_found_however_their_path_is_written(tmp_path):
    (tmp_path / "Tex").mkdir()
    Image.new("RGB", (4, 4), "red").save(tmp_path / "Tex" / "Wall ä.PNG")
    (tmp_path / "Tex" / "cut.png").write_bytes((tmp_path / "Tex" / "Wall ä.PNG").read_bytes()[:45])
    names = [
        "tex\\wall Ä.png",
        "C:\\old\\Tex\\Wall ä.PNG",
        "./Tex/Wall%20%C3%A4.PNG",
        "Tex/no.png",
        "Tex/cut.png",
    ]
    batch, warnings = read(textured(tmp_path, names))
    assert (batch.triangles.texture >= 0).sum() == 6
    assert len(batch.triangles.texture) == 12
    assert warnings.endswith("drawn plain: 2 (Tex/no.png, Tex/cut.png)")
    assert "\n" not in warnings


def test_a_texture_outside_the_folder_needs_permission(tmp_path):
    Image.new("RGB", (4, 4)).save(tmp_path / "other.png")
    (folder := tmp_path / "model").mkdir()
    path = textured(folder, ["../other.png", str(tmp_path / "other.png")])
    batch, warnings = read(path)
    assert not batch.textures
    assert "`texture_folder`" in warnings
    assert (read(path, texture_folder="..")[0].triangles.texture >= 0).sum() == 4


def test_small_batches_give_the_same_buildings(data, monkeypatch):
    path = data / "formats/cityjson/seq_3dbag.city.jsonl"
    whole = read(path)[0]
    monkeypatch.setattr(collector, "_FULL_POINTS", 1500)
    split = read(path)[0]
    assert split.objects.ids.tolist() == whole.objects.ids.tolist()
    assert np.array_equal(split.bounds(), whole.bounds())


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: text.replace('"vertices"', '"points"'),
        lambda text: text.replace('"CityObjects": {', '"CityObjects": {"b": 3, '),
        lambda text: "",
        lambda text: "[]",
    ],
)
def test_a_damaged_file_is_named(tmp_path, damage):
    path = write_cityjson(tmp_path / "bad.city.json", {"a": building(solid())}, box_corners())
    path.write_text(damage(path.read_text()))
    with pytest.raises(Refused, match=r"bad.city.json: it is"):
        read(path)


def test_indices_with_a_point_and_text_from_windows_are_read(tmp_path):
    item = {"type": "Building", "attributes": {"name": "NAME"}, "geometry": [solid(0.0)]}
    path = write_cityjson(tmp_path / "a.city.json", {"a": item}, box_corners())
    path.write_bytes(path.read_text().replace("NAME", "Rådhus").encode("cp1252"))
    batch, warnings = read(path)
    assert (volume(batch.triangles.corners), warnings) == (pytest.approx(480), "")
    assert batch.objects.attributes[0] == {"name": "Rådhus"}


def test_joined_sequences_keep_their_own_transforms(tmp_path):
    corners = (np.array(box_corners()) - (X, Y, 0)).tolist()
    lines = []
    for name, east in {"a": X, "b": X + 1000}.items():
        transform = {"scale": [1] * 3, "translate": [east, Y, 0]}
        lines.append(write_cityjson(tmp_path / "a.jsonl", {}, [], transform=transform).read_text())
        objects = {name: building(solid())}
        feature = {"type": "CityJSONFeature", "CityObjects": objects, "vertices": corners}
        lines.append(json.dumps(feature))
    (tmp_path / "a.jsonl").write_text("\n".join(lines))
    assert read(tmp_path / "a.jsonl")[0].bounds()[:, 0, 0].tolist() == [X, X + 1000]
