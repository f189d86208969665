"""Each limit of docs/reference/limits.md, and what a source file may not reach."""

import gzip
import http.server
import json
import struct
import threading
import zipfile
import zlib

import pytest
import rasterio
import trimesh

import farfield
from tests.sources.buildings.test_citygml import building, polygons, solid, write
from tests.sources.buildings.test_models import obj_box
from tests.support.cities import CRS, X, Y, box_corners, read, write_cityjson
from tests.support.commands import python
from tests.support.rasters import hills, write_raster

CAPPED = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import farfield
found = {}
for path in pathlib.Path(sys.argv[1]).glob("*/scene.*"):
    found[path.parent.name] = " ".join(map(str, farfield.validate(path, deep=True).errors))
print(json.dumps(found))
"""


def declare(path, kind, keys=""):
    declaration = path.with_name("scene.toml")
    declaration.write_text(f'[datasets.a]\nkind = "{kind}"\npath = "{path.name}"\n{keys}')
    return declaration


def errors_of(path, kind):
    errors = farfield.validate(declare(path, kind), deep=True).errors
    return " ".join(error.message for error in errors if error.key != "representations")


def write_vrt(path, *members, side=4):
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename></SimpleSource>'
        for name in members
    )
    path.write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}">'
        f'<VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )
    return path


def gltf_document():
    packed = trimesh.exchange.gltf.export_gltf(trimesh.creation.box().scene(), embed_buffers=True)
    return json.loads(packed["model.gltf"])


def yaml_aliases(folder):
    levels = (f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 10)}]\n" for n in range(12))
    (folder / "scene.yaml").write_text("k0: &k0 x\n" + "".join(levels))


def deep_declaration(folder):
    (folder / "scene.toml").write_text("a = " + "[" * 100_000)


def long_declaration(folder):
    (folder / "scene.toml").write_text("# x\n" * 1_100_000)


def gzip_ratio(folder):
    (folder / "a.asc.gz").write_bytes(gzip.compress(bytes(1 << 24)) * 1000)
    declare(folder / "a.asc.gz", "elevation")


def zip_ratio(folder):
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr("a.geojson", "{}")
        archive.infolist()[0].file_size = 1 << 31
    declare(folder / "a.zip", "buildings")


def raster_pixels(folder):
    declare(write_vrt(folder / "a.vrt", side=2_000_000_000), "elevation")


def raster_block(folder):
    size = {"width": 32768, "height": 32768, "blockxsize": 32768, "blockysize": 16384 + 16}
    stored = {"tiled": True, "sparse_ok": True, "compress": "deflate", "crs": CRS}
    place = rasterio.Affine(1, 0, X, 0, -1, Y)
    path = folder / "a.tif"
    rasterio.open(path, "w", count=1, dtype="uint8", transform=place, **size, **stored).close()
    eight_bits, more = (struct.pack("<HHIH", 258, 3, 1, bits) for bits in (8, 32))
    path.write_bytes(path.read_bytes().replace(eight_bits, more))
    declare(path, "elevation")


def grid_samples(folder):
    declare(write_raster(folder / "a.tif", hills(9, 9)), "elevation", "resolution = 1e-6")


def vrt_depth(folder):
    name = write_raster(folder / "a.tif", hills(4, 4)).name
    for level in range(9):
        name = write_vrt(folder / f"{level}.vrt", name).name
    declare(folder / name, "elevation")


def vrt_repeats(folder):
    name = write_raster(folder / "a.tif", hills(4, 4)).name
    for level in range(7):
        name = write_vrt(folder / f"{level}.vrt", *[name] * 20).name
    declare(folder / name, "elevation")


def citygml_links(folder):
    link = '<gml:surfaceMember xlink:href="#s{}"/>'.format
    levels = (f'<gml:Shell gml:id="s{n + 1}">{link(n) * 40}</gml:Shell>' for n in range(6))
    first = f'<gml:Shell gml:id="s0">{polygons(box_corners())[0]}</gml:Shell>'
    declare(write(folder / "a.gml", building(solid([first, *levels]))), "buildings")


def citygml_depth(folder):
    declare(write(folder / "a.gml", building("<a>" * 5000 + "</a>" * 5000)), "buildings")


def cityjson_parts(folder):
    objects = {str(n): {"type": "Building", "parents": [str(n - 1)]} for n in range(50_000)}
    declare(write_cityjson(folder / "a.city.json", objects, box_corners()), "buildings")


def cityjson_depth(folder):
    (folder / "a.city.json").write_text('{"type": "CityJSON", "vertices": ' + "[" * 1_000_000)
    declare(folder / "a.city.json", "buildings")


def gltf_count(folder):
    document = gltf_document()
    for accessor in document["accessors"]:
        accessor["count"] = 3 << 33
        del accessor["bufferView"]
    (folder / "a.gltf").write_text(json.dumps(document))
    declare(folder / "a.gltf", "buildings")


def ply_count(folder):
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    (folder / "a.ply").write_text(
        f"ply\nformat binary_little_endian 1.0\nelement vertex {10**15}\n{properties}end_header\n"
    )
    declare(folder / "a.ply", "points")


def far_coordinates(folder):
    declare(write_raster(folder / "a.tif", hills(4, 4), west=1e12, crs=None), "elevation")


LIMITS = {
    yaml_aliases: "more than 200,000 values",
    deep_declaration: "nested more than 32 deep",
    long_declaration: "larger than 4 MiB",
    gzip_ratio: "a.asc.gz: it unpacks to more than 256 MiB",
    zip_ratio: "a.zip: it unpacks to more than 256 MiB",
    raster_pixels: "a.vrt: it has 2,000,000,000 x 2,000,000,000 pixels",
    raster_block: "a.tif: it is stored in blocks of 32,768 x 16,400",
    grid_samples: "set a coarser `resolution`",
    vrt_depth: "8.vrt: its VRTs are nested more than 8 deep",
    vrt_repeats: "6.vrt: it is made of more than 1,000,000 parts",
    citygml_links: "a.gml: the links of one object",
    citygml_depth: "a.gml: it is cut short or is not XML: Excessive depth",
    cityjson_parts: "nested more than 100 deep",
    cityjson_depth: "a.city.json: it is not valid CityJSON",
    gltf_count: "a.gltf: it has more than 100,000,000 triangles",
    ply_count: "a.ply: it is cut short",
    far_coordinates: "a.tif: its coordinates are not numbers below 1e+09",
}


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    """All from one process, which has 1 GiB and a minute of processor time."""
    root = tmp_path_factory.mktemp("limits")
    for write_case in LIMITS:
        (root / write_case.__name__).mkdir()
        write_case(root / write_case.__name__)
    outcome = python("-c", CAPPED, root, OPENBLAS_NUM_THREADS=1)
    assert outcome.status == 0, outcome.err
    return outcome.json


@pytest.mark.parametrize("case", LIMITS, ids=lambda case: case.__name__)
def test_past_a_limit_comes_a_refusal(refusals, case):
    assert LIMITS[case] in refusals[case.__name__]


def write_textured_obj(folder, image):
    (folder / "a.mtl").write_text(f"newmtl m\nmap_Kd {image}\n")
    text = obj_box(box_corners()) + "mtllib a.mtl\nusemtl m\nvt 0 0\nf 5/1 6/1 7/1\n"
    (folder / "a.obj").write_text(text)
    return folder / "a.obj"


def write_png(path, side):
    def chunk(content):
        return struct.pack(">I", len(content) - 4) + content + zlib.crc32(content).to_bytes(4)

    header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 1, 0, 0, 0, 0)
    rows = b"IDAT" + zlib.compress(bytes((side // 8 + 1) * side), 1)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(rows) + chunk(b"IEND"))


@pytest.mark.parametrize(("side", "kept"), [(64, True), (12_000, False)])
def test_a_huge_texture_is_drawn_plain(tmp_path, side, kept):
    write_png(tmp_path / "a.png", side)
    batch, warnings = read(write_textured_obj(tmp_path, "a.png"), crs=CRS)
    assert (len(batch.textures), "a.png" in warnings) == (kept, not kept)


@pytest.mark.parametrize("way", ["../other.png", "{root}/other.png", "link.png"])
def test_a_model_reads_nothing_outside_its_folder(tmp_path, way):
    (folder := tmp_path / "model").mkdir()
    write_png(tmp_path / "other.png", 8)
    (folder / "link.png").symlink_to(tmp_path / "other.png")
    name = way.format(root=tmp_path)
    assert not read(write_textured_obj(folder, name), crs=CRS)[0].textures
    assert read(folder / "a.obj", crs=CRS, texture_folder="..")[0].textures
    document = gltf_document()
    document["buffers"][0]["uri"] = name
    (folder / "a.gltf").write_text(json.dumps(document))
    assert "is not beside it" in errors_of(folder / "a.gltf", "buildings")


def test_a_vrt_is_not_followed_from_an_archive_or_a_sidecar(tmp_path):
    other = write_raster(tmp_path / "other.tif", hills(4, 4))
    vrt = write_vrt(tmp_path / "a.vrt", other)
    assert not errors_of(vrt, "elevation")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(vrt, "a.tif")
    assert "not a raster" in errors_of(tmp_path / "a.zip", "elevation")
    vrt.rename(tmp_path / "b.tif.msk")
    assert "not a TIFF" in errors_of(write_raster(tmp_path / "b.tif", hills(4, 4)), "elevation")


def test_no_file_causes_a_request(tmp_path):
    asked = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a"
        (tmp_path / "tiles.xml").write_text(
            f"<GDAL_WMTS><GetCapabilitiesUrl>{url}</GetCapabilitiesUrl></GDAL_WMTS>"
        )
        point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [11, 50]}}
        linked = {"type": "link", "properties": {"href": url, "type": "proj4"}}
        (tmp_path / "a.geojson").write_text(
            json.dumps({"type": "FeatureCollection", "crs": linked, "features": [point]})
        )
        results = [
            errors_of(tmp_path / "tiles.xml", "imagery"),
            errors_of(write_vrt(tmp_path / "a.vrt", "tiles.xml"), "imagery"),
            errors_of(write_vrt(tmp_path / "b.vrt", f"/vsicurl/{url}.tif"), "imagery"),
        ]
        errors_of(tmp_path / "a.geojson", "features")
        server.shutdown()
    assert not asked
    assert all(results)
