"""Meshes and clouds whose offset to map coordinates is in the file or beside it."""

import json
from base64 import b64encode

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import CRS, Geod, Transformer

from farfield.sources.buildings.reader import read_batches
from farfield.sources.crs import LOCAL
from tests.support.cities import BOX_FACES, box_corners
from tests.support.rasters import hills, located, write_raster

ORIGIN = np.array([576_700, 5_188_160, 0])
BLOCK = np.array(box_corners(-15, -10, 30, 20, 8, 160))
WKT = CRS(32615).to_wkt("WKT1_GDAL")
ODM = "WGS84 UTM 15N\n576700 5188160\n1.5 2.5 3.5\n"
PIX4D = "576700.000 5188160.000 0.000"


def metadata(crs, origin):
    body = f"<!--Spatial Reference System--><SRS>{crs}</SRS><SRSOrigin>{origin}</SRSOrigin>"
    return f'<?xml version="1.0"?><ModelMetadata version="1">{body}</ModelMetadata>'


def write_model(path, corners=BLOCK, faces=BOX_FACES, centre=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".obj":
        lines = [f"v {x} {y} {z}" for x, y, z in corners]
        lines += [f"f {' '.join(str(at + 1) for at in face)}" for face in faces]
        path.write_text("\n".join(lines))
        return
    points = np.float32([corners[face[at]] for face in faces for at in (0, 1, 2, 0, 2, 3)])
    document = {
        "asset": {"version": "2.0"},
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}}]}],
        "buffers": [{"uri": f"data:;base64,{b64encode(points).decode()}"}],
        "bufferViews": [{"buffer": 0, "byteLength": points.nbytes}],
        "accessors": [
            {"bufferView": 0, "count": len(points), "componentType": 5126, "type": "VEC3"}
        ],
    }
    if centre is not None:
        document["extensions"] = {"CESIUM_RTC": {"center": list(map(float, centre))}}
        document["extensionsRequired"] = ["CESIUM_RTC"]
    path.write_text(json.dumps(document))


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)


def place(folder, name, others=(), **keys):
    """The lowest and the highest corner in the scene, and what was found."""
    declaration, found = located(
        folder, a={"kind": "buildings", "path": name, **keys}, **dict(others)
    )
    assert not found.problems
    (batch,) = read_batches(declaration.datasets["a"], found.sources["a"][0])
    return batch.bounds()[0], found


def y_up(corners):
    return corners[:, [0, 2, 1]] * (1, 1, -1)


@pytest.mark.parametrize("suffix", [".obj", ".gltf"])
@pytest.mark.parametrize(
    ("stem", "files"),
    [
        ("site_mesh", {"site_offset.xyz": PIX4D, "site_wkt.prj": WKT, "si_offset.xyz": "1 2 3"}),
        ("mesh", {"Site_Offset.XYZ": "576700,0;5188160,0;0,0", "crs.prj": WKT}),
        ("mesh", {"offset.txt": "X: 576700\nY: 5188160\nZ: 0", "mesh.prj": WKT}),
        (
            "2_densification/3d_mesh/p_simplified_3d_mesh",
            {"1_initial/params/p_offset.xyz": PIX4D, "1_initial/params/p_wkt.prj": WKT},
        ),
        ("odm_texturing/odm_textured_model_geo", {"odm_georeferencing/coords.txt": ODM}),
        ("model", {"odm_georeferencing_model_geo.txt": ODM}),
        ("Data/Tile_1/Tile_1", {"metadata.xml": metadata("EPSG:32615", "576700,5188160,0")}),
        ("model", {"metadata.xml": metadata(WKT.replace('"', "&quot;"), "576700,5188160,0")}),
    ],
)
def test_a_mesh_stands_upright_at_the_offset_beside_it(tmp_path, stem, files, suffix):
    write_model(tmp_path / (stem + suffix))
    write_files(tmp_path, files)
    bounds, found = place(tmp_path, stem + suffix)
    assert found.crs == "EPSG:32615"
    assert_allclose(bounds, BLOCK[[0, 6]] + ORIGIN, rtol=0, atol=1e-6)
    assert (found.provenance["a"]["offset"], found.provenance["a"]["offset_basis"]) == (
        ORIGIN.tolist(),
        "stated",
    )
    assert [warning.key[-1] for warning in found.warnings] == ["up"]
    assert found.sources["a"][0].survey.companions
    assert not place(tmp_path, stem + suffix, up="z")[1].warnings


