"""`farfield info`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from farfield.cli.options import CatalogArgument
from farfield.cli.terminal import JsonFlag, byte_size, counted, show, show_json, show_table
from farfield.errors import UsageError

_IN_COLUMNS = ("kind", "nodes", "bytes", "bounds", "warnings")
_PLACING = {
    "crs": "CRS",
    "vertical_crs": "vertical CRS",
    "geoid": "geoid grid",
    "axis_order": "axis order",
    "xy_unit": "unit of x, y",
    "z_unit": "unit of z",
    "up": "up axis",
    "offset": "offset",
    "tile_scheme": "tile scheme",
}


def command(catalog: CatalogArgument, as_json: JsonFlag = False) -> None:
    """Describe a built catalog."""
    from farfield.catalog.document import SUFFIXES
    from farfield.catalog.scene import open_scene

    if Path(catalog).suffix.lower() in SUFFIXES:
        raise UsageError(f"{catalog} is a declaration; build it, and name its .h5 file")
    info = open_scene(catalog).info()
    if as_json:
        show_json(info)
        return
    show_table(_summary(info))
    show()
    datasets = [(name, *_provenance(each)) for name, each in info["datasets"].items()]
    show_table([("Dataset", "Kind", "Files", "CRS", "Units", ""), *datasets])
    for name, dataset in info["datasets"].items():
        if placing := list(_placing(dataset)):
            show(f"\n{name}")
            show_table(placing)
    show()
    built = info["representations"]
    rows = [
        (name, e["kind"], f"{e['nodes']:,}", byte_size(e["bytes"])) for name, e in built.items()
    ]
    show_table([("Representation", "Kind", "Nodes", "Size"), *rows], "<<>>")
    for name, entry in built.items():
        facts = [(key, value) for key, value in entry.items() if key not in _IN_COLUMNS]
        facts += [("warning", warning) for warning in entry["warnings"]]
        if facts:
            show(f"\n{name}")
            show_table(("", key.replace("_", " "), _brief(value)) for key, value in facts)


def _summary(info: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Scene", info["name"]
    yield "CRS", _crs_name(info["crs"])
    for axis, low, high in zip("xyz", info["bounds"][:3], info["bounds"][3:], strict=True):
        yield axis, f"{low:.1f} to {high:.1f} ({high - low:,.1f} m)"
    if info["recipes"]:
        yield "Recipes", f"{', '.join(info['recipes'])}; built: {info['recipe'] or 'everything'}"
    yield "Format", f"version {info['format_version']}"


def _provenance(dataset: Mapping[str, Any]) -> tuple[str, ...]:
    units = f"x, y in {dataset['xy_unit']}; z in {dataset['z_unit']} ({dataset['z_unit_reason']})"
    return (
        dataset["kind"],
        counted(len(dataset["files"]), "file"),
        _crs_name(dataset["crs"]),
        units,
        "reprojected" if dataset["reprojected"] else "",
    )


def _placing(dataset: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    """What was declared, stated and assumed. The first catalogs do not record it."""
    for key, title in _PLACING.items():
        if (basis := dataset.get(f"{key}_basis")) is None:
            continue
        value, reason = dataset[key], dataset[f"{key}_reason"]
        shown = ", ".join(f"{x:.12g}" for x in value) if type(value) is list else _crs_name(value)
        remarks = [] if reason == basis else [reason.removeprefix(f"{basis} ")]
        if others := sum(key in file for file in dataset["files"]):
            remarks.append(f"{counted(others, 'file')} otherwise, see --json")
        yield "", title, shown, basis, "; ".join(remarks)


def _crs_name(crs: str | None) -> str:
    """An EPSG code as it is; of a WKT, its name."""
    return crs.split('"')[1] if crs and '"' in crs else crs or "none"


def _brief(value: object) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{key} {_brief(item)}" for key, item in value.items())
    elif isinstance(value, list):
        text = ", ".join(map(_brief, value))
    elif isinstance(value, float):
        text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    else:
        text = f"{value:,}" if type(value) is int else str(value)
    return text if len(text) <= 200 else f"{text[:197]}..."
