"""Gives the web page buildings with their legend, and the windows of untextured walls."""

from pathlib import Path

from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.traversal import StoredTree
from farfield.exporters.job import ExportJob
from farfield.exporters.mesh import BuildingsReader
from farfield.exporters.web.layer import WebLayer


def web_layer(job: ExportJob, name: str, _folder: Path) -> WebLayer:
    reader = BuildingsReader(StoredTree(job.scene, name))
    keys, info = reader.tree.entry.declaration, reader.tree.entry.info
    assert isinstance(keys, MeshLook)
    reader.with_facades = keys.facades and job.scene.manifest.declaration.layout.invented_detail
    described = {"castsShadows": True, "facades": reader.with_facades}
    legend = info.get("legend") if keys.legend else None
    return WebLayer(described, legend, ("facades", "legend"), reader)