def test_a_centre_in_the_file_alone_beside_others_and_overridden(tmp_path):
    write_model(tmp_path / "a.gltf", BLOCK - (0, 0, 100), centre=ORIGIN + np.array([0, 0, 100]))
    expected = BLOCK[[0, 6]] + ORIGIN
    bounds, found = place(tmp_path, "a.gltf")
    assert (found.crs, bounds.tolist()) == (LOCAL, expected.tolist())
    assert "`offset` [576700, 5188160, 100]" in found.warnings[0].message
    write_raster(tmp_path / "b.tif", hills(9, 9), west=576_700, north=5_188_160, crs="EPSG:32615")
    bounds, found = place(tmp_path, "a.gltf", {"b": {"kind": "elevation", "path": "b.tif"}})
    assert (found.crs, bounds.tolist()) == ("EPSG:32615", expected.tolist())
    assert place(tmp_path, "a.gltf", offset=[0, 0])[0][0].tolist() == [-15, -10, 60]
    assert place(tmp_path, "a.gltf", position=[5, 5, 5])[0][0].tolist() == [-10, -5, 65]


@pytest.mark.parametrize("faces", [BOX_FACES, BOX_FACES[1:2]], ids=["closed", "sheet"])
def test_a_gltf_with_an_offset_keeps_y_up_where_its_shape_says_so(tmp_path, faces):
    write_model(tmp_path / "a.gltf", y_up(BLOCK), faces, ORIGIN)
    bounds, found = place(tmp_path, "a.gltf", crs=32615)
    assert (bounds[1].tolist(), found.warnings) == ((BLOCK[6] + ORIGIN).tolist(), [])


def test_a_geocentric_centre_as_in_3d_tiles(tmp_path):
    to_geocentric = Transformer.from_crs(CRS(32615).to_3d(), 4978).transform
    centre = np.array(to_geocentric(*ORIGIN))
    corners = np.column_stack(to_geocentric(*(BLOCK + ORIGIN).T)) - centre
    write_model(tmp_path / "a.gltf", y_up(corners), centre=centre)
    bounds, found = place(tmp_path, "a.gltf")
    assert (found.crs, found.warnings) == ("EPSG:32615", [])
    assert_allclose(bounds, BLOCK[[0, 6]] + ORIGIN, rtol=0, atol=1e-3)


@pytest.mark.parametrize("stated", [("ENU:46.8,-92.1", "0,0,40"), ("EPSG:4326", "-92.1,46.8,40")])
def test_a_frame_east_north_and_up_of_a_place(tmp_path, stated):
    write_model(tmp_path / "a.obj")
    write_files(tmp_path, {"metadata.xml": metadata(*stated)})
    _, found = place(tmp_path, "a.obj")
    lon, lat, _ = Geod(ellps="WGS84").fwd(-92.1, 46.8, 90, 100)
    expected = *Transformer.from_crs(4326, 32615, always_xy=True).transform(lon, lat), 47
    assert found.crs == "EPSG:32615"
    assert_allclose(found.sources["a"][0].placement.apply([100, 0, 7]), expected, rtol=0, atol=0.01)


def test_an_offset_in_feet_is_scaled_with_the_coordinates(tmp_path):
    write_model(tmp_path / "a.obj")
    wkt = CRS("EPSG:2263+6360").to_wkt("WKT1_GDAL")
    write_files(tmp_path, {"a_offset.xyz": "990000 200000 50", "a_wkt.prj": wkt})
    bounds, found = place(tmp_path, "a.obj")
    x, y = Transformer.from_crs(2263, found.crs).transform(989_985, 199_990)
    assert_allclose(bounds[0], [x, y, 210 * 1200 / 3937], rtol=0, atol=2e-3)


def test_an_offset_is_not_added_twice_nor_to_another_projects_mesh(tmp_path):
    write_files(tmp_path, {"a_offset.xyz": PIX4D})
    write_model(tmp_path / "a.obj", BLOCK + ORIGIN)
    write_model(tmp_path / "b.gltf", y_up(BLOCK))
    assert place(tmp_path, "a.obj")[0].tolist() == (BLOCK[[0, 6]] + ORIGIN).tolist()
    assert not place(tmp_path, "a.obj", crs=32615)[1].sources["a"][0].survey.companions
    assert place(tmp_path, "b.gltf")[0].tolist() == BLOCK[[0, 6]].tolist()


def test_a_cloud_takes_its_offset_and_a_bad_one_is_reported(tmp_path):
    np.savetxt(tmp_path / "site_points.xyz", BLOCK)
    write_files(tmp_path, {"site_offset.xyz": PIX4D, "site_wkt.prj": WKT})
    scan = {"kind": "points", "path": "site_points.xyz"}
    _, found = located(tmp_path, a=scan)
    assert found.sources["a"][0].bounds == (576_685, 5_188_150, 576_715, 5_188_170)
    write_files(tmp_path, {"site_offset.xyz": "unknown"})
    assert "site_offset.xyz does not state" in located(tmp_path, a=scan)[1].warnings[0].message
