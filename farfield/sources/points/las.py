"""Reads LAS 1.0 to 1.4, LAZ and COPC through laspy."""

import itertools
import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import laspy
import numpy as np
from pyproj import CRS

from farfield.aliases import Ints
from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources import crs_names, geo_keys
from farfield.sources.points import base
from farfield.sources.points.base import CHANNELS, CloudFile, FileSpan, PointBatch
from farfield.versions import require_installed

with suppress(ModuleNotFoundError):  # It has no wheel for Windows on ARM.
    import lazrs

CRS_USERS = "LASF_Projection", "liblas"
"""Those whose records state a CRS."""

_LAZ_CHUNK = 50_000
_WKT = 2112
_UNCHUNKED = 1
"""The compressor of the oldest LAZ files, which can only be read from the start."""
_FIELDS = laspy.DecompressionSelection.all().skip_gps_time().skip_all_extra_bytes()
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
        if self._laz_record:
            require_installed("lazrs", self.path)
        self._compressor = int.from_bytes(self._laz_record[:2], "little")
        self._check_length()
        self._chunks = self._uneven_chunks()

    def read_georeference(self) -> None:
        """Fill in `crs`, `vertical` and `z_unit`, which only the survey needs."""
        keys, wkt = _crs_records(self._header)
        self.vertical, self.z_unit = keys.vertical(), keys.z_unit()
        stated = _crs_from_wkt(wkt)
        self.vertical = (stated and systems.vertical(wkt)) or self.vertical
        self.crs = stated_crs(self._header)
        if self.crs is None and (wkt or keys.names_projection):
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


def stated_crs(header: laspy.LasHeader) -> str | None:
    keys, wkt = _crs_records(header)
    stated = _crs_from_wkt(wkt)
    only_vertical = stated and stated.is_vertical and not stated.is_compound
    return stated.to_wkt() if stated and not only_vertical else keys.crs()


def _crs_records(header: laspy.LasHeader) -> tuple[geo_keys.GeoKeys, str]:
    """Its GeoTIFF keys and its WKT."""
    records = {
        record.record_id: bytes(record.record_data_bytes())
        for record in [*header.vlrs, *(header.evlrs or [])]
        if record.user_id in CRS_USERS
    }
    parts = geo_keys.DIRECTORY, geo_keys.DOUBLES, geo_keys.TEXT
    keys = geo_keys.GeoKeys(*(records.get(part, b"") for part in parts))
    return keys, records.get(_WKT, b"").split(b"\0")[0].decode(errors="replace").strip("'\" \n")


def _crs_from_wkt(wkt: str) -> CRS | None:
    """Some writers put a code or a PROJ string in its place."""
    try:
        return systems.parse(wkt) if crs_names.is_definition(wkt) or crs_names.codes(wkt) else None
    except FarfieldError:
        return None
