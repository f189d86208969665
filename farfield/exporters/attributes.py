"""Features' attributes as typed columns of 3D Metadata, which `EXT_structural_metadata` stores."""

import json
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from farfield.aliases import Json

_ID, _TYPE = "feature_id", "feature_type"
_NUMBERS: dict[str, tuple[str, float]] = {
    "UINT8": ("u1", 255),
    "INT32": ("<i4", -(2**31)),
    "FLOAT64": ("<f8", -1e308),
}
"""Each component type's layout, and the value that stands for a missing one."""


class AttributeColumns:
    """Finds one type for each attribute. Text is never read as a number."""

    def __init__(self) -> None:
        self._types: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._count = 0
        self._identifiers: dict[str, str] = {}

    def add(self, records: Iterable[Json]) -> None:
        for attributes in records:
            self._count += 1
            for name, value in attributes.items():
                if not _is_missing(value):
                    self._types[name][_type_of(value)] += 1

    def schema_class(self) -> Json:
        """Call it once all features are added."""
        text = {"type": "STRING", "noData": ""}
        properties: Json = {_ID: text, _TYPE: text}
        # Names that are valid as they stand come first, so that they keep their spelling.
        for name in sorted(self._types, key=lambda name: _identifier(name) != name):
            identifier, number = _identifier(name), 1
            while identifier in properties:
                number += 1
                identifier = f"{_identifier(name)}_{number}"
            self._identifiers[name] = identifier
            types = self._types[name]
            if types == Counter(UINT8=self._count):
                described: Json = {"type": "BOOLEAN"}
            elif "STRING" in types or ("UINT8" in types and len(types) > 1):
                described = text
            else:
                widest = max(types, key=list(_NUMBERS).index)
                described = {"type": "SCALAR", "componentType": widest}
                described["noData"] = _NUMBERS[widest][1]
            properties[identifier] = {"name": name or identifier, **described}
        return {"properties": properties}

    def row(self, name: str, kind: str, attributes: Json) -> Json:
        """The values that a feature has, by the identifiers of their properties."""
        known = {self._identifiers[k]: v for k, v in attributes.items() if not _is_missing(v)}
        return {_ID: name, _TYPE: kind, **known}


def encoded(described: Json, values: Sequence[object]) -> dict[str, bytes]:
    """The buffers of a column, in which None is a missing value."""
    if described["type"] == "BOOLEAN":
        return {"values": np.packbits(np.array(values, bool), bitorder="little").tobytes()}
    if described["type"] == "SCALAR":
        layout, missing = _NUMBERS[described["componentType"]]
        return {"values": np.array([missing if v is None else v for v in values], layout).tobytes()}
    texts = [_as_text(value).encode(errors="replace") for value in values]
    offsets = np.cumsum([0, *map(len, texts)]).astype("<u4")
    return {"values": b"".join(texts), "stringOffsets": offsets.tobytes()}


def _as_text(value: object) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _is_missing(value: object) -> bool:
    return value is None or value == "" or (isinstance(value, float) and not math.isfinite(value))


def _type_of(value: object) -> str:
    if isinstance(value, bool):
        return "UINT8"
    if isinstance(value, int):  # JavaScript would round what lies beyond 2**53.
        return "INT32" if abs(value) < 2**31 else "FLOAT64" if abs(value) <= 2**53 else "STRING"
    return "FLOAT64" if isinstance(value, float) else "STRING"


def _identifier(name: str) -> str:
    decomposed = unicodedata.normalize("NFKD", name)
    letters = "".join(c for c in decomposed if not unicodedata.combining(c))
    if not re.search(r"[A-Za-z]", letters):  # Else names in other scripts would all look alike.
        letters = "".join(c if c.isascii() else f"u{ord(c):04X}" for c in name)
    plain = re.sub(r"[^A-Za-z0-9_]", "_", letters)
    return plain if re.match(r"[A-Za-z_]", plain) else f"_{plain}"
