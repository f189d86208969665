"""Tells from a file's name which kind of table it is."""

import re
from pathlib import Path

from farfield.sources import archives

TEXT_SUFFIXES = {".csv", ".tsv", ".txt"}
_ONE_LAYER = {".geojson", ".geojsonl", ".geojsons", ".ndjson", ".jsonl"}
JSON_SUFFIXES = _ONE_LAYER | {".json", ".topojson"}
XML_SUFFIXES = {".gml", ".xml", ".kml", ".gpx", ".osm"}
OSM_SUFFIXES = {".osm", ".pbf"}
VECTOR_SUFFIXES = JSON_SUFFIXES | OSM_SUFFIXES | {".gpkg", ".shp", ".sqlite", ".fgb", ".gml"}
VECTOR_SUFFIXES |= {".kml", ".kmz", ".tab", ".mif", ".dxf", ".gpx", ".zip", ".gdb"}


def is_text(path: Path) -> bool:
    return suffix_of(path) in TEXT_SUFFIXES


def is_vector(path: Path) -> bool:
    return suffix_of(path) in VECTOR_SUFFIXES


def suffix_of(path: Path) -> str:
    """The suffix of a table's true format.

    Microsoft's footprints are lines of GeoJSON in files named .csv.gz.
    """
    suffix = archives.inner_suffix(path)
    if suffix in TEXT_SUFFIXES and path.is_file():
        with archives.opened(path) as file:
            if re.match(rb'\s*\{\s*"type"\s*:\s*"Feature"', file.read(100)):
                return ".geojsonl"
    return suffix


def has_layers(path: Path) -> bool:
    """Whether the format can have several layers. Listing a lone one would parse the file."""
    return suffix_of(path) not in TEXT_SUFFIXES | _ONE_LAYER
