"""Tells the web page whether a textured mesh keeps the light of its photographs."""

from pathlib import Path

from farfield.catalog.photomesh.model import PhotoMesh
from farfield.exporters.job import ExportJob
from farfield.exporters.web.layer import WebLayer


def web_layer(job: ExportJob, name: str, _folder: Path) -> WebLayer:
    keys = job.scene.manifest.representations[name].declaration
    assert isinstance(keys, PhotoMesh)
    return WebLayer({"lit": keys.relight, "castsShadows": keys.relight}, followed=("relight",))
