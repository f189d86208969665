"""Renders views for build stages that bake them."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farfield.aliases import Floats32
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.scene import open_scene
from farfield.lod.camera import View
from farfield.processing.publish import write_catalog
from farfield.processing.stage import Stage

if TYPE_CHECKING:
    from farfield.render.bake_renderer import BakeRenderer


@dataclass(frozen=True)
class Snapshot:
    """A temporary catalog. It is not hashed: give a task the shards that its views can see too."""

    catalog: Path = field(compare=False)
    shards: Path = field(compare=False)


def snapshot(stage: Stage[Any], representations: Sequence[str]) -> Snapshot:
    """A catalog of these finished representations, for the stage's tasks to draw."""
    context = replace(stage.context, built={name: stage.built(name) for name in representations})
    catalog = stage.scratch / f"snapshot-{len(list(stage.scratch.glob('snapshot-*')))}.h5"
    write_catalog(catalog, context, source_folder=stage.scratch)
    return Snapshot(catalog, context.folder)


@contextmanager
def open_bake_renderer(
    source: Snapshot, size: tuple[int, int] = (2048, 2048), **options: int
) -> Iterator["BakeRenderer"]:
    # Vulkan loads only when something has to be baked.
    from farfield.render.bake_renderer import BakeRenderer

    scene = open_scene(source.catalog, FolderRanges(source.shards))
    with closing(BakeRenderer(scene, size, **options)) as renderer:
        yield renderer


def albedo_and_normals(
    renderer: "BakeRenderer", views: Sequence[View]
) -> Iterator[tuple[Floats32, Floats32, Floats32]]:
    """For each view its unlit colours, its normals and its depth."""
    from farfield.render.layouts import ALBEDO, NORMAL

    passes = (renderer.render_views(views, output=each) for each in (ALBEDO, NORMAL))
    for albedo, normals in zip(*passes, strict=True):
        colours, vectors = (each.colour[..., :3].astype(np.float32) for each in (albedo, normals))
        yield colours, vectors, albedo.depth
