"""Surveys the files of a `plants` dataset, and tells which form each has."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.plants import GENERATED, Plants
from farfield.errors import FarfieldError
from farfield.sources import paths
from farfield.sources.plants import canopy_codes, register_columns
from farfield.sources.points import gridding
from farfield.sources.raster import elevation, file
from farfield.sources.survey import Source, Suggestion, Survey
from farfield.sources.vector import tables

PlantSourceForm = Literal["register", "polygons", "land cover", "canopy"]

_CANOPY_NAME = re.compile(r"canopy|(?<![a-z])(cdsm|chm|vhm)(?![a-z])")
_TREES_NAME = re.compile(
    r"(?<![a-z])(?<!power.)((street|park|city)?trees?|plants?|baum|arbres?|puut|träd)(?![a-z])"
    r"|b(ä|ae)ume(?![a-z])|baum(kat|bestand|standort|inventar)|bomen(?![a-z])|bomen(bestand|kaart)"
    r"|tree(inventory|register|census)|arbolado|[aá]rboles|arbrat|[aá]rvores|alberature"
    r"|alberi|puurekisteri|drzewa|街路樹|樹木"
)
_WOODS_NAME = re.compile(r"(?<![a-z])(forests?|woods?|woodlands?|vegetation|wald)(?![a-z])")


def form_of(source: Source) -> PlantSourceForm:
    form: PlantSourceForm = source.survey.details["form"]
    return form


def layout_of(dataset: Plants) -> tables.TableLayout:
    return tables.TableLayout(dataset.layer, dataset.x, dataset.y, dataset.encoding)


def as_heights(dataset: Plants) -> Elevation:
    """The dataset as an elevation dataset, for the raster readers."""
    keys = {key: value for key, value in dataset if key in ("path", "layer", "crs", "xy_unit")}
    return gridding.CanopyHeights(**keys, encoding="plain")


def survey(dataset: Plants, path: Path) -> Survey:
    if _is_table(path):
        return _survey_table(dataset, path)
    raster, form = as_heights(dataset), "canopy"
    if gridding.is_cloud(path) and (dataset.zones or dataset.density is not None):
        raise FarfieldError(
            f"{path}: a point cloud tells where its trees stand; remove `zones` and `density`"
        )
    with file.opened(raster, path) as reader:
        if dataset.zones or dataset.density is not None:
            for value in dataset.zones:
                if not re.fullmatch(r"-?\d+(\.\d*)?", value):
                    raise FarfieldError(f"{path}: a raster's `zones` are numbers, not {value!r}")
            form = "land cover"
        elif reader.colorinterp[0].name == "palette" or reader.count > 2:
            raise FarfieldError(
                f"{path}: holds classes or colours, not canopy heights; "
                "say in `zones` on which values plants grow"
            )
        found = _with_nodata(dataset, elevation.survey(raster, path))
        if form == "canopy" and not gridding.is_cloud(path):
            found = canopy_codes.without_codes(dataset, reader, found)
    lowest = found.heights[0] * (found.z_unit or 1) if found.heights else 0
    if form == "canopy" and lowest > 60 and not dataset.z_unit:
        raise FarfieldError(
            f"{path}: its values start at {lowest:.0f}, "
            "but canopy heights are measured from the ground"
        )
    return replace(found, heights=None, details={**found.details, "form": form})


def _with_nodata(dataset: Plants, found: Survey) -> Survey:
    if dataset.nodata is None:
        return found
    codes = dataset.nodata if isinstance(dataset.nodata, list) else [dataset.nodata]
    details = {**found.details, "markers": [*found.details["markers"], *codes]}
    return replace(found, heights=None if codes else found.heights, details=details)


def _is_table(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in (".zip", ".gpkg"):  # Either may hold a raster.
        try:
            with file.opened(Elevation(path=str(path)), path):
                return False
        except FarfieldError:
            return True
    return tables.is_text(path) or tables.is_vector(path)


def _survey_table(dataset: Plants, path: Path) -> Survey:
    info = tables.describe_table(path, layout_of(dataset))
    if info.shape == "line":
        raise FarfieldError(f"{path}: holds lines; plants need points or polygons")
    chosen = register_columns.choose(dataset, info, path)
    if info.shape == "polygon" and dataset.zones and not dataset.zone:
        raise FarfieldError(f"{path}: set `zone` to the attribute whose values `zones` lists")
    is_register = info.shape != "polygon"
    details = {
        "form": "register" if is_register else "polygons",
        "columns": chosen.by_key,
        "other_species": chosen.other_species,
        "trunk_unit": chosen.trunk_unit,
    }
    return Survey(
        info.crs,
        info.bounds,
        companions=info.companions,
        details=details,
        warnings=info.warnings + (chosen.warnings if is_register else ()),
        revisions=info.revisions,
    )


def named_files(dataset: Plants, folder: Path) -> dict[str, list[Path]]:
    """Each model file that the declaration names, followed by its buffers and textures."""
    files = {}
    for name in sorted({species.model for species in dataset.models.values()} - set(GENERATED)):
        from farfield.sources.plants.model_files import read_model  # trimesh loads slowly

        if not (matches := paths.expand(name, folder)):
            raise FarfieldError(paths.why_nothing(name, folder))
        files[name] = [matches[0], *dict.fromkeys(read_model(matches[0])[1].found.values())]
    return files


def recognise(path: Path, layer: str | None = None) -> Suggestion | None:
    name = (layer or path.stem).lower()
    if not (_is_table(path) or (_CANOPY_NAME.search(name) and not gridding.is_cloud(path))):
        return None
    dataset, in_layer = Plants(path=str(path), layer=layer), {"layer": layer} if layer else {}
    try:
        found = survey(dataset, path)
        if found.details["form"] == "canopy":
            width, height = found.details["size"]
            return Suggestion({}, f"{width} x {height} canopy heights", 0.97, width * height)
        info = tables.describe_table(path, layout_of(dataset))
    except (FarfieldError, OSError):
        return None
    count = info.count
    if found.details["form"] == "polygons":
        keys = {"density": 350, "mix": {"broadleaf": 2, "conifer": 1}, **in_layer}
        woods = _WOODS_NAME.search(name)
        return Suggestion(keys, f"{count:,} wooded areas", 0.97, count) if woods else None
    columns = found.details["columns"]
    if not (register_columns.describe_trees(columns, info) or _TREES_NAME.search(name)):
        return None
    return Suggestion(columns | in_layer, f"a register of {count:,} plants", 0.97, count)
