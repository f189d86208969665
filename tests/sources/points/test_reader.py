import struct

import laspy
import numpy as np
import pyproj
import pytest
import trimesh

from farfield.catalog.datasets.points import PointCloud
from farfield.errors import FarfieldError
from farfield.sources.points import base, reader
from farfield.sources.points.base import PointBatch
from tests.support.clouds import ORIGIN, build_cloud, write_las

RANDOM = np.random.default_rng(0)
XYZ = ORIGIN + RANDOM.uniform(0, 50, (300, 3)).round(3)
COLOR = RANDOM.integers(0, 256, (300, 3))
INTENSITY = RANDOM.integers(300, 4000, 300)


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(base, "RUN_POINTS", 70)


def read(path, **keys):
    cloud = reader.open_cloud(PointCloud(path=path, **keys), path)
    batches = [cloud.read(span) for span in cloud.spans()]
    return PointBatch(*map(np.concatenate, zip(*batches, strict=True)))


def survey(path):
    return reader.survey(PointCloud(path=path), path)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
@pytest.mark.parametrize("point_format", range(11))
def test_every_point_format(tmp_path, point_format, suffix):
    version = "1.1" if point_format < 2 else "1.3" if point_format < 6 else "1.4"
    color = COLOR if point_format in (2, 3, 5, 7, 8, 10) else None
    fields = {"color": color, "intensity": INTENSITY, "classification": 6}
    path = tmp_path / f"grüne wiese{suffix}"
    batch = read(write_las(path, XYZ, version=version, point_format=point_format, **fields))
    np.testing.assert_allclose(batch.xyz, XYZ, rtol=0, atol=1e-6)
    assert np.array_equal(batch.color, COLOR * (color is not None))
    assert np.array_equal(batch.intensity, INTENSITY)
    assert (batch.classes == 6).all()
    assert pyproj.CRS(survey(path).crs).to_epsg() == 32632


def test_every_real_las_file_reads_as_laspy_reads_it_whole(data, monkeypatch):
    monkeypatch.setattr(base, "RUN_POINTS", 100_000)
    paths = [*data.glob("formats/las/*"), data / "point-clouds/lion_takanawa.copc.laz"]
    assert len(paths) > 10
    for path in paths:
        whole = laspy.read(path)
        if not len(whole):
            assert survey(path).bounds is None
            continue
        kept = np.asarray(whole.withheld) == 0
        batch = read(path, ignore_classes=[])
        np.testing.assert_allclose(batch.xyz, whole.xyz[kept], rtol=1e-14, err_msg=path.name)
        assert np.array_equal(batch.classes, np.asarray(whole.classification)[kept])
        assert np.array_equal(batch.intensity, whole.intensity[kept])
        if "red" in whole.point_format.dimension_names:
            assert np.array_equal(batch.color[:, 0], whole.red[kept])


@pytest.mark.parametrize(
    ("name", "same_as"),
    [("formats/las/mvk-thin.las", 2255), ("autzen/autzen-thin-srs.las", 2994)],
)
def test_a_crs_in_feet_is_read_from_odd_records(data, name, same_as):
    found = survey(data / name)
    moved = pyproj.Transformer.from_crs(found.crs, same_as).transform(*found.bounds[:2])
    np.testing.assert_allclose(moved, found.bounds[:2], rtol=0, atol=10)


@pytest.mark.parametrize("name", ["mvk-thin.las", "epsg_4326.las", "1_4_w_evlr.laz"])
def test_feet_and_degrees_become_metres(data, tmp_path, name):
    (west, south, low), (east, _, high) = base.corners(
        laspy.read(path := data / "formats/las" / name).xyz
    )
    expected = np.array([east - west, high - low]) * 1200 / 3937
    if "4326" in name:
        expected = pyproj.Geod(ellps="WGS84").inv(west, south, east, south)[2], high - low
    bounds = build_cloud(path, tmp_path / "a.h5").bounds
    np.testing.assert_allclose(np.subtract(bounds[3:], bounds[:3])[::2], expected, rtol=0.03)


@pytest.mark.parametrize("surveyed_whole", [0, 1000])
@pytest.mark.parametrize("stated", [(0, 0, 0, 0), (9e5, 0, 9e6, 0), (np.nan,) * 4])
def test_wrong_header_bounds_are_recomputed(tmp_path, monkeypatch, stated, surveyed_whole):
    monkeypatch.setattr(reader, "_SURVEYED_WHOLE", surveyed_whole)
    path = write_las(tmp_path / "a.las", XYZ)
    content = bytearray(path.read_bytes())
    struct.pack_into("<4d", content, 179, *stated)
    path.write_bytes(content)
    expected = [*XYZ.min(axis=0)[:2], *XYZ.max(axis=0)[:2]]
    np.testing.assert_allclose(survey(path).bounds, expected, rtol=0, atol=1e-6)


