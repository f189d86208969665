"""Hashes of declarations and task arguments."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel

from farfield.aliases import Json
from farfield.catalog.model import Dataset, Representation

UNLESS_EMPTY = "hashed unless empty"
"""Metadata for a dataclass's last field, so that adding the field changes no existing hash."""


def fingerprint(value: object) -> str:
    """A hash that depends on content alone: the same in every process and in every folder."""
    text = json.dumps(value, sort_keys=True, default=_json_form)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def build_keys(model: BaseModel) -> Json:
    """The declared keys that decide what is built."""
    ignored = {"path"} if isinstance(model, Dataset) else set()
    if isinstance(model, Representation):
        ignored = model.look_keys()
    return model.model_dump(mode="json", exclude=ignored)


def _json_form(value: object) -> object:
    if isinstance(value, BaseModel):
        return build_keys(value)
    if dataclasses.is_dataclass(value):
        items = ((each, getattr(value, each.name)) for each in dataclasses.fields(value))
        return [v for each, v in items if each.compare and (UNLESS_EMPTY not in each.metadata or v)]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [str(value.dtype), value.shape, _json_form(value.tobytes())]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, set | frozenset):
        return sorted(value)
    raise TypeError(f"a {type(value).__name__} has no stable hash; wrap it in Unhashed")
