"""The declaration that `init` drafts, and its TOML text."""

import json
import logging
import os
import re
import textwrap
import unicodedata
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from farfield.aliases import Box
from farfield.sources import boxes
from farfield.sources.survey import Source
from farfield.sources.tile_folders import place_of


@dataclass(kw_only=True, eq=False)
class DraftTable:
    name: str
    kind: str
    keys: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(kw_only=True, eq=False)
class DraftDataset(DraftTable):
    files: list[Path]
    count: int = 0
    confidence: float = 1.0
    sources: list[Source] = field(default_factory=list)
    """Those of its files that could be placed."""
    shape: str = ""
    """For features: "point", "line" or "polygon"."""
    holds: Literal["buildings", "above ground"] | None = None
    """For elevation that is not measured from the sea: heights of what."""
    measure: str = ""
    """For a thematic raster: "classes", or some words on what its values look like."""

    @property
    def bounds(self) -> Box | None:
        return boxes.union(source.bounds for source in self.sources) if self.sources else None

    @property
    def area(self) -> float:
        return sum(boxes.area(source.bounds) for source in self.sources)

    def overlap(self, other: "DraftDataset") -> float:
        """The share of the smaller one that lies on the other."""
        if not (self.bounds and other.bounds and boxes.intersection(self.bounds, other.bounds)):
            return 0.0
        pairs = (
            boxes.intersection(a.bounds, b.bounds) for a in self.sources for b in other.sources
        )
        smaller = min(self.area, other.area)
        return min(sum(map(boxes.area, filter(None, pairs))) / smaller, 1.0) if smaller else 1.0

    def absorb(self, other: "DraftDataset") -> None:
        self.files += other.files
        self.sources += other.sources
        self.count += other.count

    def warn(self, note: str) -> None:
        """Tell of a guess, now and in the declaration."""
        self.notes.append(note)
        logging.getLogger("farfield").warning("%s: %s", self.files[0].name, note)


@dataclass(kw_only=True, eq=False)
class DraftRepresentation(DraftTable):
    subject: DraftDataset
    """The data that it shows."""
    active: bool = True
    """False for an alternative, which is written as a comment."""
    slow: bool = False
    """Left out of the `quick` recipe."""


@dataclass
class Draft:
    output: Path
    crs: str | None
    datasets: list[DraftDataset]
    representations: list[DraftRepresentation] = field(default_factory=list)
    new_files: dict[Path, str] = field(default_factory=dict)
    """Small text files to write beside the declaration."""
    surfaces: list[tuple[DraftDataset, DraftDataset]] = field(default_factory=list)
    """Each surface model that is not drawn as terrain, with the ground under it."""
    origins: Mapping[Path, Path | str] = field(default_factory=dict)
    """The path or URL to declare for each file that is an extract."""

    def relative(self, path: Path) -> str:
        """A file's path as the declaration spells it."""
        if isinstance(origin := self.origins.get(path, path), str):
            return origin
        path = origin.parent.resolve() / origin.name
        try:
            relative = Path(os.path.relpath(path, self.output.parent.resolve()))
        except ValueError:  # On another drive.
            return path.as_posix()
        # Files that have nothing to do with the declaration's place are better named in full.
        return (path if relative.parts[:3] == ("..",) * 3 else relative).as_posix()

    def data(self, kind: str) -> list[DraftDataset]:
        return [dataset for dataset in self.datasets if dataset.kind == kind]

    def shown(self, *kinds: str) -> list[DraftRepresentation]:
        return [each for each in self.representations if each.active and each.kind in kinds]

    def terrain_under(self, dataset: DraftDataset) -> str | None:
        under = [each for each in self.shown("terrain") if each.subject.overlap(dataset)]
        best = max(under, key=lambda each: each.subject.overlap(dataset), default=None)
        return best.name if best else None

    def building_heights(self, over: DraftDataset) -> list[DraftDataset]:
        """The rasters over a dataset that hold the heights of buildings above the ground."""
        return [each for each in self.datasets if each.holds == "buildings" and each.overlap(over)]

    def add(
        self, name: str, kind: str, subject: DraftDataset, note: str, /, **keys: Any
    ) -> DraftRepresentation:
        """Propose a representation, under a name that is still free. None leaves a key out."""
        representation = DraftRepresentation(
            name=free_name(name, {each.name for each in self.representations}),
            kind=kind,
            keys={key: value for key, value in keys.items() if value is not None},
            notes=[note],
            subject=subject,
        )
        self.representations.append(representation)
        return representation


def stem_of(path: Path) -> str:
    """What to call a file. A map tile is called after its set."""
    if path.name == "tileset.json":
        return path.parent.name
    return (path.parents[2] if place_of(path) else path).name.partition(".")[0]


def free_name(wanted: str, taken: Container[str]) -> str:
    """An unused bare TOML key that resembles `wanted`."""
    plain = unicodedata.normalize("NFKD", wanted).encode("ascii", "ignore").decode()
    base = re.sub(r"[^a-z0-9]+", "_", plain.lower())[:40].strip("_") or "data"
    name, number = base, 1
    while name in taken:
        number += 1
        name = f"{base}_{number}"
    return name


def toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_table(
    title: str, keys: Mapping[str, object], notes: list[str], active: bool = True
) -> str:
    lines = [f"[{title}]", *_assignments(keys)]
    # A note may quote a file, and must not be able to end the comment.
    plain = ("".join(c if c.isprintable() else " " for c in note) for note in notes)
    comments = [f"# {line}" for note in plain for line in textwrap.wrap(note, 98)]
    return "\n".join(comments + [line if active else f"# {line}" for line in lines])


def _assignments(keys: Mapping[str, object]) -> Iterator[str]:
    for key, value in keys.items():
        line = f"{key} = {toml_value(value)}"
        if len(line) > 100 and isinstance(value, list):
            yield from (f"{key} = [", *(f"    {toml_value(item)}," for item in value), "]")
        elif len(line) > 100 and isinstance(value, Mapping):
            yield from (f"{key}.{toml_value(k)} = {toml_value(v)}" for k, v in value.items())
        else:
            yield line
