"""Writes the static site: the page, `site.json`, and a folder of tiles for each layer.

The tiles keep the scene's flat coordinates, so the page shows what a picture does.
"""

import html
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path
from string import Template

import numpy as np

from farfield.aliases import Json
from farfield.catalog.colors import hex_of, rgba
from farfield.catalog.ephemeris import sun_direction
from farfield.catalog.remote import is_url
from farfield.exporters.folders import output_folder
from farfield.exporters.job import ExportJob, Report, compact_json
from farfield.exporters.layers import empty_export_error, reader_of
from farfield.exporters.tiles3d import write_flat
from farfield.exporters.web import cesium
from farfield.exporters.web.labels import layout_labels
from farfield.exporters.web.layer import WebLayer, origin_of
from farfield.kinds import kind_of
from farfield.lod.bookmarks import bookmarks_path, read_bookmarks
from farfield.lod.camera import Camera, overview
from farfield.sources import boxes

_PAGE = Path(__file__).with_name("page")
_ASPECTS = 16 / 9, 0.5
"""Of a desk's screen and a phone's."""


def write(job: ExportJob) -> Report:
    report, manifest = Report(job.output, {"tile": 0}), job.scene.manifest
    layout = manifest.declaration.layout
    title = layout.title or job.scene.name
    site = {
        "title": title,
        "subtitle": layout.subtitle,
        "credit": layout.credit,
        "background": None
        if layout.background in ("sky", "transparent")
        else hex_of(rgba(layout.background)),
        "textScale": layout.text_scale,
        "origin": origin_of(job.scene).tolist(),
        "bounds": _bounds(job),
        "north": manifest.place.north if manifest.place else 0.0,
        "sun": sun_direction(manifest.declaration.scene.sun, manifest.place).tolist(),
        "overviews": [_described(overview(_bounds(job), aspect)) for aspect in _ASPECTS],
        "views": list(_saved_views(job)),
        "labels": layout_labels(job),
    }
    with output_folder(job.output) as folder:
        if job.cesium or job.offline:
            cesium.copy_cesium(Path(job.cesium or cesium.fetched()), folder / "cesium")
        else:
            report.notes.append("the page loads CesiumJS from cesium.com; --offline copies it in")
        site["layers"] = layers = list(_layers(job, folder, report))
        if not any(layer["type"] == "tiles" for layer in layers):
            report.warnings.append("it has no terrain, model or scan, so nothing can be draped")
        if not layers:
            raise empty_export_error(job)
        (folder / "site.json").write_bytes(compact_json(site))
        (folder / "page").mkdir()
        for path in _PAGE.glob("*.*"):
            if path.name != "index.html":
                shutil.copyfile(path, folder / "page" / path.name)
        base = "cesium/" if job.cesium or job.offline else cesium.URL
        page = Template((_PAGE / "index.html").read_text(encoding="utf-8"))
        text = page.substitute(title=html.escape(title), cesium=base)
        (folder / "index.html").write_bytes(text.encode(errors="replace"))
    report.written |= {"layer": len(layers), "viewpoint": len(site["views"])}
    report.notes += _left_out(job, job.layers)
    return report


def _layers(job: ExportJob, site: Path, report: Report) -> Iterator[Json]:
    """Folders are numbered, since a layer's name may not suit every host."""
    layout = job.scene.manifest.declaration.layout
    for number, name in enumerate(job.layers):
        keys = job.scene.manifest.representations[name].declaration
        kind, path = kind_of(keys), f"layers/{number}/"
        (site / path).mkdir(parents=True)
        layer = kind.web_layer.load()(job, name, site / path) if kind.web_layer else WebLayer({})
        job.followed[name] = layer.followed
        described = {"name": name, "folder": path, "shows": keys.shows, **layer.described}
        described["legend"] = None if layout.legend is False else layer.legend
        if kind.export_reader:
            reader = reader_of(job, name, layer.reader)
            if write_flat(job, reader, site / path, report):
                properties = (reader.schema_class or {}).get("properties", {})
                names = [[key, each["name"]] for key, each in properties.items() if "name" in each]
                yield described | {"type": "tiles", "attributes": names}
        elif described["roots"]:
            yield described


def _bounds(job: ExportJob) -> list[float]:
    """Of what is exported. Draped layers add nothing."""
    built = [job.scene.manifest.representations[name] for name in job.layers]
    solid = [each.bounds for each in built if each.bounds and not each.declaration.drapes]
    every = np.array(solid or [job.scene.bounds])
    (west, south, low), (east, north, high) = every[:, :3].min(axis=0), every[:, 3:].max(axis=0)
    box = west, south, east, north
    if job.region:
        if not (shared := boxes.intersection(box, job.region)):
            raise empty_export_error(job)
        box = shared
    return [float(each) for each in (*box[:2], low, *box[2:], high)]


def _described(camera: Camera) -> Json:
    return {"eye": camera.eye, "target": camera.target, "fov": camera.fov, "roll": camera.roll}


def _saved_views(job: ExportJob) -> Iterator[Json]:
    if not is_url(job.scene.location):
        for bookmark in read_bookmarks(bookmarks_path(job.scene.path)):
            yield {"name": bookmark.name, **_described(bookmark.camera)}


def _left_out(job: ExportJob, layers: Collection[str]) -> Iterator[str]:
    for name, entry in job.scene.manifest.representations.items():
        if entry.declaration.shows == "plants" and name not in layers:
            yield f"the page has no plants, so {name!r} is left out"
