"""Reads the members of a pack: a single file that holds a catalog and all its shards."""

import numpy as np

from farfield.catalog.container import Container
from farfield.errors import CatalogError

CATALOG = "catalog"
MEMBER = np.dtype([("name", "S40"), ("offset", "<u8"), ("size", "<u8")])


class PackedRanges:
    in_pack = True

    def __init__(self, pack: Container) -> None:
        self.pack = pack
        self._members = pack.table("members", MEMBER)  # sorted by name

    def read(self, name: str, offset: int, size: int) -> bytes:
        index = int(np.searchsorted(self._members["name"], name.encode()))
        if self._members["name"][index : index + 1].tolist() != [name.encode()]:
            raise CatalogError(f"{self.pack.where} is damaged: it lacks {name}")
        _, start, length = self._members[index].tolist()
        size = min(size, length - offset)
        if size <= 0 or offset < 0:
            return b""
        return self.pack.ranges.read(self.pack.file, start + offset, size)

    def locate(self, name: str) -> str:
        return self.pack.where if name == CATALOG else f"{self.pack.where} ({name})"

    def forget(self, _name: str, /) -> None:
        self.pack.ranges.forget(self.pack.file)

    def close(self) -> None:
        self.pack.ranges.close()
