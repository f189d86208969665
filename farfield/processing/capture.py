"""The one door from the build to the renderer, for stages that bake rendered views."""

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
    from farfield.render.bake_renderer import Studio


@dataclass(frozen=True)
class Snapshot:
    """A temporary catalog. It is not hashed: give a task the shards that its views can see too."""

    catalog: Path = field(compare=False)
    shards: Path = field(compare=False)


def snapshot(stage: Stage[Any], representations: Sequence[str]) -> Snapshot:
    """These finished representations, for the stage's tasks to draw."""
    workshop = replace(stage.workshop, built={name: stage.built(name) for name in representations})
    catalog = stage.scratch / f"snapshot-{len(list(stage.scratch.glob('snapshot-*')))}.h5"
    write_catalog(catalog, workshop, source_folder=stage.scratch)
    return Snapshot(catalog, workshop.folder)


@contextmanager
def studio(
    of: Snapshot, size: tuple[int, int] = (2048, 2048), **options: int
) -> Iterator["Studio"]:
    # Vulkan loads only when something has to be baked.
    from farfield.render.bake_renderer import Studio

    with closing(
        Studio(open_scene(of.catalog, FolderRanges(of.shards)), size, **options)
    ) as opened:
        yield opened


def albedo_and_normals(
    of: "Studio", views: Sequence[View]
) -> Iterator[tuple[Floats32, Floats32, Floats32]]:
    """For each view its unlit colours, its normals and its depth."""
    from farfield.render.uniforms import ALBEDO, NORMAL

    for albedo, normals in zip(
        *(of.shoot(views, output=each) for each in (ALBEDO, NORMAL)), strict=True
    ):
        yield (
            albedo.colour[..., :3].astype(np.float32),
            normals.colour[..., :3].astype(np.float32),
            albedo.depth,
        )
