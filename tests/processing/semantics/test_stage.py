"""Reads proxies back without a renderer."""

import numpy as np
import pytest
import shapely

import farfield
from farfield.catalog.semantics.interaction_model import InteractionModel
from farfield.catalog.semantics.payload import FLOORS
from farfield.catalog.semantics.queries import matches, searched
from farfield.errors import FarfieldError
from farfield.processing.build import run_build
from farfield.processing.init import write_declaration
from farfield.render.semantics.records import feature_of
from tests.support.cities import (
    CRS,
    X,
    Y,
    areas,
    box_corners,
    random_town,
    solid,
    volume,
    write_cityjson,
    write_footprints,
)
from tests.support.rasters import write_raster


def built(folder, dataset, heights=None, pixel=1.0):
    datasets, representations = {"it": dataset}, {"info": {"kind": "semantics", "features": "it"}}
    if heights is not None:
        north = Y + len(heights) * pixel
        path = write_raster(
            folder / "z.tif", heights[::-1], west=X, north=north, pixel=pixel, crs=CRS
        )
        datasets["z"] = {"kind": "elevation", "path": path}
        representations["ground"] = {"kind": "terrain", "elevation": "z", "walls": False}
    declaration = farfield.Declaration(datasets=datasets, representations=representations)
    return InteractionModel(farfield.build(declaration, output=folder / "scene.h5", jobs=1), "info")


def features(found):
    listed = [feature_of(match) for match in found]
    return {feature.id: feature for feature in listed}


def test_each_footprint_becomes_one_closed_solid_whichever_tiles_it_crosses(tmp_path):
    shapes, heights = random_town(150, 900)
    path = write_footprints(tmp_path / "town.gpkg", shapes, height=heights, id=np.arange(150))
    declaration = write_declaration([path], tmp_path / "scene.toml")
    scene = farfield.build(
        declaration, "quick" if "quick" in declaration.read_text() else None, jobs=1
    )
    model = InteractionModel(scene, "town_info")
    assert model.entry.nodes > 10
    assert len(matches([model], ["height > 0"])) == 150
    for index, (shape, height) in enumerate(zip(shapes, heights, strict=True)):
        (match,) = matches([model], [str(index)])
        corners = match.address.tile.faces(match.row)["corners"].astype(float)
        assert volume(corners) == pytest.approx(shape.area * height, rel=1e-4)
        assert match.address.tile.extent(match.row)[:, :2].ravel() == pytest.approx(
            shape.bounds, abs=1e-3
        )


def test_a_hilltop_is_not_taken_for_a_building(tmp_path):
    y, x = np.mgrid[:120, :120] - 60.0
    hill = (30 * np.exp(-(x**2 + y**2) / 1500)).astype(np.float32)
    path = write_footprints(tmp_path / "a.gpkg", [shapely.box(X + 50, Y + 50, X + 70, Y + 70)])
    model = built(tmp_path, {"kind": "buildings", "path": path}, hill)
    assert model.entry.info["openings"] == 0
    assert features(matches([model], ["1"]))["1"].position[2] == pytest.approx(29, abs=0.7)


@pytest.mark.parametrize("slope", [0.0, 0.25, 0.8])
@pytest.mark.parametrize("house", [0.0, 12.0])
def test_the_ground_under_a_house_follows_any_slope(tmp_path, slope, house):
    y, x = np.mgrid[:100, :100] + 0.5
    heights = slope * (x - 50) + np.where((abs(x - 50) < 5) & (abs(y - 50) < 5), house, 0)
    path = write_footprints(tmp_path / "a.gpkg", [shapely.box(X + 45, Y + 45, X + 55, Y + 55)])
    model = built(tmp_path, {"kind": "buildings", "path": path}, heights.astype(np.float32))
    (match,) = matches([model], ["1"])
    x, _, z = match.address.tile.table(FLOORS)["corners"].T
    assert (x.size > 0) == (house > 0)
    assert z == pytest.approx(slope * (x - 50), abs=0.2)


