import numpy as np
import pyogrio
import pytest
import trimesh
from PIL import Image

from farfield.catalog.reading import read_declaration
from farfield.catalog.semantics.filters import parse_filter
from farfield.processing.init import write_declaration
from farfield.processing.validate import validate
from tests.support.rasters import NORTH, WEST, write_raster

PLACES = [(9.001, 50.551), (9.002, 50.552)]
PICTURE = np.random.default_rng(0).integers(0, 255, (40, 40, 3), np.uint8)


def declared(folder, *files):
    path = write_declaration(files, folder / "scene.toml")
    result = validate(path)
    assert not result.errors
    return read_declaration(path), str(result.warnings)


def gpx_points(tag):
    return "".join(f'<{tag} lon="{lon}" lat="{lat}"/>' for lon, lat in PLACES)


GPX = {
    "waypoints": gpx_points("wpt"),
    "routes": f"<rte>{gpx_points('rtept')}</rte>",
    "tracks": f"<trk><trkseg>{gpx_points('trkpt')}</trkseg></trk>",
}


def layers_to_pick(declaration):
    picked = [each for each in declaration.representations.values() if each.kind == "semantics"]
    return [declaration.datasets[each.features].layer for each in picked]


@pytest.mark.parametrize("parts", [["tracks"], ["routes"], ["waypoints"], list(GPX)])
def test_each_part_of_a_gpx_file_can_be_picked(tmp_path, parts):
    path = tmp_path / "hike.gpx"
    start = '<gpx version="1.1" creator="a" xmlns="http://www.topografix.com/GPX/1/1">'
    path.write_text(f'<?xml version="1.0"?>{start}{"".join(map(GPX.get, parts))}</gpx>')
    assert layers_to_pick(declared(tmp_path, path)[0]) == (parts if parts[1:] else [None])


def test_each_kml_folder_that_holds_something_can_be_picked(tmp_path):
    places = [f"{lon},{lat}" for lon, lat in PLACES]
    marks = {
        "Empty": "",
        "Huts": f"<Placemark><Point><coordinates>{places[0]}</coordinates></Point></Placemark>",
        "Ways": "<Placemark><LineString>"
        f"<coordinates>{' '.join(places)}</coordinates></LineString></Placemark>",
    }
    folders = "".join(f"<Folder><name>{name}</name>{text}</Folder>" for name, text in marks.items())
    path = tmp_path / "tour.kml"
    path.write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'
    )
    assert layers_to_pick(declared(tmp_path, path)[0]) == ["Huts", "Ways"]


@pytest.mark.parametrize(("tag", "kind"), [("building", "buildings"), ("landuse", "features")])
def test_an_osm_extract_is_buildings_only_if_it_has_some(tmp_path, tag, kind):
    corners = [(0, 0), (2, 0), (2, 1), (0, 1)]
    nodes = "".join(
        f'<node id="{n}" lon="9.000{x}" lat="50.550{y}"/>' for n, (x, y) in enumerate(corners, 1)
    )
    refs = "".join(f'<nd ref="{n}"/>' for n in (1, 2, 3, 4, 1))
    way = f'<way id="9">{refs}<tag k="{tag}" v="residential"/></way>'
    (tmp_path / "map.osm").write_text(f'<?xml version="1.0"?><osm version="0.6">{nodes}{way}</osm>')
    assert declared(tmp_path, tmp_path / "map.osm")[0].datasets["map"].kind == kind


def test_a_converted_osm_extract_gives_its_roads_water_and_green(tmp_path):
    tags = "building=yes", "natural=water", "leisure=park", "landuse=retail", "highway=primary"
    nodes = ways = ""
    for place, (key, value) in enumerate(tag.split("=") for tag in tags):
        ids = [4 * place + n for n in (1, 2, 3, 4)]
        for n, (x, y) in zip(ids, [(0, 0), (8, 0), (8, 5), (0, 5)], strict=True):
            nodes += f'<node id="{n}" lon="9.00{place}{x}" lat="50.550{y}"/>'
        refs = "".join(f'<nd ref="{n}"/>' for n in [*ids, ids[0]])
        ways += f'<way id="{place + 1}">{refs}<tag k="{key}" v="{value}"/></way>'
    path = tmp_path / "map.osm"
    path.write_text(f'<?xml version="1.0"?><osm version="0.6">{nodes}{ways}</osm>')
    for layer in "multipolygons", "lines":  # As ogr2ogr converts it.
        meta, _, shapes, columns = pyogrio.raw.read(path, layer)
        keys = {"layer": layer, "geometry_type": meta["geometry_type"], "crs": meta["crs"]}
        pyogrio.raw.write(tmp_path / "map.gpkg", shapes, columns, meta["fields"], **keys)
    layers = declared(tmp_path, tmp_path / "map.gpkg")[0].representations.values()
    areas, roads = (each for each in layers if each.kind == "vectors")
    passes = parse_filter(areas.filter)
    assert [bool(passes(dict([tag.split("=")]))) for tag in tags[:4]] == [False, True, True, False]
    assert areas.on == roads.on == ["ground"] and areas.ground_cover and roads.ground_cover
    assert not validate(tmp_path / "scene.toml").errors


def test_level_ground_lies_under_every_point(tmp_path):
    xyz = np.random.default_rng(0).uniform(
        (WEST, NORTH - 40, 150), (WEST + 40, NORTH, 160), (500, 3)
    )
    xyz[77, 2] = 141.5
    np.savetxt(tmp_path / "cloud.xyz", xyz, "%.2f")
    write_raster(tmp_path / "photo.tif", PICTURE)
    assert 141 < declared(tmp_path, tmp_path)[0].datasets["ground_heights"].z_offset < 141.5


@pytest.mark.parametrize("encoding", ["ascii", "binary"])
def test_the_faces_of_a_ply_file_are_not_dropped_in_silence(tmp_path, encoding):
    box = trimesh.creation.box((10, 8, 6))
    box.export(tmp_path / "mesh.ply", encoding=encoding)
    assert declared(tmp_path, tmp_path / "mesh.ply")[0].datasets["mesh"].kind == "photogrammetry"
    (tmp_path / "scene.toml").unlink()
    trimesh.PointCloud(box.vertices).export(tmp_path / "cloud.ply", encoding=encoding)
    assert declared(tmp_path, tmp_path / "cloud.ply")[0].datasets["cloud"].kind == "points"


def test_the_texture_of_a_ply_mesh_is_not_draped(tmp_path):
    text = trimesh.creation.box().export(file_type="ply", encoding="ascii")
    named = text.replace(b"element", b"comment TextureFile a wall.png\nelement", 1)
    (tmp_path / "house.ply").write_bytes(named)
    Image.fromarray(PICTURE).save(tmp_path / "a wall.png")
    declaration, _ = declared(tmp_path, tmp_path / "house.ply", tmp_path / "a wall.png")
    assert list(declaration.datasets) == ["house"]
    assert declaration.datasets["house"].kind == "photogrammetry"
