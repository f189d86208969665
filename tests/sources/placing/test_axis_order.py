"""City models and tables whose axes may be in either order."""

import json

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

from farfield.sources.buildings.reader import read_batches
from farfield.sources.locate import locate
from tests.support.cities import BOX_FACES, box_corners, write_cityjson, write_footprints
from tests.support.rasters import digest, hills, located, write_raster

PLACES = {
    "EPSG:4979": ("EPSG:32618", 501_000, 4_511_000),
    "EPSG:4326": ("EPSG:32632", 499_000, 5_600_000),
    "EPSG:6677": ("EPSG:6677", -6_000, -35_000),
}


def write_block(folder, form, name, crs, north_first, faces=BOX_FACES, turn=0):
    """A block of 30 x 20 x 14 m. Returns its dataset, and its corners on the map."""
    projected, x, y = PLACES.get(crs, PLACES["EPSG:4326"])
    corners = np.array(box_corners(x, y, 30, 20, 14, 200), float)
    plan = (corners - corners[0]) @ (1, 1j, 0) * np.exp(1j * turn)
    corners[:, :2] = np.column_stack([x + plan.real, y + plan.imag])
    stated = corners.copy()
    stated.T[:2] = Transformer.from_crs(projected, crs, always_xy=True).transform(*corners.T[:2])
    stated = (stated[:, [1, 0, 2]] if north_first else stated).tolist()
    path = folder / f"block.{form}"
    if form == "json":
        shape = {"type": "MultiSurface", "lod": "1", "boundaries": [[face] for face in faces]}
        objects = {"a": {"type": "Building", "geometry": [shape]}}
        write_cityjson(path, objects, stated, metadata={"referenceSystem": name})
    else:
        rings = (" ".join(str(v) for at in (*face, face[0]) for v in stated[at]) for face in faces)
        polygons = "".join(
            f"<Polygon><LinearRing><posList>{ring}</posList></LinearRing></Polygon>"
            for ring in rings
        )
        member = f"<Building><lod1MultiSurface>{polygons}</lod1MultiSurface></Building>"
        path.write_text(
            f'<CityModel><Envelope srsName="{name}"/>'
            f"<cityObjectMember>{member}</cityObjectMember></CityModel>"
        )
    return {"kind": "buildings", "path": path.name}, corners


def ground(folder, crs):
    projected, x, y = PLACES[crs]
    write_raster(
        folder / "a.tif", hills(8, 8, relief=1), west=x, north=y + 40, pixel=5, crs=projected
    )
    datum = {"vertical_crs": "ellipsoid"} if crs == "EPSG:4979" else {}
    return {"kind": "elevation", "path": "a.tif"} | datum


def assert_at(found, corners):
    assert not found.problems
    expected = [*corners.min(axis=0)[:2], *corners.max(axis=0)[:2]]
    assert_allclose(found.sources["city"][0].bounds, expected, rtol=0, atol=1)


@pytest.mark.parametrize("crs", PLACES)
@pytest.mark.parametrize("form", ["gml", "json"])
@pytest.mark.parametrize("north_first", [False, True])
@pytest.mark.parametrize("witness", ["winding", "no floor", "ground"])
def test_the_order_with_outward_solids_or_on_other_data(tmp_path, crs, form, north_first, witness):
    faces = {
        "winding": BOX_FACES,
        "no floor": BOX_FACES[1:],
        "ground": [face[::-1] for face in BOX_FACES],
    }[witness]
    name = crs.replace("EPSG:", "urn:ogc:def:crs:EPSG::")
    city, corners = write_block(tmp_path, form, name, crs, north_first, faces)
    others = {"a": ground(tmp_path, crs)} if witness == "ground" else {}
    declaration, found = located(tmp_path, city=city, **others)
    assert_at(found, corners)
    order = "north-first" if north_first else "east-first"
    assert found.provenance["city"]["axis_order"] == order
    unusual = north_first != (form == "gml")
    assert [f'`axis_order = "{order}"`' in w.message for w in found.warnings] == [True] * unusual
    assert (
        locate(declaration, tmp_path, ["city"], None, digest).sources["city"]
        == found.sources["city"]
    )
    _, declared = located(tmp_path, city=city | {"axis_order": order}, **others)
    assert_at(declared, corners)
    assert (declared.warnings, declared.provenance["city"]["axis_order_basis"]) == ([], "declared")


@pytest.mark.parametrize("north_first", [False, True])
def test_square_corners_count_for_more_than_the_winding(tmp_path, north_first):
    inwards = [face[::-1] for face in BOX_FACES]
    city, corners = write_block(
        tmp_path, "gml", "EPSG:4979", "EPSG:4979", north_first, inwards, 0.4
    )
    assert_at(located(tmp_path, city=city)[1], corners)


def test_the_key_overrules_all_evidence(tmp_path):
    city, _ = write_block(tmp_path, "gml", "EPSG:4979", "EPSG:4979", north_first=False)
    _, found = located(tmp_path, city=city | {"axis_order": "north-first"})
    assert found.centre == pytest.approx((40.75, -74.988), abs=0.01)


def test_a_guess_without_evidence_is_printed_and_crs84_settles_it(tmp_path):
    city, corners = write_block(tmp_path, "gml", "EPSG:4979", "EPSG:4979", False, BOX_FACES[1:2])
    ((_, message),) = located(tmp_path, city=city)[1].warnings
    assert '`axis_order = "north-first"` is assumed' in message
    _, found = located(tmp_path, city=city | {"crs": "OGC:CRS84"})
    assert_at(found, corners)
    assert not found.warnings


def test_the_area_of_use_comes_before_the_winding(tmp_path):
    inwards = [face[::-1] for face in BOX_FACES]
    city, corners = write_block(tmp_path, "json", "EPSG:4937", "EPSG:4937", True, inwards)
    assert_at(located(tmp_path, city=city)[1], corners)


def test_footprints_with_latitude_first_join_the_ground(tmp_path):
    lon, lat = Transformer.from_crs(32632, 4326, always_xy=True).transform(499_010, 5_600_010)
    write_footprints(tmp_path / "a.gpkg", [shapely.Point(lat, lon).buffer(1e-5)], "EPSG:4326")
    city = {"kind": "buildings", "path": "a.gpkg"}
    _, found = located(tmp_path, city=city, a=ground(tmp_path, "EPSG:4326"))
    assert found.sources["city"][0].bounds[:2] == pytest.approx((499_010, 5_600_010), abs=2)
    assert "`axis_order" in found.warnings[0].message


@pytest.mark.parametrize("north_first", [False, True])
def test_a_template_in_a_model_in_degrees_is_in_metres(tmp_path, north_first):
    city, corners = write_block(tmp_path, "json", "EPSG:4326", "EPSG:4326", north_first)
    document = json.loads((tmp_path / city["path"]).read_text())
    (template,) = document["CityObjects"]["a"]["geometry"]
    document["geometry-templates"] = {
        "templates": [template],
        "vertices-templates": box_corners(0, 0),
    }
    instance = {"type": "GeometryInstance", "template": 0, "boundaries": [0]}
    instance["transformationMatrix"] = np.eye(4).ravel().tolist()
    document["CityObjects"]["b"] = {"type": "Building", "geometry": [instance]}
    (tmp_path / city["path"]).write_text(json.dumps(document))
    declaration, found = located(tmp_path, city=city)
    (batch,) = read_batches(declaration.datasets["city"], found.sources["city"][0])
    assert_allclose(batch.bounds()[1] - corners[0], [[0, 0, 0], [10, 8, 6]], atol=0.05)
