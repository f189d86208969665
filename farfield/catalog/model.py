"""The base classes of datasets and representations, and the marks for their keys."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from farfield.aliases import Array, Json
from farfield.lazy import Lazy

Name = Annotated[str, Field(pattern=r"^\w[\w\- ]*$", max_length=80)]

_MARKS_OF_DATA = ("columns", "read", "__geo_interface__")
_FILE_FOR: Lazy[Callable[[object, str | None], Path | None]] = Lazy(
    "farfield.sources.from_memory:file_for"
)


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def references(self) -> Iterator[tuple[str, "Refers", str]]:
        """Each key that names something, what it may name, and the name."""
        for key, field in type(self).model_fields.items():
            value = getattr(self, key)
            for mark in field.metadata:
                if isinstance(mark, Refers) and value is not None:
                    for name in [value] if isinstance(value, str) else value:
                        yield key, mark, name


@dataclass(frozen=True)
class Refers:
    """Marks a key whose value names a dataset or a representation of one of these kinds."""

    table: Literal["datasets", "representations"]
    kinds: tuple[str, ...]


@dataclass(frozen=True)
class Look:
    """Marks a key that only drawing reads: changing it rebuilds nothing, and `--set` can."""


def library_of(data: object) -> str | None:
    """Which of numpy, pandas and xarray holds these data, found without importing any."""
    packages = {each.__module__.partition(".")[0] for each in type(data).__mro__}
    if "numpy" in packages and cast(Array, data).dtype.kind in "OUS":
        return None  # file names
    return next((name for name in ("xarray", "pandas", "numpy") if name in packages), None)


def _paths_of(value: object, info: ValidationInfo) -> object:
    """Data in memory are given a file in the cache."""

    def stored(item: object) -> object:
        path = _FILE_FOR.load()(item, info.data.get("kind")) if library_of(item) else None
        return item if path is None else path

    return _paths_as_text(
        [*map(stored, value)] if isinstance(value, list | tuple) else stored(value)
    )


def _paths_as_text(value: object) -> object:
    """Pydantic would take the columns of a data frame, or any other items, for file names."""
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple) and any(isinstance(item, str) for item in value):
        return [_paths_as_text(item) for item in value]  # A stray number is reported at its index.
    is_data = isinstance(value, bytes | Mapping) or any(hasattr(value, n) for n in _MARKS_OF_DATA)
    if isinstance(value, Iterable) and not (is_data or isinstance(value, str | os.PathLike)):
        return [_file_name(item, value) for item in value]
    return _file_name(value, value)


def _file_name(item: object, whole: object) -> str:
    if isinstance(item, str | os.PathLike):
        return os.fsdecode(item)
    if isinstance(item, bytes) and len(item) < 1024 and not set(item) & set(b"\0\n{"):
        return os.fsdecode(item)
    data = item if isinstance(whole, list | tuple) else whole
    remedy = "write the data to a file first"
    if library_of(data) in ("pandas", "xarray"):
        remedy = "a data frame holds buildings, features, plants or points, and xarray a raster"
    elif hasattr(data, "to_file"):
        remedy = 'write it first, as with `.to_file("data.gpkg")`'
    elif hasattr(data, "to_csv"):
        remedy = 'write it first, as with `.to_csv("data.csv")`'
    elif hasattr(data, "__array__"):
        remedy += ", or pass a grid to `farfield.from_array`, or points to `from_points`"
    raise ValueError(
        f"`path` takes file names, not data in memory ({type(data).__name__}); {remedy}"
    )


def _code_as_text(value: object) -> object:
    return f"EPSG:{value}" if type(value) is int else value


Crs = Annotated[str, BeforeValidator(_code_as_text, json_schema_input_type=str | int)]
Unit = Literal["m", "ft", "us-ft"]
Shown = Literal["solids", "ground", "scan", "plants", "stand-ins", "marks"]


def is_unset(value: object) -> bool:
    """For `exclude_if` on a key that format 1 lacks. Unset, it is neither stored nor hashed."""
    return value is None


def later_field(default: object, **keywords: Any) -> Any:
    """A key that format 1 lacks. At its default, it is neither stored nor hashed."""
    return Field(default, exclude_if=lambda value: value == default, **keywords)


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is no text encoding; try one like cp1251 or gbk") from None
    return name


Encoding = Annotated[
    Annotated[str, AfterValidator(_known_encoding)] | None,
    Field(exclude_if=is_unset, description="The text encoding, such as cp1251, if not UTF-8."),
]


class Dataset(Model):
    """Source files of one kind."""

    kind: str
    path: Annotated[str | list[str], BeforeValidator(_paths_of)] = Field(
        min_length=1,
        description="A path or glob relative to the declaration, a URL, or a list of them.",
    )
    crs: Crs | None = Field(None, description="The files' CRS, if they state none or a wrong one.")
    xy_unit: Unit | None = Field(None, description="The unit of x and y, if not the CRS's own.")
    z_unit: Unit | None = Field(None, description="The unit of heights, if not the reported one.")
    z_offset: float = Field(0.0, description="Metres added to heights.")
    vertical_crs: Crs | None = later_field(
        None,
        description="What the files' heights are measured from, if they state nothing or the wrong "
        "thing: `ellipsoid`, a code such as EPSG:5773, or a name such as NAP.",
    )
    axis_order: Literal["east-first", "north-first"] | None = Field(
        None,
        exclude_if=is_unset,
        description="Whether the files have easting or longitude first, or northing or latitude.",
    )
    offset: Annotated[list[float], Field(min_length=2, max_length=3)] | None = Field(
        None,
        exclude_if=is_unset,
        description="East, north and up, added to the coordinates in place of any stated offset.",
    )


class Representation(Model):
    """Something that is built from datasets and other representations."""

    kind: str

    technique: ClassVar[str | None] = None
    """The `--with` / `--without` switch that turns the whole representation on and off."""

    optional_techniques: ClassVar[tuple[str, ...]] = ()
    """Further switches, which its pass asks the settings for."""

    drawn: ClassVar[bool] = True
    """Whether it has a pass."""

    drapes: ClassVar[bool] = False
    """Whether its pass colours other layers' surfaces. See `render/drapes.py`."""

    bakes_light: ClassVar[bool] = False
    """Whether a changed sun makes it stale."""

    shows: ClassVar[Shown] = "solids"
    """What it depicts, for picking and hiding. The depth of `stand-ins` is no real surface's."""

    def stands_in_for(self) -> str | None:
        """The representation whose distant nodes it is drawn in place of."""
        return None

    def unmapped(self) -> Self:
        """Without the looks that baked light never shows, such as those of a thematic map."""
        return self

    def covers_ground(self, info: Json) -> bool:
        """Whether it says what the ground is, so that a town's is not made up.

        `info` is what its build has found.
        """
        return False

    def displace_terrain(self) -> bool:
        """Whether terrain that is shown with it gives way. See `Kind.cover`."""
        return False

    def own_light_shade(self) -> float | None:
        """If its colours have their light in them already: the share that a shadow takes."""
        return None

    def companions(
        self, name: str, representations: Mapping[str, "Representation"]
    ) -> Mapping[str, "Representation"]:
        """Representations that a full build adds beside it, unless their names are declared."""
        return {}

    def completed(
        self, datasets: Mapping[str, Dataset], representations: Mapping[str, "Representation"]
    ) -> Self:
        """A copy with the defaults filled in that depend on what else is declared."""
        return self

    @classmethod
    def look_keys(cls) -> set[str]:
        return {key for key, field in cls.model_fields.items() if Look() in field.metadata}


def datasets_of(model: Model, declared: Mapping[str, Dataset]) -> list[str]:
    """The datasets that a model names, and those that they name."""
    names = [name for _, mark, name in model.references() if mark.table == "datasets"]
    for name in names:
        names += [other for _, _, other in declared[name].references() if other not in names]
    return names
