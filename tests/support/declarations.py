"""A tiny site with a file of every sort, and random declarations over it, valid and not."""

import json
from copy import deepcopy

import numpy as np
import shapely
from hypothesis import strategies as st

from farfield.catalog.datasets import AnyDataset
from farfield.catalog.error_messages import kinds_of
from tests.support.cities import CRS, X, Y, box_corners, solid, write_cityjson, write_footprints
from tests.support.clouds import write_las
from tests.support.everything import KINDS
from tests.support.photomeshes import landscape, write_obj
from tests.support.rasters import write_raster

DATASETS = {
    "dtm": {"kind": "elevation", "path": "dtm.tif"},
    "dsm": {"kind": "elevation", "path": "dsm.tif"},
    "specks": {"kind": "elevation", "path": "specks.tif"},
    "beside": {"kind": "elevation", "path": "beside.tif"},
    "photo": {"kind": "imagery", "path": "photo.tif"},
    "depth": {"kind": "raster", "path": "crowns.tif"},
    "houses": {"kind": "buildings", "path": "houses.gpkg"},
    "model": {"kind": "buildings", "path": "model.city.json"},
    "parcels": {"kind": "features", "path": "parcels.gpkg"},
    "drone": {"kind": "photogrammetry", "path": "drone.obj", "crs": CRS},
    "scan": {"kind": "points", "path": "scan.las"},
    "trees": {"kind": "plants", "path": "trees.csv", "crs": CRS},
    "woods": {"kind": "plants", "path": "parcels.gpkg"},
    "crowns": {"kind": "plants", "path": "crowns.tif"},
}
_CITY = {"kind": "mesh", "buildings": "houses"}
REPRESENTATIONS = {
    "terrain": {"kind": "terrain", "elevation": "dtm"},
    "mesh": _CITY,
    "design": {"kind": "mesh", "buildings": "model", "terrain": "terrain"},
    "semantics": {"kind": "semantics", "features": "houses"},
    "points": {"kind": "points", "points": "scan"},
    "vegetation": {
        "kind": "vegetation",
        "plants": "trees",
        "terrain": "terrain",
        "billboards": [3],
    },
    "reconstruction": {"kind": "reconstruction", "surface": "dsm"},
    "photomesh": {"kind": "photomesh", "surface": "drone"},
    "overlay": {"kind": "overlay", "raster": "depth"},
    "vectors": {"kind": "vectors", "features": "parcels"},
    "relief": {"kind": "relief", "replaces": "mesh", "texel": 8, "maps": 1},
    "voxels": {"kind": "voxels", "replaces": "mesh", "texel": 16},
    "lightfield": {"kind": "lightfield", "replaces": "mesh", "texel": 16, "samples": 1},
}
_ATTRIBUTES = ["height", "HEIGHT", "use", "id", "empty", "hieght", "surface", "fit_error", ""]
_TERMS = [
    *("a", "a, b", "a,z", "a#2", "a#77", "x==", "hall", "wing", "road", "west", "", "a b"),
    *("height > 7", "height > 99", "height >> 5", "hieght > 5", "use in (shop", "use is null"),
    *("type = Building", "fit_error < 9"),
]
_TEXTS = [*_ATTRIBUTES, "conifer", "Building", "Road", "EPSG:32632", "EPSG:4326", "cp1252"]
_SPECIAL = {
    "highlight": st.lists(st.sampled_from(_TERMS), min_size=1, max_size=2),
    "hide": st.lists(st.sampled_from(_TERMS), min_size=1, max_size=2),
    "replace": st.dictionaries(
        st.sampled_from(["design", "mesh", "points", "terrain"]),
        st.sampled_from(_TERMS),
        min_size=1,
    ),
    "color_by": st.sampled_from(_ATTRIBUTES),
    "ignore_classes": st.sampled_from([[], [2], [2, 6]]),
    "zones": st.sampled_from([{"lawn": {}}, {"moor": {}}, {"1": {"density": 0}}, {"0": {}}]),
    "models": st.sampled_from(
        [{"broadleaf": {"model": "conifer", key: 149}} for key in ("crown", "height")]
    ),
    "path": st.sampled_from([each["path"] for each in DATASETS.values()] + ["none.tif"]),
}
_SCENES = [{}, {"sun": {"time": "2026-06-21T12:00"}}, {"sun": {"elevation": -90}}, {"crs": 25832}]


def box(west, south, east, north):
    return shapely.box(X + west, Y + south, X + east, Y + north)


