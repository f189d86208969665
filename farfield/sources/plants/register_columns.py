"""Chooses the columns of a tree register by their names and their first values."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats
from farfield.catalog.datasets.plants import TALLEST, Plants
from farfield.sources.plants.sizes import to_sizes
from farfield.sources.plants.taxa import as_key, model_of, words_of
from farfield.sources.vector import quantities
from farfield.sources.vector.columns import require_column, to_numbers
from farfield.sources.vector.tables import TableInfo
from farfield.sources.vector.vocabulary import METRES, Quantity

_SIZES: dict[str, tuple[Quantity, ...]] = {
    "height": ("tree_height",),
    "crown": ("crown_diameter", "crown_radius"),
    "trunk": ("trunk_diameter",),
    "girth": ("trunk_girth",),
}
_KEYS = ("species", *_SIZES, "id", "zone")
_PLACE = re.compile(
    r"\b(street|st|road|rd|avenue|ave?|lane|drive|way|park|rue|calle|via|straße|strasse|unter)\b"
)
_NO_MEASURE = re.compile(r"^f?id|id$|n[or]$|num|code|age$|alter|year|jahr|^z$|elev", re.IGNORECASE)
_IN_INCHES = "tree_dbh"
"""New York's name."""


class RegisterColumns(NamedTuple):
    by_key: dict[str, str]
    other_species: list[str]
    """Columns that stand in where the species is blank."""
    trunk_unit: float
    """Metres for each unit of `trunk`, or else of `girth`."""
    warnings: tuple[str, ...]


def choose(dataset: Plants, info: TableInfo, path: Path) -> RegisterColumns:
    declared = {
        key: require_column(info.columns, name, key, path)
        for key in _KEYS
        if (name := getattr(dataset, key)) and info.count
    }
    named = quantities.columns_for(info.columns, "species")
    species = _species(dataset, info, named)
    found = {"species": species, "id": quantities.column_for(info.columns, "tree_id")}
    found |= {key: _size(info, wanted) for key, wanted in _SIZES.items()}
    if dataset.trunk or dataset.girth:
        found |= {"trunk": None, "girth": None}
    chosen = {key: name for key, name in found.items() if name and name not in declared.values()}
    by_key = {key: name for key in _KEYS if (name := (chosen | declared).get(key))}
    if "trunk" in by_key:
        by_key.pop("girth", None)

    unit, warnings = _trunk_unit(dataset, info, by_key)
    if "species" not in declared and species and species not in named:
        warnings += (f"the species is taken from '{species}'; `species` names another column",)
    others = [name for name in named if name != species] if by_key.get("species") == species else []
    return RegisterColumns(by_key, others, unit, warnings + _unmatched(info, by_key))


def describe_trees(by_key: dict[str, str], info: TableInfo) -> bool:
    """Whether the chosen columns show that the points are trees, and not lamps or birds."""
    species = by_key.get("species", "")
    if _names_trees(_sample(info, species)):
        return True
    if quantities.is_usual(species, "species") and set(by_key) & set(_SIZES):
        return True
    return quantities.is_usual(by_key.get("crown", ""), "crown_diameter") or any(
        quantities.has_meaning(by_key.get(key, ""), meaning)
        for key in _SIZES
        for meaning in ("tree", "trunk", "diameter", "radius")
    )


def _names_trees(values: Array) -> bool:
    """Whether half of the texts are names of trees, and not of streets that are named for them."""
    texts = _texts(values)
    known = [text for text in texts if model_of(text) and not _PLACE.search(text.casefold())]
    return bool(known) and 2 * len(known) >= len(texts)


def _sample(info: TableInfo, column: str) -> Array:
    return info.sample.get(column, np.empty(0, object))


def _texts(values: Array) -> list[str]:
    return [value for value in values.tolist() if isinstance(value, str) and value.strip()]


def _species(dataset: Plants, info: TableInfo, named: list[str]) -> str | None:
    """Many registers keep only the epithet or a code under `species`, and the genus apart."""
    declared = {word for key in dataset.models for word in words_of(key)}
    for name in named:
        values = _sample(info, name)
        if any(declared.intersection(words_of(as_key(value))) for value in values.tolist()):
            return name
    by_values = (name for name in (*named, *info.columns) if _names_trees(_sample(info, name)))
    return next(by_values, named[0] if named else None)


