"""The arguments and the result of a format's writer."""

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from farfield.aliases import Box, Json, PathLike
from farfield.atomic import atomic_file, clear_partials
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.exporters.omissions import Omissions


@dataclass(frozen=True)
class ExportJob:
    scene: Scene
    output: Path
    layers: Sequence[str]
    """Representations of the kinds that the format holds; at least one."""
    region: Box | None = None
    """In the scene's CRS."""
    error: float = 0.0
    """Metres at which detail may stop."""
    geoid: float | PathLike | None = None
    """The geoid's height above the ellipsoid: metres, or a grid's path."""
    omissions: Sequence[Omissions] = ()
    offline: bool = False
    """Whether a web site gets its own copy of CesiumJS."""
    cesium: PathLike | None = None
    """The folder or archive that it is copied from."""
    followed: dict[str, Collection[str]] = field(default_factory=dict)
    """The writer adds each layer's `Look` keys that it follows beyond those of all formats."""


@dataclass
class Report:
    """What an export wrote."""

    output: Path
    written: dict[str, int] = field(default_factory=dict)
    """Counts by a noun in the singular, such as `building`."""
    skipped: list[Json] = field(default_factory=list)
    """What was left out, each with at least its `layer`, `id` and `reason`."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Where it holds more than a picture shows. They are logged too."""


def compact_json(value: object) -> bytes:
    """In UTF-8. Half a surrogate pair, which that cannot carry, becomes JSON's escape."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    return text.encode(errors="backslashreplace")


@contextmanager
def output_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    if path.exists() and not path.is_file():
        raise UsageError(f"{path} is not a file; name the file to write")
    path.parent.mkdir(parents=True, exist_ok=True)
    clear_partials(path)
    with atomic_file(path) as file:
        yield file