def write_site(folder):
    place = {"west": X, "north": Y + 48, "crs": CRS}
    level = np.full((12, 12), 100, np.float32)
    write_raster(folder / "dtm.tif", level + np.arange(12, dtype="f4") / 9, pixel=4, **place)
    write_raster(folder / "beside.tif", level, pixel=4, **place | {"west": X + 700})
    specks = np.full((12, 12), np.nan, np.float32)
    specks[::2, ::2] = 100
    write_raster(folder / "specks.tif", specks, pixel=4, **place)
    surface = np.full((48, 48), 100, np.float32)
    surface[30:42, 6:20] = 108
    write_raster(folder / "dsm.tif", surface, **place)
    crown = 9 - np.hypot(*np.mgrid[-12:36, -30:18]) * 1.5
    write_raster(folder / "crowns.tif", crown.clip(0).astype(np.float32), **place)
    write_raster(folder / "photo.tif", np.full((3, 24, 24), 120, np.uint8), pixel=2, **place)
    write_footprints(
        folder / "houses.gpkg",
        [box(6, 6, 20, 18), box(20, 6, 28, 18), box(34, 6, 42, 14)],
        id=["a", "b", "x=="],
        height=[8.0, 6.0, 5.0],
        use=["shop", "home", "home"],
        empty=["", "", ""],
    )
    parcels = [box(2, 2, 24, 46), box(24, 2, 46, 46)]
    write_footprints(folder / "parcels.gpkg", parcels, id=["west", "east"], use=["lawn", "yard"])
    objects = {
        "hall": {"type": "Building", "children": ["wing"], "attributes": {"use": "hall"}},
        "wing": {"type": "BuildingPart", "parents": ["hall"], "geometry": [solid()]},
        "road": {"type": "Road", "geometry": [solid(8)]},
    }
    corners = box_corners(X + 8, Y + 24, z=100) + box_corners(X + 30, Y + 24, height=0.2, z=100)
    write_cityjson(folder / "model.city.json", objects, corners)
    scan = np.random.default_rng(0).uniform((X, Y, 100), (X + 40, Y + 40, 100.1), (400, 3))
    write_las(folder / "scan.las", scan, crs=CRS, classification=np.tile([2, 6], 200))
    write_obj(folder / "drone.obj", landscape(6, 20.0, 16), (X + 24, Y + 24, 100))
    (folder / "trees.csv").write_text(f"x,y,height\n{X + 10},{Y + 10},9\n{X + 30},{Y + 40},7\n")


def write_declaration(path, representations, datasets=None, **tables):
    """With all that these refer to, a key to a line. Values replace those of the same name."""
    entries = {"representations": {}, "datasets": {}}
    known = {"representations": REPRESENTATIONS, "datasets": DATASETS}
    given = {"representations": representations, "datasets": datasets or {}}
    waiting = [(table, name) for table in given for name in given[table]]
    for table, name in waiting:
        entry = known[table].get(name, {}) | given[table].get(name, {})
        entries[table][name] = entry
        for key, other, _ in _references(table, entry["kind"]):
            value = entry.get(key)
            for target in value if isinstance(value, list | dict) else [value]:
                if target in known[other] and (other, target) not in waiting:
                    waiting.append((other, target))
    path.write_text(json.dumps(entries | tables, indent=1))
    return path


def _model(table, kind):
    return KINDS[kind] if table == "representations" else kinds_of(AnyDataset)[kind]


def _references(table, kind):
    for key, field in _model(table, kind).model_fields.items():
        yield from ((key, m.table, m.kinds) for m in field.metadata if hasattr(m, "table"))


def _by_schema(schema):
    """Values at the bounds, ordinary ones, and a few that are refused."""
    if options := schema.get("anyOf"):
        return st.one_of([_by_schema(each) for each in options if each.get("type") != "null"])
    if values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return st.sampled_from(values)
    match schema.get("type"):
        case "boolean":
            return st.booleans()
        case "integer" | "number":
            bounds = [schema[key] for key in ("minimum", "maximum") if key in schema]
            fractions = [0.5] if schema["type"] == "number" else []
            return st.sampled_from([2, 40, *fractions, *bounds, 1000, 0, -3])
        case "array":
            items = schema.get("items") or schema["prefixItems"][0]
            least = schema.get("minItems", 0)
            return st.lists(_by_schema(items), min_size=least, max_size=max(least, 3))
        case "object":
            return st.dictionaries(st.sampled_from(_TEXTS), st.sampled_from([1, 0]), max_size=1)
    return st.sampled_from(_TEXTS)


def _values(table, kind):
    """A strategy for each key of a kind."""
    schemas = _model(table, kind).model_json_schema()["properties"]
    values = {key: _by_schema(schema) for key, schema in schemas.items() if key != "kind"}
    for key, other, kinds in _references(table, kind):
        entries = DATASETS if other == "datasets" else REPRESENTATIONS
        fitting = [name for name, entry in entries.items() if entry["kind"] in kinds]
        values[key] = st.sampled_from([*fitting, "nothing"])
    return values | {key: strategy for key, strategy in _SPECIAL.items() if key in values}


@st.composite
def _changes(draw, table, kind, most):
    values = _values(table, kind)
    keys = draw(st.lists(st.sampled_from(sorted(values)), max_size=most, unique=True))
    return {key: draw(values[key]) for key in keys}


@st.composite
def declarations(draw, kind):
    """The arguments of `write_declaration` for one kind, with some keys of it and of its data."""
    keys = draw(_changes("representations", kind, 3))
    entry = REPRESENTATIONS[kind] | keys
    named = [entry.get(key) for key, table, _ in _references("representations", kind)]
    datasets = {
        name: draw(_changes("datasets", DATASETS[name]["kind"], 1))
        for name in DATASETS
        if name in named
    }
    others = (
        draw(st.sampled_from([["terrain", "mesh"], ["points"], []]))
        if not KINDS[kind].drawn or KINDS[kind].drapes
        else []
    )
    representations = {name: {} for name in others} | {kind: keys}
    if stood_in_for := entry.get("replaces") in ("mesh", "design") and entry["replaces"]:
        representations[stood_in_for] = draw(_changes("representations", "mesh", 1))
    tables = {"scene": deepcopy(draw(st.sampled_from(_SCENES)))}
    if draw(st.booleans()):
        changed = draw(_changes("representations", kind, 1))
        tables["recipes"] = {"other": {"set": {f"{kind}.{k}": v for k, v in changed.items()}}}
    return {"representations": representations, "datasets": datasets, **tables}
