"""Copies the points of a LAS file within `bounds`. Of COPC 1.0 only their nodes are read."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import laspy
from laspy.vlrs.vlrlist import VLRList

from farfield.aliases import Box
from farfield.catalog.datasets.bounded import area_of
from farfield.catalog.model import Dataset
from farfield.sources import boxes
from farfield.sources.extracts import cloud_files
from farfield.sources.extracts.area import area_in
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.origin import Origin
from farfield.sources.points import las
from farfield.sources.points.base import RUN_POINTS

_INFO = 375
"""Where the first record starts, which in COPC describes the octree."""
_RECORD = struct.Struct("<2x16sHQ32x")
_ENTRY = struct.Struct("<4iQii")
_CHILD_PAGE = -1
_MOST_RECORDS = 1000


class _Chunk(NamedTuple):
    offset: int
    size: int
    points: int


def is_copc(origin: Origin) -> bool:
    return origin.read(_INFO + 2, 18) == b"copc".ljust(16, b"\0") + b"\1\0"


def extract(dataset: Dataset, origin: Origin) -> Extract:
    def write(folder: Path) -> Extract:
        with origin.parsing("LAS"):
            source = _header(origin)
            extent = *source.mins[:2], *source.maxs[:2]
            header = laspy.LasHeader(version=source.version, point_format=source.point_format)
            header.scales, header.offsets = source.scales, source.offsets
            header.global_encoding = source.global_encoding
            header.vlrs.extend(each for each in source.vlrs if each.user_id in las.CRS_USERS)
            header.evlrs = VLRList(_extended_crs_records(origin, source))
            box = area_in(dataset, las.stated_crs(header) or beside.crs, extent)
            batches = _nodes(origin, source, box) if is_copc(origin) else _in_order(origin)
            made = cloud_files.write_cloud(folder / file_name(origin, ".laz"), header, batches, box)
        return cloud_files.with_sidecars(made, beside)

    beside = cloud_files.sidecars_of(origin)
    return cached(origin, ("las", area_of(dataset), dataset.crs, beside), write)


def _header(origin: Origin) -> laspy.LasHeader:
    start, records = struct.unpack("<II", origin.exactly(96, 8))
    if records > _MOST_RECORDS:
        raise origin.problem(f"damaged: its header lists {records:,} records")
    return laspy.LasHeader.read_from(io.BytesIO(origin.exactly(0, start)))


def _extended_crs_records(origin: Origin, header: laspy.LasHeader) -> Iterator[laspy.VLR]:
    """laspy would read all extended records, and one of them is the whole hierarchy."""
    offset = header.start_of_first_evlr
    for _ in range(min(header.number_of_evlrs, _MOST_RECORDS)):
        name, number, size = _RECORD.unpack(origin.exactly(offset, _RECORD.size))
        user, offset = name.rstrip(b"\0").decode("latin-1"), offset + _RECORD.size
        if user in las.CRS_USERS:
            yield laspy.VLR(user, number, "", origin.exactly(offset, size))
        offset += size


def _in_order(origin: Origin) -> Iterator[laspy.ScaleAwarePointRecord]:
    backend, count = laspy.LazBackend.Lazrs, 0
    with laspy.open(origin.open(), laz_backend=backend, read_evlrs=False) as reader:
        for points in reader.chunk_iterator(RUN_POINTS):
            count += len(points)
            yield points
        if count < reader.header.point_count:
            raise origin.problem(f"truncated after {count:,} points")


def _nodes(
    origin: Origin, header: laspy.LasHeader, box: Box | None
) -> Iterator[laspy.ScaleAwarePointRecord]:
    import lazrs

    chunks, layout = sorted(_chunks(origin, box)), header.point_format
    count = sum(chunk.points for chunk in chunks)
    if count > header.point_count or (box is None and count < header.point_count):
        raise origin.problem("damaged: its hierarchy and its header count different points")
    cloud_files.check_points(origin, count)
    settings = bytes(header.vlrs.get("LasZipVlr")[0].record_data)
    for run in _runs(chunks):
        packed = origin.exactly(run[0].offset, sum(chunk.size for chunk in run))
        origin.check_piece(size := sum(chunk.points for chunk in run) * layout.size)
        unpacked, table = bytearray(size), [(chunk.points, chunk.size) for chunk in run]
        lazrs.decompress_points_with_chunk_table(packed, settings, unpacked, table)
        array = laspy.PackedPointRecord.from_buffer(unpacked, layout).array
        yield laspy.ScaleAwarePointRecord(array, layout, header.scales, header.offsets)


def _chunks(origin: Origin, box: Box | None) -> Iterator[_Chunk]:
    """Those of the nodes that meet a box. Pages of the hierarchy beyond it are not read."""
    x, y, _, half, _, *root = struct.unpack("<5d2Q", origin.exactly(_INFO + 54, 56))
    cube = x - half, y - half, x + half, y + half
    pages, seen = [root], set[int]()
    while pages:
        start, length = pages.pop()
        if start in seen:
            raise origin.problem("damaged: the pages of its hierarchy form a cycle")
        seen.add(start)
        for *key, offset, size, points in _ENTRY.iter_unpack(origin.exactly(start, length)):
            if points < _CHILD_PAGE or not cloud_files.is_node(*key):
                raise origin.problem("damaged: its hierarchy has an impossible node")
            if box and not boxes.intersection(box, cloud_files.node_box(cube, *key[:3])):
                continue
            if points == _CHILD_PAGE:
                pages.append([offset, size])
            elif points:
                yield _Chunk(offset, size, points)


def _runs(chunks: list[_Chunk]) -> Iterator[list[_Chunk]]:
    """Chunks that follow each other in the file, so that one request gets them."""
    run: list[_Chunk] = []
    points = 0
    for chunk in chunks:
        if run and (run[-1].offset + run[-1].size != chunk.offset or points >= RUN_POINTS):
            yield run
            run, points = [], 0
        run.append(chunk)
        points += chunk.points
    if run:
        yield run