def test_parents_may_follow_their_parts_be_absent_or_form_a_circle(tmp_path):
    shapes = [shapely.Point(X + 300 * index, Y) for index in range(5)]
    ids, parents = ["a", "b", "c", "d", "e"], ["b", "ward", "d", "c", ""]
    path = write_footprints(tmp_path / "poles.gpkg", [*shapes[:4], None], id=ids, within=parents)
    model = built(tmp_path, {"kind": "features", "path": path, "parent": "within", "radius": 2})
    found = features(matches([model], ["a,c,ward"]))
    assert (found["a"].parents, found["c"].parents) == (("b", "ward"), ())
    assert np.array(found["ward"].bounds)[[0, 3]] == pytest.approx([X - 2, X + 302])
    assert "circle" in model.entry.warnings[0]
    assert "no geometry, left out: 1 (e)" in model.entry.warnings[1]
    assert list(features(searched([model], "WAR"))) == ["ward"]


def test_odd_text_survives(tmp_path):
    names = ['東京 }],\n["', "a,b", "x = 1#2"]
    shapes = [shapely.box(X + 9 * i, Y, X + 9 * i + 5, Y + 5) for i in range(3)]
    path = write_footprints(tmp_path / "odd.gpkg", shapes, id=names)
    model = built(tmp_path, {"kind": "features", "path": path})
    assert [each.attributes["id"] for each in features(matches([model], names)).values()] == names


def test_a_missing_column_or_key_is_named(tmp_path):
    path = write_footprints(tmp_path / "a.gpkg", [shapely.box(X, Y, X + 5, Y + 5)], owner=["me"])
    with pytest.raises(FarfieldError, match=r"a\.gpkg.*ownr"):
        built(tmp_path, {"kind": "features", "path": path, "id": "ownr"})
    (tmp_path / "scene.toml").write_text('[representations.info]\nkind = "semantics"\n')
    with pytest.raises(FarfieldError, match="'features' is missing"):
        run_build(tmp_path / "scene.toml")


def test_init_does_not_extrude_roads_and_water(data, tmp_path):
    files = [data / f"delft/bgt_{name}.sqlite" for name in ("pand", "wegdeel", "waterdeel")]
    text = write_declaration(files, tmp_path / "scene.toml").read_text()
    assert text.count('\nkind = "mesh"') == 1
    assert text.count('\nkind = "features"') >= 1
    assert text.count('\nkind = "semantics"') >= 2


def test_a_city_model_is_fitted_to_a_surface_model(tmp_path):
    heights = np.full((60, 60), 20, np.float32)
    heights[20:28, 20:30] = 29
    house = {"type": "Building", "geometry": [solid()]}
    path = write_cityjson(
        tmp_path / "a.city.json", {"house": house}, box_corners(X + 20, Y + 20, z=20)
    )
    model = built(tmp_path, {"kind": "buildings", "path": path}, heights)
    (match,) = matches([model], ["house"])
    assert match.address.tile.extent(match.row)[:, 2] == pytest.approx([20, 29], abs=0.05)
    floors = match.address.tile.table(FLOORS)["corners"]
    assert floors[..., 2] == pytest.approx(20, abs=0.05)
    assert areas(floors.astype(float)).sum() == pytest.approx(14 * 12, rel=0.02)


@pytest.mark.parametrize(("raster", "meshes"), [("dsm", 0), ("dtm", 1)])
def test_init_stands_no_mesh_on_a_surface_model(data, tmp_path, raster, meshes):
    files = [data / f"delft/{raster}_50cm.tif", data / "delft/bgt_pand.sqlite"]
    declaration = write_declaration(files, tmp_path / "scene.toml")
    assert declaration.read_text().count('\nkind = "mesh"') == meshes
    assert declaration.read_text().count('\nkind = "semantics"') == 1
    assert not farfield.validate(declaration).problems


def test_a_roof_with_no_ground_points_around_it_is_not_taken_for_the_ground(tmp_path):
    roof = np.random.default_rng(0).uniform((X, Y, 30), (X + 8, Y + 8, 30.1), (500, 3))
    np.savetxt(tmp_path / "roof.xyz", roof, "%.3f")
    path = write_footprints(tmp_path / "a.gpkg", [shapely.box(X, Y, X + 8, Y + 8)])
    declaration = farfield.Declaration(
        datasets={
            "it": {"kind": "buildings", "path": path},
            "scan": {"kind": "points", "path": tmp_path / "roof.xyz", "crs": CRS},
        },
        representations={"info": {"kind": "semantics", "features": "it", "points": "scan"}},
    )
    model = InteractionModel(
        farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1), "info"
    )
    (match,) = matches([model], ["1"])
    proxy = match.address.tile.features[match.row]
    assert np.isnan(proxy["ground"])
    assert proxy["low"][2] < 0 < 31 < proxy["high"][2]
