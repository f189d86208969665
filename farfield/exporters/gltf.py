"""Writes a region at one error as a single GLB, in the scene's own metres."""

import tempfile
from pathlib import Path

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.traversal import Node
from farfield.errors import UsageError
from farfield.exporters.content import NodeReader
from farfield.exporters.glb import SIGNATURE, Glb
from farfield.exporters.job import ExportJob, Report, output_file
from farfield.exporters.layers import counted_content, empty_export_error, reader_of
from farfield.sources import boxes
from farfield.sources.crs import label


def write(job: ExportJob) -> Report:
    _check_output(job.output)
    report = Report(job.output)
    west, south, _, east, north, _ = job.scene.bounds
    covered = west, south, east, north
    box = boxes.intersection(job.region or covered, covered) or covered
    origin = np.round([(box[0] + box[2]) / 2, (box[1] + box[3]) / 2, 0])
    with output_file(job.output) as file, tempfile.TemporaryFile(dir=job.output.parent) as spool:
        glb = Glb(spool)
        errors = {name: _add(glb, job, reader_of(job, name), origin, report) for name in job.layers}
        if not report.written:
            raise empty_export_error(job)
        glb.write(file, {"crs": job.scene.crs, "origin": origin.tolist(), "errors": errors})
    report.notes += [
        f"x is east, y up and z south, in metres from {origin[0]:.0f}, {origin[1]:.0f} in "
        f"{label(job.scene.crs)}",
        "heights are unchanged: metres in the sources' own datum",
        *(
            f"{layer!r} has no level within {job.error:g} m; its finest is within {error:.3g} m"
            for layer, error in errors.items()
            if error > job.error > 0
        ),
    ]
    return report


def _add(glb: Glb, job: ExportJob, reader: NodeReader, origin: Floats, report: Report) -> float:
    """Returns the largest measured error of what was added."""
    worst = 0.0

    def suffices(node: Node) -> bool:
        return reader.geometric_error(node) <= job.error and reader.is_usable(node)

    for node in reader.tree.cut(job.region, suffices):
        if content := counted_content(job, reader, node, report):
            moved = [p._replace(positions=p.positions - origin) for p in content.primitives]
            glb.add(reader.tree.layer, content._replace(primitives=moved), reader.schema_class)
            worst = max(worst, float(node.row["error"]))
    return worst


def _check_output(path: Path) -> None:
    if path.suffix.lower() == ".gltf":
        raise UsageError(f"{path}: the file is binary glTF, so name it {path.stem}.glb")
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(20 + len(SIGNATURE))
        if start and start[20:] != SIGNATURE:
            raise UsageError(f"{path} exists and is no earlier export; name another output")
