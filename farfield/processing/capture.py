"""Renders views for build stages that bake them."""

import atexit
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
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
    from farfield.render.bake_device import BakeDevice
    from farfield.render.bake_renderer import BakeRenderer

_idle_devices: list["BakeDevice"] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_devices.clear)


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
    source: Snapshot, size: tuple[int, int] = (2048, 2048), *, shadow_side: int = 2048
) -> Iterator["BakeRenderer"]:
    """A new renderer on this process's device, once the device's heap has room for it."""
    # Vulkan loads only when something has to be baked.
    from farfield.render.bake_device import BakeDevice
    from farfield.render.bake_renderer import BakeRenderer

    scene = open_scene(source.catalog, FolderRanges(source.shards))
    try:
        shared = _idle_devices.pop()
    except IndexError:
        shared = BakeDevice()
    try:
        with (
            shared.turn(source.catalog.parent),
            closing(BakeRenderer(scene, size, shadow_side=shadow_side, shared=shared)) as renderer,
        ):
            yield renderer
    except BaseException:
        shared.close()
        raise
    _idle_devices.append(shared)


@atexit.register
def close_bake_devices() -> None:
    with suppress(IndexError):
        while True:
            _idle_devices.pop().close()


def albedo_and_normals(
    renderer: "BakeRenderer", views: Sequence[View]
) -> Iterator[tuple[Floats32, Floats32, Floats32]]:
    """For each view its unlit colours, its normals and its depth."""
    from farfield.render.layouts import ALBEDO, NORMAL

    passes = (renderer.render_views(views, output=each) for each in (ALBEDO, NORMAL))
    for albedo, normals in zip(*passes, strict=True):
        colours, vectors = (each.colour[..., :3].astype(np.float32) for each in (albedo, normals))
        yield colours, vectors, albedo.depth
