"""Writes catalogs and shards as HDF5, and publishes them atomically."""

import hashlib
import io
import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np
import zstandard

from farfield.aliases import Array, Json, Rows
from farfield.atomic import atomic_file, atomic_write
from farfield.catalog.container import CHUNK, FORMAT_VERSION, HEADER, HEADER_SIZE, LINK, MAGIC
from farfield.catalog.nodes import NONE, PART, new_nodes, table_fault
from farfield.catalog.packed import MEMBER
from farfield.catalog.shard import Shard

_BytesLike = bytes | bytearray | memoryview | Array


class ShardWriter:
    """Collects one file's nodes, parts, arrays and `meta` (small JSON values)."""

    def __init__(self) -> None:
        self.meta: Json = {}
        self._nodes: list[Rows] = []
        self._node_count = self._grafts = 0
        self._parts: list[tuple[object, ...]] = []
        self._links: dict[str, int] = {}
        self._borrowed: dict[tuple[str, int], int] = {}
        self._arrays: dict[str, list[int]] = {}
        self._payload = bytearray()
        self._compressors: dict[int, zstandard.ZstdCompressor] = {}

    def add_part(
        self,
        pool: str,
        data: _BytesLike,
        *,
        decoded_size: int = 0,
        shape: Sequence[int] = (),
        form: int = 0,
        direction: Sequence[float] = (0, 0, 0),
        effort: int = 3,
    ) -> int:
        """Store bytes at zstd level `effort` (0: plain), and return their row for a node's slot."""
        offset, size, checksum, raw_size = self._store(data, effort)
        stored = (offset, NONE, size, raw_size, checksum)
        self._parts.append(
            (*stored, decoded_size, form, _padded_shape(shape), direction, _pool(pool))
        )
        return len(self._parts) - 1

    def alias_part(
        self, index: int, pool: str, *, decoded_size: int = 0, shape: Sequence[int], form: int
    ) -> int:
        """Another part that is decoded from the bytes of an earlier one."""
        stored = self._parts[index][:5]
        self._parts.append(
            (*stored, decoded_size, form, _padded_shape(shape), (0, 0, 0), _pool(pool))
        )
        return len(self._parts) - 1

    def borrow_part(self, shard: Shard, index: int) -> int:
        """Refer to a part of another shard. It is loaded once, however many shards borrow it."""
        if (shard.name, index) not in self._borrowed:
            part = shard.parts[index : index + 1].copy()
            part["link"] = self._link(shard, int(part["link"][0]))
            self._borrowed[shard.name, index] = len(self._parts)
            self._parts.append(part[0].item())
        return self._borrowed[shard.name, index]

    def graft(self, shard: Shard, row: int = 0) -> Rows:
        """A copy of another shard's node, for `add_nodes`. Its parts and children stay there."""
        self._grafts += 1
        node = shard.nodes[row : row + 1].copy()
        node["parts"][0] = [
            NONE if part == NONE else self.borrow_part(shard, part)
            for part in node["parts"][0].tolist()
        ]
        if node["child_count"][0]:
            node["link"] = self._link(shard, int(node["link"][0]))
        return node

    def add_nodes(self, rows: Rows) -> int:
        """Append rows, each parent before its adjacent children. Returns the first's index."""
        self._nodes.append(rows)
        self._node_count += len(rows)
        return self._node_count - len(rows)

    def add_array(self, name: str, array: Array, *, effort: int = 1) -> None:
        """Store an array that is read by name and never drawn, such as a later task's input."""
        stored = io.BytesIO()
        np.lib.format.write_array(stored, np.asarray(array), allow_pickle=False)
        self._arrays[name] = self._store(stored.getbuffer(), effort)

    def publish(
        self,
        path: Path,
        attributes: dict[str, str] | None = None,
        *,
        named: bool = False,
        in_order: bool = False,
    ) -> None:
        """Write the file. `attributes` are for people who open it with HDF5 tools.

        A `named` file is refused under any other name. The keys of `meta` are sorted, unless they
        are `in_order`.
        """
        nodes = np.concatenate([new_nodes(0), *self._nodes])
        parts = np.array(self._parts, PART)
        if fault := table_fault(nodes, parts, len(self._links), len(self._payload)):
            raise ValueError(f"a stage made a bad node table: {fault}")
        tables = {"nodes": nodes, "parts": parts, "links": np.array(list(self._links), LINK)}
        index: Json = {"meta": self.meta, "arrays": self._arrays}
        content = [_json(index, in_order=in_order), *(table.tobytes() for table in tables.values())]
        index["digest"] = hashlib.sha256(b"".join(content)).hexdigest()[:32]
        if named:
            index["file"] = path.name
        index["own_nodes"] = len(nodes) - self._grafts
        index["rows"] = max(len(nodes), len(parts))
        index["pools"] = _pool_totals(parts[parts["link"] == NONE])
        image = io.BytesIO()
        with h5py.File(image, "w", userblock_size=HEADER_SIZE) as file:
            file.attrs.update({"format": "farfield", "format_version": FORMAT_VERSION})
            file.attrs.update(attributes or {})
            payload = np.frombuffer(self._payload, np.uint8)
            index["payload"] = _add_checked(file, "payload", payload)[:2]
            for key, table in tables.items():
                index[key] = _add_checked(file, key, table)
            text = _json(index, in_order=in_order)
            index_place = _add_checked(file, "index", np.frombuffer(text, np.uint8))
        whole = image.getbuffer()
        whole[:HEADER_SIZE] = _header(zlib.crc32(whole[HEADER_SIZE:]), len(whole), index_place)
        atomic_write(path, whole)

    def _link(self, shard: Shard, link: int) -> int:
        name = shard.name if link == NONE else shard.links[link]
        return self._links.setdefault(name, len(self._links))

    def _store(self, data: _BytesLike, effort: int) -> list[int]:
        raw = data.tobytes() if isinstance(data, np.ndarray) else bytes(data)
        stored = raw
        if effort:
            if effort not in self._compressors:
                self._compressors[effort] = zstandard.ZstdCompressor(level=effort)
            stored = min(raw, self._compressors[effort].compress(raw), key=len)
        self._payload += stored
        return [len(self._payload) - len(stored), len(stored), zlib.crc32(stored), len(raw)]


