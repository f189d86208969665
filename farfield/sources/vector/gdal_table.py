"""Reads one layer through GDAL, and decodes the text whose encoding GDAL does not know."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from farfield import text
from farfield.aliases import Array, Ints, Json
from farfield.sources import archives
from farfield.sources.vector import gdal_file
from farfield.sources.vector.layers import choose_layer
from farfield.versions import require_installed

with suppress(ModuleNotFoundError):  # It has no wheel for Windows on ARM.
    import pyogrio

_BYTES = "ISO-8859-1"
"""Gives each byte as one letter. GDAL takes it for a shapefile that names no encoding."""
_LANGUAGE_DRIVER = 29
"""The byte of a dBASE header that names its code page."""
_ANSI = b"\x57"
"""As a code page it means "that of the writer's system", but GDAL takes it for Latin-1."""
_MOST_SAMPLED = 200


class RawRows(NamedTuple):
    fids: Ints
    wkb: Array | None
    names: list[str]
    values: Sequence[Array]
    as_bytes: bool
    """Whether the text is still in `_BYTES`."""


class GdalTable:
    def __init__(self, path: Path, layer: str | None, encoding: str | None) -> None:
        require_installed("pyogrio", path)
        self.path, self.encoding = path, encoding
        self.layer = choose_layer(path, layer, encoding)

    @cached_property
    def info(self) -> Json:
        forced = {"force_feature_count": True, "force_total_bounds": True}
        info: Json = self._call(pyogrio.read_info, **forced)[0]
        return info

    def read(
        self, columns: Sequence[str] | None, rows: range | None, geometry: bool = True
    ) -> tuple[Ints, Array | None, dict[str, Array]]:
        """The row numbers, the geometry as WKB, and the columns."""
        # GDAL would not find a name that it cannot decode.
        named = columns if all(name.isascii() for name in columns or ()) else None
        fids, wkb, names, values, as_bytes = self._raw(named, rows, geometry)
        if as_bytes:
            names = [_redecoded(name, self.encoding) for name in names]
            for column in (column for column in values if column.dtype == object):
                for row, value in enumerate(column):
                    if isinstance(value, str):
                        column[row] = _redecoded(value, self.encoding)
        return fids, wkb, dict(zip(names, values, strict=True))

    def check_text(self, rows: range | None) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Warnings about the encoding, and revisions. `rows` suffice where the file states it."""
        if head := gdal_file.recoded_head(self.path, self.encoding):
            return text.encoding_warnings(head, self.encoding), ()
        unstated = self._is_read_as_bytes or self.info["encoding"] == _BYTES
        raw = self._raw(None, None if unstated else rows, geometry=False)
        texts = [each.encode(_BYTES, "replace") for each in _not_ascii(raw)] if raw.as_bytes else []
        codec = self.encoding or "utf-8"
        doubtful = (each for each in texts if "\ufffd" in each.decode(codec, errors="replace"))
        found = (text.encoding_warnings(each, self.encoding) for each in doubtful)
        warnings = next(filter(None, islice(found, _MOST_SAMPLED)), ())
        # GDAL answers in Latin-1 for such a shapefile, which may be right.
        is_latin = self.info["driver"] == "ESRI Shapefile" and self.info["encoding"] != _BYTES
        sample = (each.decode(_BYTES) for each in texts[:_MOST_SAMPLED] if is_latin)
        differs = any(_redecoded(each, self.encoding) != each for each in sample)
        return warnings, ("text is not Latin-1",) * differs

    def _raw(self, columns: Sequence[str] | None, rows: range | None, geometry: bool) -> RawRows:
        (meta, fids, wkb, values), as_bytes = self._call(
            pyogrio.raw.read,
            columns=columns,
            read_geometry=geometry,
            skip_features=rows.start if rows else 0,
            max_features=len(rows) if rows else None,
            return_fids=True,
            datetime_as_string=True,
        )
        as_bytes |= (meta["encoding"] or "").upper() == _BYTES
        return RawRows(fids, wkb, list(meta["fields"]), values, as_bytes)

    def _call(self, read: Any, **keys: object) -> tuple[Any, bool]:
        """What a function of pyogrio returns, and whether it was told to leave text as bytes."""
        number = self.layer.number if self.layer else None
        with gdal_file.opened(self.path, self.encoding) as (source, options):
            if not self._is_read_as_bytes:
                try:
                    return read(source, number, **keys, **options), False
                except UnicodeDecodeError:
                    pass
            return read(source, number, **keys, **options, encoding=_BYTES), True

    @cached_property
    def _is_read_as_bytes(self) -> bool:
        """True for a shapefile whose own encoding is overridden, or is only said to be ANSI."""
        sides = self._shapefile_sides()
        if self.encoding or ".dbf" not in sides or ".cpg" in sides:
            return bool(self.encoding) and ".dbf" in sides
        with archives.opened(*sides[".dbf"]) as file:
            return file.read(_LANGUAGE_DRIVER + 1)[_LANGUAGE_DRIVER:] == _ANSI

    def _shapefile_sides(self) -> dict[str, tuple[Path, str | None]]:
        """The layer's .dbf and .cpg, each as a file and its member."""
        if self.layer is None:
            return {}
        wanted = [self.layer.name + end for end in (".dbf", ".DBF", ".cpg", ".CPG")]
        if archives.is_zip(self.path):
            members = (m for m in archives.members(self.path) if PurePosixPath(m).name in wanted)
            return {member[-4:].lower(): (self.path, member) for member in members}
        if self.path.suffix.lower() != ".shp" and not self.path.is_dir():
            return {}
        folder = self.path if self.path.is_dir() else self.path.parent
        files = (folder / name for name in wanted)
        return {file.suffix.lower(): (file, None) for file in files if file.is_file()}


def _not_ascii(raw: RawRows) -> Iterator[str]:
    for texts in (raw.names, *(column.tolist() for column in raw.values if column.dtype == object)):
        yield from dict.fromkeys(t for t in texts if isinstance(t, str) and not t.isascii())


@lru_cache(maxsize=1 << 16)
def _redecoded(value: str, declared: str | None) -> str:
    """Decode a value that was read as `_BYTES`. The field's width may have cut its last letter."""
    if value.isascii():
        return value
    return text.decode(value.encode(_BYTES, "replace"), declared).removesuffix("\ufffd")
