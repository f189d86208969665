"""Copies the points of an Entwine Point Tile dataset, reading only the nodes within `bounds`."""

import io
import json
from collections.abc import Iterator
from pathlib import Path

import laspy
import numpy as np
import zstandard

from farfield.aliases import Array, Box, Floats, Json
from farfield.catalog.datasets.bounded import area_of
from farfield.catalog.model import Dataset
from farfield.sources import boxes
from farfield.sources import crs as systems
from farfield.sources.extracts import cloud_files
from farfield.sources.extracts.area import area_in
from farfield.sources.extracts.batches import fetched, missing_warning
from farfield.sources.extracts.cache import Extract, cached, file_name
from farfield.sources.extracts.origin import Origin

_DATA = {"laszip": ".laz", "binary": ".bin", "zstandard": ".zst"}
_HIERARCHIES = {"json": ".json", "gzip": ".json.gz"}
_TYPES = {"signed": "i", "unsigned": "u", "float": "f", "floating": "f"}
_IN_ITS_OWN_PAGE = -1


def extract(dataset: Dataset, origin: Origin) -> Extract:
    def write(folder: Path) -> Extract:
        with origin.parsing("EPT"):
            stated = json.loads(origin.unzipped(origin.whole()))
            for key, known in ("dataType", _DATA), ("hierarchyType", _HIERARCHIES):
                if stated[key] not in known:
                    raise origin.problem(f"its {key} is not one of {', '.join(known)}")
            low, high = np.array(stated["bounds"], np.float64).reshape(2, 3)
            cube, crs = (*low[:2], *high[:2]), _crs(stated.get("srs") or {})
            box = area_in(dataset, crs, cube)
            nodes = dict(sorted(_nodes(origin, stated, cube, box)))
            cloud_files.check_points(origin, sum(nodes.values()))
            header = cloud_files.new_header(low, high, _step(stated["schema"]), crs)
            suffix, missing = _DATA[stated["dataType"]], list[str]()
            files = (origin.linked(f"ept-data/{key}{suffix}") for key in nodes)
            batches = (
                _records(file, data, nodes[file.name.removesuffix(suffix)], stated, header)
                for file, data in fetched(files, missing)
            )
            made = cloud_files.write_cloud(folder / file_name(origin, ".laz"), header, batches, box)
        return made._replace(warnings=missing_warning(origin, missing, len(nodes), "nodes"))

    return cached(origin, ("ept", area_of(dataset), dataset.crs), write)


def _crs(srs: Json) -> str | None:
    if srs.get("wkt") or not srs.get("horizontal"):
        return srs.get("wkt") or None
    codes = (f"{srs['authority']}:{srs[key]}" for key in ("horizontal", "vertical") if srs.get(key))
    return systems.parse("+".join(codes)).to_wkt()


def _step(schema: list[Json]) -> float:
    """The finest one of the coordinates. Floats are kept as finely as the extent allows."""
    return min(float(each.get("scale", 1e-9)) for each in schema if each["name"] in ("X", "Y", "Z"))


def _nodes(origin: Origin, stated: Json, cube: Box, box: Box | None) -> Iterator[tuple[str, int]]:
    """The keys and point counts of those that meet a box. Pages beyond it are not read."""
    pages = ["0-0-0-0"]
    seen = set(pages)
    while pages:
        page = origin.linked(f"ept-hierarchy/{pages.pop()}{_HIERARCHIES[stated['hierarchyType']]}")
        with page.parsing("a page of EPT's hierarchy"):
            for key, count in json.loads(page.unzipped(page.whole())).items():
                depth, x, y, z = map(int, key.split("-"))
                if count < _IN_ITS_OWN_PAGE or not cloud_files.is_node(depth, x, y, z):
                    raise page.problem(f"damaged: the node {key} is impossible")
                if box and not boxes.intersection(box, cloud_files.node_box(cube, depth, x, y)):
                    continue
                if count == _IN_ITS_OWN_PAGE:
                    if key in seen:
                        raise page.problem("damaged: the pages of its hierarchy form a cycle")
                    seen.add(key)
                    pages.append(key)
                elif count:
                    yield key, int(count)


def _records(
    file: Origin, data: bytes, count: int, stated: Json, header: laspy.LasHeader
) -> laspy.ScaleAwarePointRecord:
    with file.parsing("a node of EPT"):
        if stated["dataType"] == "laszip":
            xyz, fields = _from_laz(file, data)
        else:
            xyz, fields = _from_schema(file, data, count, stated)
        if len(xyz) != count:
            raise file.problem(f"damaged or truncated: it has {len(xyz):,} of {count:,} points")
        return cloud_files.records(header, xyz, fields)


def _from_laz(file: Origin, data: bytes) -> tuple[Floats, dict[str, Array]]:
    if int.from_bytes(data[100:104], "little") > len(data):
        raise file.problem("damaged: its header lists more records than it holds")
    backend = laspy.LazBackend.Lazrs
    with laspy.open(io.BytesIO(data), laz_backend=backend, read_evlrs=False) as reader:
        file.check_piece(reader.header.point_count * reader.header.point_format.size)
        points = reader.read_points(-1)
    names = points.point_format.standard_dimension_names
    return np.column_stack([points.x, points.y, points.z]), {name: points[name] for name in names}


def _from_schema(
    file: Origin, data: bytes, count: int, stated: Json
) -> tuple[Floats, dict[str, Array]]:
    schema = stated["schema"]
    layout = np.dtype([(e["name"], f"<{_TYPES.get(e['type'], 'V')}{e['size']:d}") for e in schema])
    file.check_piece(count * layout.itemsize)
    if stated["dataType"] == "zstandard":
        data = zstandard.ZstdDecompressor().stream_reader(data).read(count * layout.itemsize + 1)
    rows = np.frombuffer(data, layout)
    fields = {
        each["name"].lower(): rows[each["name"]] * float(each.get("scale", 1))
        + each.get("offset", 0)
        for each in schema
        if each["type"] in _TYPES
    }
    if "numberofreturns" in fields:
        fields["number_of_returns"] = fields["numberofreturns"]
    return np.column_stack([fields[axis] for axis in "xyz"]), fields
