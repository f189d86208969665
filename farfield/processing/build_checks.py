"""Runs the shared checks for a build: before its stages, and before it publishes."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from farfield.catalog.document import Document
from farfield.catalog.problems import DeclarationError, Finding
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.scene import open_scene
from farfield.kinds import kind_of
from farfield.processing.checks import catalog_findings
from farfield.processing.publish import write_catalog
from farfield.processing.stage import BuildContext


def refuse_errors(document: Document, findings: Iterable[Finding]) -> None:
    if errors := [each for each in dict.fromkeys(findings) if each.severity == "error"]:
        raise DeclarationError(document.problem(*error) for error in errors)


def built_findings(context: BuildContext, recipe: str | None) -> list[Finding]:
    """The `catalog_findings` of a build's result, before it takes the place of a good catalog."""
    checked = {n: b for n, b in context.built.items() if kind_of(b.declaration).check_built}
    if not checked:
        return []
    with TemporaryDirectory() as folder:
        draft = Path(folder, "draft.h5")
        write_catalog(draft, replace(context, built=checked), source_folder=draft, recipe=recipe)
        with closing(open_scene(draft, FolderRanges(context.folder))) as scene:
            return list(catalog_findings(scene))
