"""The feature tables and batch tables of b3dm, i3dm and pnts, with class hierarchies."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from farfield.aliases import Array, Floats, Json
from farfield.sources.models.gltf_data import entry, json_object
from farfield.sources.tiles3d.metadata import present, shortest

_COMPONENTS = {"BYTE": "i1", "UNSIGNED_BYTE": "u1", "SHORT": "<i2", "UNSIGNED_SHORT": "<u2"}
_COMPONENTS |= {"INT": "<i4", "UNSIGNED_INT": "<u4", "FLOAT": "<f4", "DOUBLE": "<f8"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}
_NO_COLUMNS = ("extensions", "extras", "HIERARCHY")


class _BinaryTable:
    def __init__(self, header: memoryview, body: memoryview, encoding: str | None = None) -> None:
        self._header, self.body, self._encoding = header, body, encoding

    @cached_property
    def json(self) -> Json:
        return json_object(self._header, self._encoding) if self.is_stated else {}

    @property
    def is_stated(self) -> bool:
        return len(self._header) > 64 or bytes(self._header).strip(b" \0") not in (b"", b"{}")

    def stored(self, place: Json, component: str, count: int, width: int) -> Array:
        kind, start = np.dtype(_COMPONENTS[component]), place["byteOffset"]
        if not 0 <= start <= start + count * width * kind.itemsize <= len(self.body):
            raise ValueError("a table reaches past its end")
        return np.frombuffer(self.body, kind, count * width, start).reshape(count, width)


class TileFeatureTable(_BinaryTable):
    def length(self, semantic: str) -> int:
        stated = self.json.get(semantic, 0)
        if isinstance(stated, dict):
            stated = self.stored(stated, "UNSIGNED_INT", 1, 1)
        count = int(np.ravel(stated)[0])
        if not 0 <= count < 1 << 32:
            raise ValueError(f"its {semantic} is {count}")
        return count

    def vector(self, semantic: str, component: str = "FLOAT", width: int = 3) -> Floats:
        """A value for the whole tile."""
        stated = self.json[semantic]
        if isinstance(stated, dict):
            stated = self.stored(stated, component, 1, width)
        return np.array(stated, np.float64).reshape(width)

    def centre(self) -> Floats:
        return self.vector("RTC_CENTER") if "RTC_CENTER" in self.json else np.zeros(3)

    def rows(self, semantic: str, component: str, count: int, width: int = 1) -> Array | None:
        """A value for each feature."""
        if (place := self.json.get(semantic)) is None:
            return None
        if semantic == "BATCH_ID":
            component = place.get("componentType", component)
        return self.stored(place, component, count, width)

    def positions(self, count: int) -> Floats:
        """Of points or instances, without the centre."""
        if (plain := self.rows("POSITION", "FLOAT", count, 3)) is not None:
            return plain.astype(np.float64)
        if (steps := self.rows("POSITION_QUANTIZED", "UNSIGNED_SHORT", count, 3)) is None:
            raise ValueError("it has no positions")
        size, corner = (self.vector(f"QUANTIZED_VOLUME_{key}") for key in ("SCALE", "OFFSET"))
        return np.asarray(steps / 65535 * size + corner)


class BatchTable(_BinaryTable):
    count = 0

    def names(self) -> list[str]:
        return [name for name in self.json if name not in _NO_COLUMNS]

    def row(self, index: int) -> Json:
        """A feature's attributes, with those of its class and its ancestors."""
        own = {name: values[index] for name, values in self._columns.items() if index < len(values)}
        return present((self._hierarchy.row(index) if self._hierarchy else {}) | present(own))

    def class_of(self, index: int) -> str | None:
        return self._hierarchy.class_of(index) if self._hierarchy else None

    def column(self, stated: Any, count: int, component: str = "") -> Sequence[Any]:
        """`component` is the type of a hierarchy's indices where it states none."""
        if not isinstance(stated, dict) or "byteOffset" not in stated:
            return stated if isinstance(stated, list) else ()
        width = 1 if component else _WIDTHS[stated["type"]]
        values = self.stored(stated, stated.get("componentType", component), count, width)
        if values.dtype == np.float32:
            values = np.reshape([shortest(value) for value in values.flat], values.shape)
        return list((values[:, 0] if width == 1 else values).tolist())

    def array(self, stated: Any, count: int) -> Array:
        """A column with a row for each feature, without a Python object for each value."""
        if isinstance(stated, dict):
            return self.stored(stated, stated["componentType"], count, _WIDTHS[stated["type"]])
        return np.array(stated)

    @cached_property
    def _columns(self) -> dict[str, Sequence[Any]]:
        return {name: self.column(self.json[name], self.count) for name in self.names()}

    @cached_property
    def _hierarchy(self) -> "_ClassHierarchy | None":
        stated = self.json.get("extensions", {}).get("3DTILES_batch_table_hierarchy")
        stated = stated or self.json.get("HIERARCHY")
        return _ClassHierarchy(self, stated) if stated else None


class _ClassHierarchy:
    def __init__(self, table: BatchTable, stated: Json) -> None:
        def indices(key: str, count: int) -> Sequence[int]:
            return table.column(stated.get(key), count, "UNSIGNED_SHORT")

        self._class_ids = indices("classIds", stated["instancesLength"])
        count = len(self._class_ids)
        self._names = [str(each["name"]) for each in stated["classes"]]
        self._columns = [
            {key: table.column(values, each["length"]) for key, values in each["instances"].items()}
            for each in stated["classes"]
        ]
        self._ranks, seen = [], [0] * len(self._names)
        for number in self._class_ids:
            self._ranks.append(entry(seen, number, "classes"))
            seen[number] += 1
        counts = indices("parentCounts", count) or [1] * count
        self._first_parent = np.cumsum([0, *counts]).tolist()
        self._parents = indices("parentIds", self._first_parent[-1])

    def class_of(self, index: int) -> str | None:
        return self._names[self._class_ids[index]] if index < len(self._class_ids) else None

    def row(self, index: int) -> Json:
        """The nearest ancestor's value wins. An instance that is its own parent has none."""
        values: Json = {}
        line = [index] if index < len(self._class_ids) else []
        seen = set(line)
        for each in line:
            columns = self._columns[entry(self._class_ids, each, "classIds")]
            values = {key: column[self._ranks[each]] for key, column in columns.items()} | values
            parents = self._parents[self._first_parent[each] : self._first_parent[each + 1]]
            line += [parent for parent in dict.fromkeys(parents) if parent not in seen]
            seen.update(parents)
        return values