def _size(info: TableInfo, wanted: tuple[Quantity, ...]) -> str | None:
    def is_altitude(name: str) -> bool:
        sizes = _known(to_sizes(_sample(info, name), quantities.named_unit(name, 1.0)))
        return wanted == _SIZES["height"] and bool(len(sizes)) and sizes.min() > TALLEST

    names = (name for each in wanted for name in quantities.columns_for(info.columns, each))
    for name in sorted(names, key=is_altitude):
        values = _sample(info, name)
        if text := _legend(info, name):
            return text
        sizes = _known(to_sizes(values))
        if quantities.has_meaning(name, "class"):
            is_size = len(sizes) > len(_known(to_numbers(values))) or _states_unit(values)
            if is_size or not (len(sizes) or _texts(values)):
                return name  # Bare numbers would be the codes of the classes.
        elif len(sizes) or quantities.is_usual(name, wanted[0]) or not _texts(values):
            return name
    return None


def _legend(info: TableInfo, name: str) -> str | None:
    """The next column, if it spells out the classes that this one numbers, as in Vienna."""
    for after in info.columns[info.columns.index(name) + 1 :][:1]:
        codes, texts = to_numbers(_sample(info, name)), _sample(info, after)
        if after[:8] == name[:8] and _texts(texts) and len(texts) == len(codes):
            ratios = _known(to_sizes(texts) / np.where(codes > 0, codes, np.nan))
            if len(ratios) and np.median(ratios) > 1.4 and np.nanmax(codes) < 10:
                return after
    return None


def _known(values: Floats) -> Floats:
    return values[values > 0]


def _states_unit(values: Array) -> bool:
    """Whether the values carry their own unit, so that the column's makes no difference."""
    sizes = _known(to_sizes(values))
    return bool(len(sizes)) and np.array_equal(sizes, _known(to_sizes(values, 2.0)))


def _trunk_unit(
    dataset: Plants, info: TableInfo, by_key: dict[str, str]
) -> tuple[float, tuple[str, ...]]:
    """The unit, and a warning if it is a guess that decides the size of the trees."""
    name = by_key.get("trunk") or by_key.get("girth")
    if name is None or dataset.trunk_unit:
        return METRES[dataset.trunk_unit or "m"], ()
    if stated := quantities.named_unit(name, 0.0):
        return stated, ()
    values = _sample(info, name)
    sizes = _known(to_sizes(values))
    unit = "m" if len(sizes) and np.median(sizes) < (2 if "trunk" in by_key else 6) else "cm"
    in_feet = quantities.named_unit(by_key.get("height", ""), 1.0) == METRES["ft"]
    if name == _IN_INCHES or in_feet or dataset.z_unit in ("ft", "us-ft"):
        unit = "in"
    if {"height", "crown"} & set(by_key) or _states_unit(values):
        return METRES[unit], ()
    guess = f"heights are estimated from '{name}', taken to be in {unit}"
    return METRES[unit], (f"{guess}; `trunk_unit` sets its unit",)


def _unmatched(info: TableInfo, by_key: dict[str, str]) -> tuple[str, ...]:
    """A warning about the keys that lack a column, where one of the spare columns could be it."""
    taken = {*by_key.values(), *quantities.coordinate_columns(info.columns)}
    spare = [name for name in info.columns if name not in taken and not _NO_MEASURE.search(name)]
    missing = [key for key in ("height", "crown", "species") if key not in by_key]
    if len(missing) < 3:
        could_be = {_could_be(_sample(info, name)) for name in spare}
        missing = [key for key in missing if ("name" if key == "species" else "size") in could_be]
    if not (spare and missing):
        return ()
    is_unsized = "height" in missing and not set(by_key) & set(_SIZES)
    keys = [*missing, "trunk"] if is_unsized else missing
    return (quantities.unmatched_warning(info.columns, f"the {' or '.join(missing)}", keys),)


def _could_be(values: Array) -> str | None:
    if len(sizes := _known(to_sizes(values))):
        return "size" if np.median(sizes) <= TALLEST else None
    return "name" if any(not re.search(r"\d", text) for text in _texts(values)) else None
