"""Decodes 3D Metadata: the entities of a tileset, and binary property tables."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from farfield.aliases import Array, Json

View = Callable[[Any], memoryview]

_COMPONENTS = {f"{kind}{bits}" for kind in ("INT", "UINT") for bits in (8, 16, 32, 64)}
_COMPONENTS |= {"FLOAT32", "FLOAT64"}
_WIDTHS = {"VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT2": 4, "MAT3": 9, "MAT4": 16}


def entity(schema: Json, stated: Json | None) -> Json:
    """The values of a tileset's, a group's, a tile's or a content's metadata."""
    if not stated:
        return {}
    described = schema.get("classes", {}).get(stated.get("class"), {}).get("properties", {})
    values = dict.fromkeys(described) | stated.get("properties", {})
    return present({key: _meant(described.get(key, {}), value) for key, value in values.items()})


def present(values: Json) -> Json:
    """Without the attributes that have no value, and with only numbers that JSON has."""
    plain = {key: _finite(value) for key, value in values.items()}
    return {key: value for key, value in plain.items() if value is not None}


class PropertyTable:
    def __init__(self, schema: Json, stated: Json, view: View) -> None:
        self._schema, self._stated, self._view = schema, stated, view
        self.count = int(stated["count"])
        self.described: Json = schema["classes"][stated["class"]].get("properties", {})

    def row(self, index: int) -> Json:
        if not 0 <= index < self.count:
            return {}
        columns, stored = self._columns, self._stated.get("properties", {})
        values = {}
        for key, described in self.described.items():
            # A table's own offset and scale go before those of its class.
            own = {k: v for k, v in stored.get(key, {}).items() if k in ("offset", "scale")}
            values[key] = _meant(described | own, columns[key][index] if key in columns else None)
        return present(values)

    def key_with(self, *semantics: str) -> str | None:
        found = (key for key, each in self.described.items() if each.get("semantic") in semantics)
        return next(found, None)

    @cached_property
    def _columns(self) -> dict[str, Sequence[Any]]:
        stored = self._stated.get("properties", {})
        return {key: self._column(self.described[key], each) for key, each in stored.items()}

    def _column(self, described: Json, stored: Json) -> Sequence[Any]:
        if not described.get("array"):
            return self._elements(described, stored, self.count)
        if "arrayOffsets" in stored:
            starts: Sequence[int] = self._offsets(stored, "array", self.count)
        elif (length := described["count"]) > 0:
            starts = range(0, length * self.count + 1, length)
        else:
            raise ValueError("an array property has no length")
        elements = self._elements(described, stored, starts[-1])
        return [elements[start:end] for start, end in pairwise(starts)]

    def _elements(self, described: Json, stored: Json, count: int) -> list[Any]:
        data, kind = self._view(stored["values"]), described["type"]
        if kind == "STRING":
            spans = pairwise(self._offsets(stored, "string", count))
            return [str(data[start:end], "utf-8", "replace") for start, end in spans]
        if kind == "BOOLEAN":
            bits = np.unpackbits(_numbers(data, "UINT8", (count + 7) // 8), bitorder="little")
            return list(bits[:count].astype(bool).tolist())
        if kind == "ENUM":
            enum = self._schema["enums"][described["enumType"]]
            names = {each["value"]: each["name"] for each in enum["values"]}
            codes = _numbers(data, enum.get("valueType", "UINT16"), count).tolist()
            return [names.get(code) for code in codes]
        width = _WIDTHS.get(kind, 1)
        numbers = _numbers(data, described["componentType"], count * width)
        return list((numbers if width == 1 else numbers.reshape(count, width)).tolist())

    def _offsets(self, stored: Json, of: str, count: int) -> list[int]:
        kind = stored.get(f"{of}OffsetType", "UINT32")
        offsets = _numbers(self._view(stored[f"{of}Offsets"]), kind, count + 1)
        if (offsets[1:] < offsets[:-1]).any():
            raise ValueError(f"the {of} offsets of a property do not ascend")
        return list(offsets.tolist())


def shortest(value: float) -> float:
    """A 32-bit number as it was typed: 0.1, and not 0.10000000149."""
    return float(str(np.float32(value)))


def _numbers(data: memoryview, component: str, count: int) -> Array:
    if component not in _COMPONENTS:
        raise ValueError(f"a property has the component type {component!r}")
    kind = np.dtype(component.lower()).newbyteorder("<")
    if not 0 <= count * kind.itemsize <= len(data):
        raise ValueError("a property table reaches past its buffer")
    return np.frombuffer(data, kind, count)


def _meant(described: Json, raw: Any) -> Any:
    """What a stored value stands for."""
    component, missing = described.get("componentType", ""), described.get("noData")
    if component == "FLOAT32":
        raw, missing = _each(shortest, raw), _each(shortest, missing)
    if raw is None or raw == missing:
        return described.get("default")
    return scaled(described, np.array(raw)).tolist() if _is_scaled(described) else raw


def _is_scaled(described: Json) -> bool:
    return bool(described.get("normalized") or "offset" in described or "scale" in described)


def scaled(described: Json, raw: Array) -> Array:
    """Stored numbers after a property's `normalized`, `scale` and `offset`."""
    if not _is_scaled(described):
        return raw
    values = raw.astype(np.float64)
    if described.get("normalized"):
        values = np.maximum(values / np.iinfo(described["componentType"].lower()).max, -1.0)
    return np.asarray(described.get("offset", 0.0) + values * described.get("scale", 1.0))


def _each(change: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, list):
        return [_each(change, item) for item in value]
    return None if value is None else change(value)


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return list(map(_finite, value)) if isinstance(value, list) else value
