"""Reads LAS 1.0 to 1.4, LAZ and COPC through laspy."""

import itertools
import struct
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import laspy
import lazrs
import numpy as np

from farfield.aliases import Ints
from farfield.errors import FarfieldError
from farfield.sources.points import base
from farfield.sources.points.base import CHANNELS, CloudFile, FileSpan, PointBatch

_LAZ_CHUNK = 50_000
_WKT, _GEO_KEYS, _GEO_DOUBLES, _GEO_TEXT = 2112, 34735, 34736, 34737
_MODEL_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY = 1024, 2048, 3072
_VERTICAL_KEY, _Z_UNIT_KEY = 4096, 4099
_UNCHUNKED = 1
"""The compressor of the oldest LAZ files, which can only be read from the start."""
_FIELDS = laspy.DecompressionSelection.all().skip_gps_time().skip_all_extra_bytes()
_METRES_BY_UNIT_CODE = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}
_RECORD_HEADER, _EXTENDED_RECORD_HEADER = 54, 60


class LasFile(CloudFile):
    def __init__(self, path: Path, ignored_classes: Collection[int]) -> None:
        super().__init__(path, ignored_classes)
        self._check_header()
        with self._reader() as reader:
            self._header = header = reader.header
        self.count = int(header.point_count)
        self.stated_bounds = np.array([header.mins, header.maxs], np.float64)
        if not ((np.abs([header.scales, header.offsets]) < 1e12).all() and header.scales.all()):
            raise self.problem("the header's scale or offset makes no sense")
        records = header.vlrs.get("LasZipVlr") if header.are_points_compressed else []
        self._laz_record = bytes(records[0].record_data) if records else b""
        self._compressor = int.from_bytes(self._laz_record[:2], "little")
        self._check_length()
        self._chunks = self._uneven_chunks()

    def read_georeference(self) -> None:
        """Fill in `crs` and `z_unit`, which only the survey needs."""
        records = {
            record.record_id: bytes(record.record_data_bytes())
            for record in [*self._header.vlrs, *(self._header.evlrs or [])]
            if record.user_id in ("LASF_Projection", "liblas")
        }
        keys = _geo_keys(records.get(_GEO_KEYS, b""))
        values = {key: value for key, place, _, value in keys if place == 0}
        self.z_unit = _METRES_BY_UNIT_CODE.get(values.get(_Z_UNIT_KEY, 0))
        wkt = records.get(_WKT, b"").split(b"\0")[0].decode(errors="replace").strip("'\" \n")
        self.crs = _crs_from_wkt(wkt) or _crs_from_geo_keys(keys, records)
        if self.crs is None and (wkt or _PROJECTED_KEY in values):
            self.warnings = ("its CRS record cannot be understood; declare `crs`",)

    def spans(self) -> list[FileSpan]:
        if self._chunks is None:
            return base.split_range(0, self.count, base.RUN_POINTS)
        starts = self._chunks[:-1, 0]
        firsts = np.unique(starts // base.RUN_POINTS, return_index=True)[1]
        return list(itertools.pairwise([*starts[firsts].tolist(), self.count]))

    def probes(self) -> list[FileSpan]:
        if self._chunks is None:
            # LAZ can only be entered at the start of a chunk.
            return base.sample_range(0, self.count, 1000, _LAZ_CHUNK)[::3]
        chunks = list(itertools.pairwise(self._chunks[:, 0].tolist()))
        return chunks[:: len(chunks) // 8 + 1]

    def _decode(self, span: FileSpan) -> PointBatch:
        count = span[1] - span[0]
        points = self._sequential(span) if self._chunks is None else self._chunked(span)
        if len(points) != count:
            raise self.problem(f"it is cut short: the header promises {self.count:,} points")
        fields, header = points.array, self._header
        xyz, color = np.empty((count, 3)), np.zeros((count, 3), np.uint16)
        for index, axis in enumerate("XYZ"):
            xyz[:, index] = fields[axis] * header.scales[index] + header.offsets[index]
            if "red" in fields.dtype.names:
                color[:, index] = fields[CHANNELS[index]]
        intensity = fields["intensity"].astype(np.float32)
        split = np.asarray(points.number_of_returns) > 1
        batch = PointBatch(xyz, color, intensity, np.array(points.classification, np.uint8), split)
        return batch.where(np.asarray(points.withheld) == 0)

    def _sequential(self, span: FileSpan) -> laspy.PackedPointRecord:
        with self._reader() as reader:
            if self._compressor == _UNCHUNKED:
                for start, stop in base.split_range(0, span[0], base.RUN_POINTS):
                    reader.read_points(stop - start)
            elif span[0]:
                reader.seek(span[0])
            return reader.read_points(span[1] - span[0])

    def _chunked(self, span: FileSpan) -> laspy.PackedPointRecord:
        assert self._chunks is not None
        first, last = np.searchsorted(self._chunks[:, 0], span)
        marks, layout = self._chunks[first : last + 1], self._header.point_format
        table = [(points, size) for points, size in np.diff(marks, axis=0).tolist()]
        with self._decoding(), self.path.open("rb") as file:
            file.seek(marks[0, 1])
            packed = file.read(marks[-1, 1] - marks[0, 1])
            unpacked = bytearray((span[1] - span[0]) * layout.size)
            lazrs.decompress_points_with_chunk_table(packed, self._laz_record, unpacked, table)
        return laspy.PackedPointRecord.from_buffer(unpacked, layout)

    def _uneven_chunks(self) -> Ints | None:
        """The first point and byte of each chunk, and of the end, if chunks vary in size.

        Those of COPC do, and lazrs seeks to the wrong points in them.
        """
        if not (self.count and self._laz_record):
            return None
        with self._decoding(), self.path.open("rb") as file:
            settings = lazrs.LazVlr(self._laz_record)
            if self._compressor == _UNCHUNKED or not settings.uses_variable_size_chunks():
                return None
            file.seek(self._header.offset_to_point_data)
            table = lazrs.read_chunk_table(file, settings)
            marks = np.cumsum(np.array([(0, file.tell()), *table], np.int64), axis=0)
        if marks[-1, 0] != self.count or marks[-1, 1] > self.path.stat().st_size:
            raise self.problem("it is damaged: its chunk table contradicts its header")
        return marks[np.unique(marks[:, 0], return_index=True)[1]]

    @contextmanager
    def _reader(self) -> Iterator[laspy.LasReader]:
        # The build runs one process a core, so the decoder gets no threads of its own.
        with (
            self._decoding(),
            laspy.open(
                self.path, laz_backend=laspy.LazBackend.Lazrs, decompression_selection=_FIELDS
            ) as reader,
        ):
            yield reader

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, SystemExit, FarfieldError):
            raise
        except BaseException as error:  # A panic in lazrs is not an Exception.
            raise self.problem(f"it is damaged or cut short ({error})") from error

    def _check_header(self) -> None:
        """Check the record counts: laspy trusts them, and would read billions of empty records."""
        with self.path.open("rb") as file:
            head = file.read(247)
        size = self.path.stat().st_size
        if len(head) < 227:
            raise self.problem("it is cut short within the LAS header")
        points_start, records = struct.unpack_from("<II", head, 96)
        extended = struct.unpack_from("<I", head, 243)[0] if head[25] >= 4 and size >= 247 else 0
        needed = records * _RECORD_HEADER + extended * _EXTENDED_RECORD_HEADER
        if max(points_start, needed) > size:
            raise self.problem("it is damaged or cut short: the header lists more than it holds")

    def _check_length(self) -> None:
        header, size = self._header, self.path.stat().st_size
        if self._compressor == _UNCHUNKED:
            return
        if header.are_points_compressed:
            with self.path.open("rb") as file:
                file.seek(header.offset_to_point_data)
                needed = int.from_bytes(file.read(8), "little", signed=True)  # The chunk table.
        else:
            needed = header.offset_to_point_data + self.count * header.point_format.size
        if self.count and needed > size:
            raise self.problem(f"it is cut short: it has {size:,} bytes of {needed:,}")


def _geo_keys(directory: bytes) -> list[list[int]]:
    rows = np.frombuffer(directory[8 : len(directory) // 8 * 8], "<u2").reshape(-1, 4)
    return [row for row in rows.tolist() if row[0]]


def _crs_from_wkt(wkt: str) -> str | None:
    import pyproj

    try:
        return pyproj.CRS.from_wkt(wkt).to_wkt() if wkt else None
    except pyproj.exceptions.CRSError:
        return None


def _crs_from_geo_keys(keys: list[list[int]], records: dict[int, bytes]) -> str | None:
    """Let GDAL read the keys from a one-pixel GeoTIFF.

    laspy knows only EPSG codes, and overlooks a unit that differs from the code's own.
    """
    present = {row[0] for row in keys}
    if not present & {_GEOGRAPHIC_KEY, _PROJECTED_KEY}:
        return None
    import rasterio

    if _MODEL_KEY not in present:
        keys = [[_MODEL_KEY, 0, 1, 1 if _PROJECTED_KEY in present else 2], *keys]
    keys = sorted(row for row in keys if row[0] < _VERTICAL_KEY)
    directory = np.array([[1, 1, 0, len(keys)], *keys], "<u2").tobytes()
    text = records.get(_GEO_TEXT, b"").replace(b"\0", b"|").ljust(7, b"|") + b"\0"
    tiff = _one_pixel_tiff(directory, records.get(_GEO_DOUBLES, b""), text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with rasterio.MemoryFile(tiff) as memory, memory.open() as image:
                crs = image.crs
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError):
        return None
    return str(crs.to_wkt()) if crs and (crs.is_projected or crs.is_geographic) else None


def _one_pixel_tiff(directory: bytes, doubles: bytes, text: bytes) -> bytes:
    ascii_type, short_type, double_type = 2, 3, 12
    image = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    tags = [struct.pack("<HHII", tag, short_type, 1, value) for tag, value in image.items()]
    body = bytes(8)
    for tag, kind, width, content in (
        (_GEO_KEYS, short_type, 2, directory),
        (_GEO_DOUBLES, double_type, 8, doubles),
        (_GEO_TEXT, ascii_type, 1, text),
    ):
        if len(content) >= 8:
            tags.append(struct.pack("<HHII", tag, kind, len(content) // width, 8 + len(body)))
            body += content + bytes(-len(content) % 8)
    table = struct.pack("<H", len(tags)) + b"".join(tags) + bytes(4)
    return b"II*\0" + struct.pack("<I", 8 + len(body)) + body + table