def write_ply(path, encoding, color_type):
    columns = {name: ("double", values) for name, values in zip("xyz", XYZ.T, strict=True)}
    scale = 255 if color_type == "float" else 1
    for name, values in zip(("red", "green", "blue"), COLOR.T, strict=True):
        columns[name] = color_type, values / scale
    columns["scalar_Intensity"] = "float", INTENSITY
    lines = ["ply", f"format {encoding} 1.0", "element camera 1", "property uchar id"]
    lines += [f"element vertex {len(XYZ)}", *(f"property {t} {n}" for n, (t, _) in columns.items())]
    lines += ["element face 1", "property list uchar int vertex_indices", "end_header", ""]
    order = ">" if "big" in encoding else "<"
    codes = {"double": "f8", "float": "f4", "uchar": "u1"}
    rows = np.rec.fromarrays(
        [values for _, values in columns.values()],
        dtype=[(name, order + codes[kind]) for name, (kind, _) in columns.items()],
    )
    body = b"\x07" + rows.tobytes() + struct.pack(f"{order}B3i", 3, 0, 1, 2)
    if encoding == "ascii":
        text = ["7", *(" ".join(map(str, row)) for row in rows.tolist()), "3 0 1 2"]
        body = "\r\n".join(text).encode()
    path.write_bytes("\r\n".join(lines).encode() + body)
    return path


@pytest.mark.parametrize("color_type", ["uchar", "float"])
@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply(tmp_path, encoding, color_type):
    batch = read(write_ply(tmp_path / "a.ply", encoding, color_type))
    assert np.array_equal(batch.xyz, XYZ)
    assert np.array_equal(np.rint(batch.color / (257 if color_type == "float" else 1)), COLOR)
    assert np.array_equal(batch.intensity, INTENSITY)


def test_real_ply_files_read_as_trimesh_reads_them(data, monkeypatch):
    monkeypatch.setattr(base, "RUN_POINTS", 30_000)
    for path in [*data.glob("formats/ply/*"), *data.glob("point-clouds/*.ply")]:
        expected = trimesh.load(path, process=False).vertices
        np.testing.assert_allclose(read(path).xyz, expected, rtol=1e-6, err_msg=path.name)
    assert reader.recognise(data / "formats/ply/mesh.ply").confidence < 1


TEXTS = {
    "plain.xyz": ("", "{x} {y} {z} {r} {g} {b}\n"),
    "tabs.xyz": ("//X\tY\tZ\tR\tG\tB\n", "{x}\t{y}\t{z}\t{r}\t{g}\t{b}\r\n"),
    "normals.xyz": ("", "{x}  {y} {z} 0.6 0 0.8 {r} {g} {b}\n"),
    "scanner.pts": ("300\n", "{x} {y} {z} {i} {r} {g} {b}\n"),
    "last.xyz": ("", "{x}, {y}, {z}, {r}, {g}, {b}, {i}\n"),
    "quoted.csv": ('"Blue","Z","Y","X","Red","Green"\n', '"{b}","{z}","{y}","{x}",{r},{g}\n'),
    "german.csv": (
        "\ufeffAufmaß vom Mai\r\n\r\nName;EASTING [m];Northing [m];Height (m);red;green;blue\r\n",
        "Punkt A;{x};{y};{z};{r};{g};{b}\r\n",
    ),
}


def write_text(path, head, line):
    rows = zip(*XYZ.T, *COLOR.T, INTENSITY, strict=True)
    body = "".join(line.format(**dict(zip("xyzrgbi", row, strict=True))) for row in rows)
    path.write_bytes((head + (body.replace(".", ",") if ";" in line else body.rstrip())).encode())
    return path


@pytest.mark.parametrize("name", TEXTS)
def test_text_in_any_dress_reads_as_the_clean_file(tmp_path, name):
    batch = read(write_text(tmp_path / name, *TEXTS[name]))
    assert np.array_equal(batch.xyz, XYZ)
    assert np.array_equal(batch.color, COLOR)
    assert np.array_equal(batch.intensity, INTENSITY * ("{i}" in TEXTS[name][1]))


