import gzip
import json
import zipfile

import pytest

from farfield.sources.vector.tables import describe_table

POINT = {"type": "Point", "coordinates": [4.5, 52.25]}
GOOD = {"type": "Feature", "properties": {"features": [1, 2, 3, 4, 5]}, "geometry": POINT}
UNTYPED = {"properties": {}, "geometry": POINT}


def save(folder, name, entries):
    path = folder / name
    collection = json.dumps({"type": "FeatureCollection", "features": entries}, indent=1)
    if name.endswith(".geojsonl"):
        path.write_text("\r\n".join(map(json.dumps, entries)) + "\r\n\r\n")
    elif name.endswith(".geojsons"):
        path.write_text("".join(f"\x1e{json.dumps(entry, indent=1)}\n" for entry in entries))
    elif name.endswith(".gz"):
        path.write_bytes(gzip.compress(collection.encode()))
    elif name.endswith(".zip"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("in/a.geojson", collection)
    else:
        path.write_text(collection, encoding=path.stem)
    return path


@pytest.mark.parametrize(
    "name",
    [
        "utf-8.geojson",
        "utf-8-sig.json",
        "utf-16.geojson",
        "a.geojsonl",
        "a.geojsons",
        "a.geojson.gz",
        "a.zip",
    ],
)
@pytest.mark.parametrize("odd", [UNTYPED, {**GOOD, "type": "Featur"}])
def test_entries_that_are_left_out_are_counted(tmp_path, name, odd):
    info = describe_table(save(tmp_path, name, [GOOD, odd, GOOD]))
    assert info.count == 2
    assert [warning.split(", ")[-1] for warning in info.warnings] == ["left out: 1 of 3"]


@pytest.mark.parametrize("name", ["utf-8.geojson", "a.geojsonl", "a.geojsons"])
def test_a_feature_without_geometry_is_not_taken_for_lost(tmp_path, name):
    info = describe_table(save(tmp_path, name, [GOOD, {**GOOD, "geometry": None}]))
    assert (info.count, info.warnings) == (2, ())
