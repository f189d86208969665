"""COPC and EPT, on disk and by URL, against the points that were written."""

import json
import struct

import laspy
import numpy as np
import pytest

from farfield.sources.points.reader import open_cloud
from tests.support.clouds import CRS, ORIGIN, write_las
from tests.support.octrees import scattered, write_copc, write_ept
from tests.support.rasters import located, placed
from tests.support.servers import serving

XYZ = scattered()
BOUNDS = (ORIGIN[[0, 1, 0, 1]] + [10.0005, 70.0005, 30.0005, 90.0005]).tolist()
INSIDE = XYZ[((XYZ[:, :2] > BOUNDS[:2]) & (XYZ[:, :2] < BOUNDS[2:])).all(axis=1)]


def points_of(folder, path, **keys):
    dataset, (source,) = placed(folder, "points", path, **keys)
    cloud = open_cloud(dataset, source.path)
    return np.concatenate([cloud.read(span).xyz for span in cloud.spans()])


def same(one, other):
    return sorted((one * 1000).round().tolist()) == sorted((other * 1000).round().tolist())


def found(folder, path, **keys):
    return located(folder, a={"kind": "points", "path": path, **keys})[1]


def test_an_area_of_copc_costs_its_nodes(tmp_path):
    path = write_copc(tmp_path / "a.copc.laz", XYZ)
    with laspy.CopcReader.open(path) as oracle:
        assert len(oracle.query()) == len(XYZ)
    with serving(tmp_path) as server:
        url = f"{server.url}/a.copc.laz"
        assert same(points_of(tmp_path, url, bounds=BOUNDS), INSIDE)
        assert server.sent < path.stat().st_size / 4
        assert found(tmp_path, url, bounds=BOUNDS).crs == CRS
        assert same(points_of(tmp_path, url), XYZ)
        assert placed(tmp_path, "elevation", url, bounds=BOUNDS)[1]
    with serving(tmp_path, lambda _: "no ranges") as server:
        assert same(points_of(tmp_path, f"{server.url}/a.copc.laz", bounds=BOUNDS), INSIDE)
    assert len(server.requests) == 1


def test_plain_laz_is_cut_on_disk_and_by_url(tmp_path):
    write_las(tmp_path / "a.laz", XYZ)
    write_las(tmp_path / "far.laz", XYZ + 1000)
    assert same(points_of(tmp_path, "*.laz", bounds=BOUNDS), INSIDE)
    with serving(tmp_path) as server:
        assert same(points_of(tmp_path, f"{server.url}/a.laz", bounds=BOUNDS), INSIDE)
        assert found(tmp_path, f"{server.url}/a.laz", bounds=BOUNDS).crs == CRS


def test_a_cut_cloud_keeps_the_crs_and_the_offset_that_lie_beside_it(tmp_path):
    write_las(tmp_path / "site.laz", XYZ - ORIGIN, crs=None)
    (tmp_path / "site.prj").write_text(CRS)
    (tmp_path / "site_offset.xyz").write_text(" ".join(map(str, ORIGIN)))
    cut = found(tmp_path, "site.laz", bounds=[10, 70, 30, 90])
    assert cut.crs == CRS
    assert cut.sources["a"][0].bounds == pytest.approx(BOUNDS, abs=0.5)


def test_only_the_pages_of_copc_within_the_bounds_are_read(tmp_path):
    data = bytearray(write_copc(tmp_path / "a.laz", XYZ).read_bytes())
    root, size = struct.unpack_from("<2Q", data, 375 + 54 + 40)
    struct.pack_into("<Qi", data, root + size - 16, root, size)  # The north-east names the root.
    (tmp_path / "a.laz").write_bytes(data)
    (tmp_path / "cut.laz").write_bytes(data[:50_000])
    with serving(tmp_path) as server:
        assert same(points_of(tmp_path, f"{server.url}/a.laz", bounds=BOUNDS), INSIDE)
        for name, cause in ("a.laz", "cycle"), ("cut.laz", "truncated"):
            (problem,) = found(tmp_path, f"{server.url}/{name}").problems
            assert problem.message.startswith(f"{server.url}/{name}: ")
            assert cause in problem.message


@pytest.mark.parametrize("types", [("laszip", "json"), ("binary", "gzip"), ("zstandard", "json")])
def test_an_area_of_ept_costs_its_nodes_and_pages(tmp_path, types):
    write_ept(tmp_path, XYZ, *types)
    assert same(points_of(tmp_path, "ept.json"), XYZ)
    assert (
        found(tmp_path, "ept.json", ignore_classes=[2]).problems[0].message == "ept.json: no data"
    )
    with serving(tmp_path) as server:
        assert same(points_of(tmp_path, f"{server.url}/ept.json?k=1", bounds=BOUNDS), INSIDE)
    names = sorted(path.partition(".")[0] for path in server.requests)
    assert names[-2:] == ["/ept-hierarchy/0-0-0-0", "/ept-hierarchy/1-0-1-0"]
    assert len(names) == 1 + 2 + (1 + 1 + 1 + 4)
    assert all(path.endswith("?k=1") for path in server.requests)
    assert found(tmp_path, "ept.json").crs == CRS


def test_faults_of_ept_are_counted_or_named(tmp_path):
    write_ept(tmp_path, XYZ, "binary")
    with serving(tmp_path) as server:
        for path in "ept.json", f"{server.url}/ept.json":
            assert not found(tmp_path, path).warnings
        for node in sorted(tmp_path.glob("ept-data/3-*"))[:2]:
            node.unlink()
        for path in "ept.json", f"{server.url}/ept.json":
            assert "2 of its 85 nodes are missing" in found(tmp_path, path).warnings[0].message
    (tmp_path / "ept-data/2-0-0-0.bin").write_bytes(bytes(32))
    assert "2-0-0-0.bin: damaged or truncated" in found(tmp_path, "ept.json").problems[0].message
    (tmp_path / "ept-hierarchy/1-0-0-0.json").write_text(json.dumps({"1-0-0-0": -1}))
    assert "cycle" in found(tmp_path, "ept.json").problems[0].message


def test_the_real_lion_is_the_same_as_copc_and_as_ept(data, tmp_path):
    whole = laspy.read(data / "point-clouds/lion_takanawa.copc.laz").xyz
    box = [-3.0005, 2.0005, -2.0005, 4.0005]
    inside = whole[((whole[:, :2] > box[:2]) & (whole[:, :2] < box[2:])).all(axis=1)]
    with serving(data) as server:
        copc = points_of(tmp_path, f"{server.url}/point-clouds/lion_takanawa.copc.laz", bounds=box)
        ept = points_of(tmp_path, f"{server.url}/e57-ept/lion_ept/ept.json", bounds=box)
    assert same(copc, inside)
    assert len(ept) == pytest.approx(len(inside), rel=0.01) != 0