def test_ambiguous_columns_ask_for_the_key_that_settles_them(tmp_path):
    path = write_text(tmp_path / "a.xyz", "", "{x} {y} {z} {b} {r} {g} {b}\n")
    with pytest.raises(FarfieldError, match=r"a\.xyz.*`columns`"):
        read(path)
    assert np.array_equal(read(path, columns=[*"xyz-", "red", "green", "blue"]).color, COLOR)
    with pytest.raises(ValueError, match="x, y and z"):
        PointCloud(path=path, columns=["x", "y"])


def test_text_skips_points_without_a_position_and_names_a_bad_line(tmp_path):
    path = tmp_path / "a.pts"
    path.write_text("2\n1 2 3\nnan nan nan\n# next scan\n1\n4 5 6\n")
    assert read(path).xyz.tolist() == [[1, 2, 3], [4, 5, 6]]
    path.write_text("1 2 3\n4 five 6\n")
    with pytest.raises(FarfieldError, match=r"a\.pts.*4 five 6"):
        read(path)
    for nothing in ("", "x,y,z\n"):
        path.write_text(nothing)
        assert survey(path).bounds is None


@pytest.mark.parametrize("kept", [0.01, 0.1, 0.6])
@pytest.mark.parametrize("name", ["a.las", "a.laz", "ascii.ply", "binary_little_endian.ply"])
def test_a_truncated_file_is_named(tmp_path, name, kept):
    path = tmp_path / name
    write_ply(path, path.stem, "uchar") if path.suffix == ".ply" else write_las(path, XYZ)
    content = path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(FarfieldError, match=name):
        survey(path)


@pytest.mark.parametrize("name", ["a.laz", "a.ply", "a.xyz"])
@pytest.mark.parametrize("content", [b"<html>Not found</html>", bytes(range(256)) * 4])
def test_a_file_of_another_format_is_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FarfieldError, match=name):
        reader.recognise(tmp_path / name)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_a_damaged_header_is_read_or_refused(tmp_path, monkeypatch, suffix):
    monkeypatch.undo()
    path = write_las(tmp_path / f"a{suffix}", XYZ, crs=None)
    intact, refused = path.read_bytes(), 0
    for at in (24, 25, *range(94, 111), *range(131, 156, 3)):
        path.write_bytes(intact[:at] + b"\xff" + intact[at + 1 :])
        try:
            survey(path)
        except FarfieldError as error:
            refused += path.name in str(error)
    assert refused > 5


@pytest.mark.parametrize(
    "content",
    [
        'x,y,z\n"147,745","6,398,600.5",2\n  \n"147,730.5","6,398,610",3.5\n,,\n',
        "x;y;z\n147.745;6.398.600,5;2\n147.730,5;6.398.610;3,5\n",
        "x;y;z\n147\xa0745;6\xa0398\xa0600,5;2\n147\xa0730,5;6\xa0398\xa0610;3,5\n",
        "x,y,z,intensity\n147745,6398600.5,2,\n,1,1,1\nn/a,1,1,1\n147730.5,6398610,3.5,7\n",
        "147745 6398600.5 2\n1 1 -9999\n1 2 -3.4e38\n147730.5 6398610 3.5\n",
    ],
)
def test_text_from_a_spreadsheet_or_a_raster(tmp_path, content):
    (path := tmp_path / "a.csv").write_text(content, "utf-8")
    assert read(path).xyz.tolist() == [[147745, 6398600.5, 2], [147730.5, 6398610, 3.5]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("title", ["", "Aufmaß vom Mai\n"])
def test_text_in_any_encoding(tmp_path, title, encoding):
    text = title + "147\xa0745 6\xa0398\xa0600.5 2\n147\xa0730.5 6\xa0398\xa0610 3.5\n"
    (path := tmp_path / "a.xyz").write_bytes(text.encode(encoding))
    assert read(path).xyz.tolist() == [[147745, 6398600.5, 2], [147730.5, 6398610, 3.5]]


def test_a_ply_header_as_scanners_write_it(tmp_path):
    header = "ply\ncomment Aufmaß\nformat binary_big_endian 1.0\n\nelement vertex 2\n"
    header += "".join(f"property float {name}\n" for name in ("x", "y", "z", "_", "_"))
    rows = np.arange(10, dtype=">f4").tobytes()
    (path := tmp_path / "a.ply").write_bytes(f"{header}end_header\n".encode("cp1252") + rows)
    assert read(path).xyz.tolist() == [[0, 1, 2], [5, 6, 7]]
