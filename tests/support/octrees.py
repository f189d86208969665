"""Writes COPC files and EPT datasets whose hierarchies have a page for each node of depth 1."""

import gzip
import io
import json
import struct

import laspy
import lazrs
import numpy as np
import pyproj
import zstandard

from tests.support.clouds import CRS, ORIGIN, write_las

SIDE = 128.0


def scattered(count=24_000):
    """Points in a flat slab of the cube at `ORIGIN`, to the millimetre."""
    return ORIGIN + (np.random.default_rng(1).random((count, 3)) * [127.9, 127.9, 9]).round(3)


def nodes_of(xyz):
    depths = np.random.default_rng(2).choice(4, len(xyz), p=[0.005, 0.02, 0.075, 0.9])
    depths[0] = 0
    cells = ((xyz - ORIGIN) / SIDE * 2.0 ** depths[:, None]).astype(int)
    keys, owner = np.unique(np.column_stack([depths, cells]), axis=0, return_inverse=True)
    return {tuple(key): xyz[owner == index] for index, key in enumerate(keys.tolist())}


def pages_of(nodes):
    pages = {}
    for depth, *place in nodes:
        page = (1, *(each >> depth - 1 for each in place)) if depth else (0, 0, 0, 0)
        pages.setdefault(page, []).append((depth, *place))
    return pages


def write_copc(path, xyz):
    """The CRS is in an extended record, after the hierarchy, whose root page ends the record."""
    nodes, header = nodes_of(xyz), laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = np.full(3, 0.001), ORIGIN
    header.mins, header.maxs, header.point_count = xyz.min(axis=0), xyz.max(axis=0), len(xyz)
    settings = lazrs.LazVlr.new_for_compression(6, 0, True)
    header.vlrs.append(laspy.VLR("copc", 1, "", bytes(160)))
    header.vlrs.append(laspy.vlrs.known.LasZipVlr(settings.record_data()))
    header.are_points_compressed = True
    header.write_to(file := io.BytesIO())
    start, compressor = file.tell(), lazrs.LasZipCompressor(file, settings)
    for number, points in enumerate(nodes.values()):
        if number:
            compressor.finish_current_chunk()
        records = laspy.ScaleAwarePointRecord.zeros(len(points), header=header)
        records.x, records.y, records.z = points.T
        compressor.compress_many(np.frombuffer(records.array, np.uint8))
    compressor.done()
    file.seek(start)
    entries, offset = {}, start + 8
    for key, (count, size) in zip(nodes, lazrs.read_chunk_table(file, settings), strict=True):
        entries[key], offset = struct.pack("<4iQii", *key, offset, size, count), offset + size
    data, hierarchy, root = bytearray(file.getvalue()), b"", entries[0, 0, 0, 0]
    first = len(data) + 60
    for page, keys in list(pages_of(nodes).items())[1:]:
        root += struct.pack("<4iQii", *page, first + len(hierarchy), 32 * len(keys), -1)
        hierarchy += b"".join(entries[key] for key in keys)
    info = *(ORIGIN + SIDE / 2), SIDE / 2, 1.0, first + len(hierarchy), len(root)
    struct.pack_into("<5d2Q", data, 375 + 54, *info)
    struct.pack_into("<QI", data, 235, len(data), 2)
    wkt = pyproj.CRS(CRS).to_wkt().encode()
    for user, number, body in (b"copc", 1000, hierarchy + root), (b"LASF_Projection", 2112, wkt):
        data += struct.pack("<2x16sHQ32x", user, number, len(body)) + body
    path.write_bytes(data)
    return path


def write_ept(folder, xyz, data_type="laszip", hierarchy_type="json"):
    nodes = nodes_of(xyz)
    for name in "ept-data", "ept-hierarchy":
        (folder / name).mkdir(parents=True)
    schema = [
        {"name": axis, "type": "signed", "size": 4, "scale": 0.001, "offset": offset}
        for axis, offset in zip("XYZ", ORIGIN, strict=True)
    ]
    schema += [{"name": "Note", "type": "string", "size": 3}]
    schema += [{"name": "Classification", "type": "unsigned", "size": 1}]
    for key, points in nodes.items():
        path = folder / "ept-data" / _name(key)
        rows = np.column_stack([((points - ORIGIN) * 1000).round(), np.full(len(points), 2 << 24)])
        raw = rows.astype("<i4").tobytes()
        if data_type == "laszip":
            write_las(path.with_suffix(".laz"), points, crs=None, classification=2)
        elif data_type == "binary":
            path.with_suffix(".bin").write_bytes(raw)
        else:
            path.with_suffix(".zst").write_bytes(zstandard.compress(raw))
    pages = pages_of(nodes)
    for page, keys in pages.items():
        counts = {} if page[0] else dict.fromkeys(map(_name, pages), -1)
        text = json.dumps(counts | {_name(key): len(nodes[key]) for key in keys}).encode()
        path = folder / "ept-hierarchy" / _name(page)
        if hierarchy_type == "gzip":
            path.with_suffix(".json.gz").write_bytes(gzip.compress(text))
        else:
            path.with_suffix(".json").write_bytes(text)
    stated = {
        "bounds": [*ORIGIN, *(ORIGIN + SIDE)],
        "dataType": data_type,
        "hierarchyType": hierarchy_type,
        "schema": schema,
        "srs": {"authority": "EPSG", "horizontal": CRS[5:]},
    }
    (folder / "ept.json").write_text(json.dumps(stated))
    return folder / "ept.json"


def _name(key):
    return "-".join(map(str, key))