def _header(body_checksum: int, file_size: int, index_place: tuple[int, int, int]) -> bytes:
    """The HDF5 user block, which lets the rest be read by byte ranges."""
    fields = HEADER.pack(MAGIC, FORMAT_VERSION, body_checksum, file_size, *index_place)
    padded = fields.ljust(HEADER_SIZE - 4, b"\0")
    return padded + zlib.crc32(padded).to_bytes(4, "little")


def _add_checked(file: h5py.File, name: str, data: Array) -> tuple[int, int, int]:
    """Write a contiguous, unfiltered dataset. Returns its offset in the file, size and CRC."""
    offset = file.create_dataset(name, data=data, track_times=False).id.get_offset()
    return int(offset or 0), data.nbytes, zlib.crc32(data.data)


def publish_pack(path: Path, members: Mapping[str, tuple[int, Iterable[bytes]]]) -> None:
    """Each member is its size and its bytes, which are streamed."""
    with atomic_file(path) as stream:
        with h5py.File(stream, "w", userblock_size=HEADER_SIZE) as file:
            file.attrs.update({"format": "farfield pack", "format_version": FORMAT_VERSION})
            rows = []
            for name, (size, chunks) in sorted(members.items()):
                dataset = file.create_dataset(f"files/{name}", (size,), np.uint8, track_times=False)
                done = 0
                for chunk in chunks:
                    dataset[done : done + len(chunk)] = np.frombuffer(chunk, np.uint8)
                    done += len(chunk)
                rows.append((name, dataset.id.get_offset(), size))
            index = {
                "meta": {},
                "payload": (0, 0),
                "members": _add_checked(file, "members", np.array(rows, MEMBER)),
            }
            index_place = _add_checked(file, "index", np.frombuffer(_json(index), np.uint8))
        checksum = 0
        stream.seek(HEADER_SIZE)
        while chunk := stream.read(CHUNK):
            checksum = zlib.crc32(chunk, checksum)
        first = _header(checksum, stream.tell(), index_place)
        stream.seek(0)
        stream.write(first)


def _padded_shape(shape: Sequence[int]) -> tuple[int, ...]:
    return (*shape, *(0,) * (4 - len(shape)))


def _pool(name: str) -> bytes:
    if len(name) > PART["pool"].itemsize:
        raise ValueError(f"the pool name {name!r} is too long")
    return name.encode("ascii")


def _pool_totals(parts: Rows) -> dict[str, list[int]]:
    """For each pool: how many parts, their decoded bytes, and the largest."""
    sizes = {name: parts["decoded_size"][parts["pool"] == name] for name in set(parts["pool"])}
    return {
        name.decode(): [len(size), int(size.sum(dtype=np.int64)), int(size.max())]
        for name, size in sizes.items()
    }


def _json(index: Json, *, in_order: bool = False) -> bytes:
    return json.dumps(index, sort_keys=not in_order, default=lambda each: each.tolist()).encode()
