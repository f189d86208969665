"""Reads and counts a layer's content, for the 3D Tiles and GLB writers."""

from farfield.catalog.ground import Covers
from farfield.catalog.traversal import Node, StoredTree
from farfield.errors import FarfieldError
from farfield.exporters.content import Content, NodeReader
from farfield.exporters.job import ExportJob, Report
from farfield.kinds import kind_of


def reader_of(job: ExportJob, layer: str, own: NodeReader | None = None) -> NodeReader:
    """`own` takes the place of the kind's reader."""
    tree = StoredTree(job.scene, layer)
    reader = kind_of(tree.entry.declaration).export_reader
    assert reader, "a job has only the layers that its format holds"
    opened = own or reader.load()(tree)
    opened.omissions, opened.cover = job.omissions, Covers(job.scene).of(job.layers)
    return opened


def counted_content(
    job: ExportJob, reader: NodeReader, node: Node, report: Report
) -> Content | None:
    """What a node shows in the job's region, if anything."""
    content = reader.content(node, job.region)
    primitives = [each for each in content.primitives if len(each.positions)]
    for positions, triangles, *_ in primitives:
        noun, items = ("point", positions) if triangles is None else ("triangle", triangles)
        report.written[noun] = report.written.get(noun, 0) + len(items)
    return content._replace(primitives=primitives) if primitives else None


def empty_export_error(job: ExportJob) -> FarfieldError:
    if job.region is None:
        return FarfieldError(f"{job.scene.path}: has nothing to export; its layers are empty")
    west, south, _, east, north, _ = job.scene.bounds
    return FarfieldError(
        f"{job.scene.path}: has nothing in that region; in its own CRS the scene covers "
        f"{west:.0f},{south:.0f},{east:.0f},{north:.0f}"
    )
