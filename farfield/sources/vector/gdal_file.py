"""Opens a vector file for GDAL, offline and in UTF-8, and translates GDAL's errors."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from farfield.errors import FarfieldError
from farfield.sources import archives
from farfield.sources.offline import GDAL_OFFLINE
from farfield.sources.vector.formats import (
    JSON_SUFFIXES,
    TEXT_SUFFIXES,
    VECTOR_SUFFIXES,
    XML_SUFFIXES,
)
from farfield.text import decode, encoding_of
from farfield.versions import require_installed

with suppress(ModuleNotFoundError):  # It has no wheel for Windows on ARM.
    import pyogrio

_LINKS = (b"<OGRVRTDataSource", b"<OGRWFSDataSource", b"gdal_streamed_alg")
_HEAD_BYTES = 4096
_XML_DECLARATION = re.compile(r"\A\s*<\?xml.*?\?>", re.DOTALL)
# The faster index refuses nodes that are not in the order of their ids, as editors save them.
_SETTINGS = GDAL_OFFLINE | {"OSM_USE_CUSTOM_INDEXING": "NO", "GPX_ELE_AS_25D": "YES"}


@contextmanager
def opened(path: Path, encoding: str | None) -> Iterator[tuple[str | bytes, dict[str, str]]]:
    """Yields the name or bytes for GDAL to open, and its open options. Translates its errors."""
    require_installed("pyogrio", path)
    failures = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError)
    before = {key: pyogrio.get_gdal_config_option(key) for key in _SETTINGS}
    try:
        name = _gdal_source(path, encoding)
        pyogrio.set_gdal_config_options(_SETTINGS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # It would leave a .gfs file beside a GML source, and fetch the schemas that it names.
            spelt = name if isinstance(name, str) else path.name
            is_xml = spelt.lower().endswith((".gml", ".xml", ".gml.gz"))
            yield name, {"WRITE_GFS": "NO", "DOWNLOAD_SCHEMA": "NO"} if is_xml else {}
    except (*failures, OSError, ValueError) as error:
        cause = str(error).split("; It might help")[0]
        if "not recognized as" in cause:
            cause = "it is empty, damaged or in no known format"
        elif "SHAPE_RESTORE_SHX" in cause:
            cause = f"{path.with_suffix('.shx').name} is missing, or not beside it"
        elif re.search("invalid token|unknown encoding", cause):
            cause += "; if it is not UTF-8, set `encoding`"
        raise FarfieldError(f"{path}: cannot be read as vector data: {cause}") from error
    finally:
        pyogrio.set_gdal_config_options(before)


def recoded_head(path: Path, encoding: str | None) -> bytes | None:
    """The start of a JSON or XML file that GDAL cannot parse until it is turned into UTF-8."""
    suffix = archives.inner_suffix(path)
    if path.is_dir() or suffix not in JSON_SUFFIXES | XML_SUFFIXES:
        return None
    with archives.opened(path) as file:
        head = file.read(_HEAD_BYTES)
    # In Shift JIS, half of a letter may be a backslash.
    foreign = ("utf-16", "utf-32", "cp932") if suffix in JSON_SUFFIXES else ()
    return head if encoding or encoding_of(head).startswith(foreign) else None


def _gdal_source(path: Path, encoding: str | None) -> str | bytes:
    name = archives.gdal_spelling(path)
    if path.is_dir():
        return name
    if archives.is_zip(path):
        heads = [start for _, start in archives.starts(path, _HEAD_BYTES)]
    else:
        with archives.opened(path) as file:
            heads = [file.read(_HEAD_BYTES)]
            if recoded_head(path, encoding):
                whole = decode(heads[0] + file.read(), encoding)
                heads = [_XML_DECLARATION.sub('<?xml version="1.0"?>', whole).encode()]
                _refuse_links(path, heads)
                return heads[0]
    _refuse_links(path, heads)
    driver = "GeoJSONSeq:" if archives.inner_suffix(path) in TEXT_SUFFIXES else ""
    if archives.is_gzip(path):
        return driver + archives.gdal_name(path)
    if path.suffix.lower() == ".zip":
        return archives.gdal_name(path, vector_member(path))
    # pyogrio takes what follows a "!" for a member of an archive, except after GDAL's prefixes.
    return driver + (f"/vsisubfile/0_0,{name}" if "!" in name else name)


def _refuse_links(path: Path, heads: list[bytes]) -> None:
    if any(mark in head[:_HEAD_BYTES] for head in heads for mark in _LINKS):
        raise FarfieldError(f"{path}: it points at other files; declare those instead")


def vector_member(path: Path) -> str:
    """The one file, geodatabase or folder of shapefiles in an archive."""
    found: dict[str, None] = {}
    for member in map(PurePosixPath, archives.members(path)):
        if member.suffix.lower() == ".shp" or member.parent.suffix.lower() == ".gdb":
            found[str(member.parent) if member.parent.name else ""] = None
        elif member.suffix.lower() in VECTOR_SUFFIXES - {".zip", ".kmz"}:
            found[str(member)] = None
    likely = [name for name in found if not name.lower().endswith(".json")] or list(found)
    if len(likely) != 1:
        held = f"several ({', '.join(likely[:5])})" if likely else "no"
        raise FarfieldError(f"{path}: it holds {held} vector files; unpack it first")
    return likely[0]
