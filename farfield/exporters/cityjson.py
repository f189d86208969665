"""Writes reconstructed buildings as CityJSON 2.0 solids, one building at a time."""

import shutil
import tempfile
from collections.abc import Iterator

import numpy as np
from pyproj import CRS

from farfield.aliases import Json
from farfield.catalog.scene import open_shard, shard_names
from farfield.exporters.job import ExportJob, Report, compact_json, output_file
from farfield.processing.reconstruction.model_shards import (
    BuildingModel,
    holds_models,
    models_in,
    skipped_in,
)
from farfield.processing.reconstruction.solids import Solid

QUANTUM = 0.0001
"""Metres. The walls between two roofs are only millimetres wide seen from above."""
_ROOF, _WALL, _GROUND = range(3)
_SURFACES = [{"type": "RoofSurface"}, {"type": "WallSurface"}, {"type": "GroundSurface"}]


def write(job: ExportJob) -> Report:
    report = Report(job.output, {"building": 0})
    origin = np.floor(job.scene.bounds[:3])
    low, high, count = np.full(3, np.inf), np.full(3, -np.inf), 0
    with output_file(job.output) as file, tempfile.TemporaryFile(dir=job.output.parent) as spool:
        transform = {"scale": [QUANTUM] * 3, "translate": origin.tolist()}
        head = {"type": "CityJSON", "version": "2.0", "transform": transform}
        file.write(compact_json(head)[:-1] + b',"CityObjects":{')
        for name, model in _models(job, report):
            corners = np.rint((model.solid.corners() - origin) / QUANTUM).astype(np.int64)
            building = {
                "type": "Building",
                "attributes": model.attributes,
                "geometry": [_geometry(model.solid, count)],
            }
            comma = b"," if count else b""
            file.write(comma + b"\n" + compact_json({name: building})[1:-1])
            spool.write(comma + compact_json(corners.tolist())[1:-1])
            low, high = np.minimum(low, corners.min(axis=0)), np.maximum(high, corners.max(axis=0))
            count += len(corners)
            report.written["building"] += 1
        file.write(b'},\n"vertices":[')
        spool.seek(0)
        shutil.copyfileobj(spool, file)
        metadata = _metadata(job, report)
        if count:
            extent = np.stack([low, high]) * QUANTUM + origin
            metadata["geographicalExtent"] = extent.round(4).ravel().tolist()
        file.write(b'],\n"metadata":' + compact_json(metadata) + b"}\n")
    return report


def _models(job: ExportJob, report: Report) -> Iterator[tuple[str, BuildingModel]]:
    for layer in job.layers:
        prefix = f"{layer}." if len(job.layers) > 1 else ""
        for name in shard_names(job.scene, layer):
            if holds_models(shard := open_shard(job.scene, name)):
                report.skipped += [{"layer": layer, **each} for each in skipped_in(shard)]
                for model in models_in(shard):
                    if not _is_omitted(job, layer, model):
                        yield prefix + model.id, model


def _is_omitted(job: ExportJob, layer: str, model: BuildingModel) -> bool:
    corners = model.solid.corners()[model.solid.visible_triangles()]
    ids, buildings = np.full(len(corners), model.id, object), np.zeros(len(corners), np.int64)
    return any(each.of_triangles(layer, corners, ids, buildings).any() for each in job.omissions)


def _geometry(solid: Solid, first: int) -> Json:
    """Roofs stay triangles, which are planar whatever the fit."""
    top_faces, walls = (
        (solid.top_faces + np.int64(first)).tolist(),
        (solid.walls() + first).tolist(),
    )
    floor = [(ring[::-1] + first + len(solid.vertices)).tolist() for ring in solid.rings()]
    values = [*np.where(solid.steep(), _WALL, _ROOF).tolist(), *[_WALL] * len(walls), _GROUND]
    return {
        "type": "Solid",
        "lod": "2.2",
        "boundaries": [[*([ring] for ring in top_faces + walls), floor]],
        "semantics": {"surfaces": _SURFACES, "values": [values]},
    }


def _metadata(job: ExportJob, report: Report) -> Json:
    metadata: Json = {"title": job.scene.name}
    report.notes.append("heights are metres in the surface model's own datum")
    if code := CRS.from_user_input(job.scene.crs).to_epsg():
        metadata["referenceSystem"] = f"https://www.opengis.net/def/crs/EPSG/0/{code}"
    else:
        report.notes.append(
            "the scene's CRS has no EPSG code, so the file names none; set scene.crs to choose one"
        )
    return metadata
