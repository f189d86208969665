"""Reads a catalog or a shard by byte ranges, without HDF5. See docs/reference/format.md."""

import io
import json
import operator
import re
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from farfield.aliases import Array, Json, Row, Rows
from farfield.catalog.compression import decompress, decompress_all
from farfield.catalog.nodes import NODE, NONE, PART, table_fault
from farfield.catalog.ranges import Ranges
from farfield.errors import CatalogError

FORMAT_VERSION = 1
MAGIC = b"FARFIELD"
HEADER_SIZE = 512
# Magic, format version, CRC of the body, file size, then the index's offset, size and CRC.
HEADER = struct.Struct("<8sIIQQII")
LINK = np.dtype("S32")
SHARD_NAME = re.compile(r"[0-9a-f]{32}")
MAX_RAW_SIZE = 1 << 31
CHUNK = 1 << 22
_JOINED = 1 << 20
"""The most bytes to read for the sake of several parts."""


def shard_file(name: str) -> str:
    return f"{name}.h5"


def stored_version(path: Path) -> int | None:
    """The format version of a local file; None if it does not start with a valid header."""
    try:
        with path.open("rb") as file:
            header = file.read(HEADER_SIZE)
    except OSError:
        return None
    return (
        HEADER.unpack_from(header)[1]
        if header.startswith(MAGIC) and _checksum_matches(header)
        else None
    )


def _checksum_matches(header: bytes) -> bool:
    return zlib.crc32(header[:-4]).to_bytes(4, "little") == header[HEADER_SIZE - 4 :]


@dataclass(frozen=True)
class Page:
    """The tables of one file, checked so that they are safe to walk."""

    nodes: Rows
    parts: Rows
    links: tuple[str, ...]


class Container:
    """One stored file. Each read is checked against its checksum."""

    def __init__(self, ranges: Ranges, file: str) -> None:
        self.ranges, self.file = ranges, file
        self.index: Json = {}
        header = ranges.read(file, 0, HEADER_SIZE)
        if len(header) < HEADER_SIZE or not header.startswith(MAGIC):
            ranges.forget(file)
            raise CatalogError(f"{self.where}: not a Farfield catalog, or its header is damaged")
        if not _checksum_matches(header):
            raise self.damaged("its header fails its checksum")
        _, self.version, self._checksum, self.size, *index = HEADER.unpack_from(header)
        if self.version > FORMAT_VERSION:
            raise CatalogError(
                f"{self.where}: format version {self.version} is newer than this Farfield reads "
                f"({FORMAT_VERSION}); upgrade Farfield"
            )
        try:
            self.index = dict(json.loads(self._checked("its index", *index)))
            self.meta: Json = self.index["meta"]
            self.payload_offset, self.payload_size = map(int, self.index["payload"])
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise self.damaged("its index is malformed") from error
        if self.index.get("file", file) != file:
            raise self.damaged("it holds another shard")

    @property
    def where(self) -> str:
        return self.ranges.locate(self.file)

    @property
    def is_pack(self) -> bool:
        return "members" in self.index

    def is_replaced(self) -> bool:
        """Whether another sound header is found under its name than when it was opened."""
        self.ranges.forget(self.file)
        if not self.index:  # It is being opened.
            return False
        try:
            header = self.ranges.read(self.file, 0, HEADER_SIZE)
        except CatalogError:
            return False
        finally:
            self.ranges.forget(self.file)
        return _checksum_matches(header) and HEADER.unpack_from(header)[2] != self._checksum

    def damaged(self, cause: str) -> CatalogError:
        if self.is_replaced():
            return CatalogError(f"{self.where} was rebuilt after it was opened; open it again")
        packed = self.is_pack or self.ranges.in_pack  # A build never rewrites a pack.
        cure = "`farfield pack` writes it anew." if packed else "`farfield build` mends it."
        return CatalogError(f"{self.where} is damaged: {cause}. {cure}")

    def table(self, key: str, dtype: np.dtype[np.generic]) -> Rows:
        try:
            return np.frombuffer(self._checked(f"its table of {key}", *self.index[key]), dtype)
        except (ValueError, KeyError, TypeError) as error:
            raise self.damaged(f"its table of {key} is malformed") from error

    def read_page(self) -> Page:
        nodes, parts = self.table("nodes", NODE), self.table("parts", PART)
        names = tuple(link.decode("ascii", "replace") for link in self.table("links", LINK))
        if not all(map(SHARD_NAME.fullmatch, names)):
            raise self.damaged("a link is not the name of a shard")
        if fault := table_fault(nodes, parts, len(names), self.payload_size):
            raise self.damaged(fault)
        return Page(nodes, parts, names)

    @cached_property
    def page(self) -> Page:
        return self.read_page()

    def read_part(self, part: Row) -> bytes:
        """The bytes of a `PART` row that this file holds."""
        return self._unpack(*(int(part[key]) for key in ("offset", "size", "checksum", "raw_size")))

    def read_parts(self, parts: Rows) -> bytes:
        """Those of several, joined. Small packed ones that lie together take one read."""
        offsets, sizes, raw = (parts[key].tolist() for key in ("offset", "size", "raw_size"))
        start, end = min(offsets), max(map(operator.add, offsets, sizes))
        if max(end - start, sum(raw)) > _JOINED or any(map(operator.eq, sizes, raw)):
            return b"".join(map(self.read_part, parts))
        span = self.ranges.read(self.file, self.payload_offset + start, end - start)
        frames = [span[at - start : at - start + n] for at, n in zip(offsets, sizes, strict=True)]
        if list(map(zlib.crc32, frames)) != parts["checksum"].tolist():
            raise self.damaged("a part fails its checksum")
        try:
            return decompress_all(b"".join(frames), sum(raw), "a part")
        except ValueError as error:
            raise self.damaged(str(error)) from error

    def part(self, index: int) -> bytes:
        """The bytes of a row of this file's part table, wherever they are held."""
        part = self.page.parts[index]
        if part["link"] == NONE:
            return self.read_part(part)
        return Container(self.ranges, shard_file(self.page.links[part["link"]])).read_part(part)

    def has_array(self, name: str) -> bool:
        return name in self.index["arrays"]

    def array(self, name: str) -> Array:
        try:
            stored = io.BytesIO(self._unpack(*self.index["arrays"][name]))
            return np.lib.format.read_array(stored, allow_pickle=False)
        except (ValueError, KeyError, TypeError) as error:
            raise self.damaged(f"its array {name!r} is missing or malformed") from error

    def check_size(self) -> None:
        if len(self.ranges.read(self.file, self.size - 1, 2)) != 1:
            raise self.damaged(f"it is not {self.size} bytes long")

    def check_every_byte(self) -> None:
        self.check_size()
        checksum = 0
        for offset in range(HEADER_SIZE, self.size, CHUNK):
            checksum = zlib.crc32(self.ranges.read(self.file, offset, CHUNK), checksum)
        if checksum != self._checksum:
            raise self.damaged("its content fails its checksum")

    def _checked(self, what: str, offset: int, size: int, checksum: int) -> bytes:
        data = self.ranges.read(self.file, offset, size) if size else b""
        if len(data) != size:
            raise self.damaged("it is cut short")
        if zlib.crc32(data) != checksum:
            raise self.damaged(f"{what} fails its checksum")
        return data

    def _unpack(self, offset: int, size: int, checksum: int, raw_size: int) -> bytes:
        data = self._checked("a part", self.payload_offset + offset, size, checksum)
        if raw_size == size:
            return data
        try:
            return decompress(data, raw_size, MAX_RAW_SIZE, "a part")
        except ValueError as error:
            raise self.damaged(str(error)) from error
