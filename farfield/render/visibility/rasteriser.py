"""What the frame needs of a rasteriser, and which one a device gets."""

import os
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Rows
from farfield.errors import UsageError
from farfield.lod.camera import View
from farfield.render.arena import Arena
from farfield.render.canvas import Batch, Drawing
from farfield.render.dispatch import Switches
from farfield.render.visibility.planes import Planes
from farfield.vk.commands import Commands
from farfield.vk.device import Device
from farfield.vk.driver import computes_quickly
from farfield.vk.memory import Image
from farfield.vk.pipelines import Bindings

RASTERISERS = "compute", "indirect"
QUERY_SLOTS = 1024


class Context(NamedTuple):
    """What all batches of a canvas are drawn with."""

    commands: Commands
    arena: Arena
    switches: Switches
    shared: Bindings
    """Set 0."""


class Queries(Protocol):
    def ask(self, context: Context, view: View, views_address: int, tests: Rows) -> None:
        """Test up to `QUERY_SLOTS` choices' boxes against the depth so far."""

    def answers(self, count: int) -> NDArray[np.uint32]:
        """Not 0 for those that show. The submission must have finished."""

    def destroy(self) -> None: ...


class Target(Protocol):
    """Fills the depth and the ids of some planes."""

    def clear(self, commands: Commands) -> None: ...

    def draw(self, context: Context, batches: Sequence[Batch]) -> None: ...

    def finish(self, commands: Commands) -> None:
        """From here on, the planes hold what was drawn."""

    def queries(self) -> Queries: ...

    def destroy(self) -> None: ...


class PageTarget(Protocol):
    """Fills layers of a depth texture, `MOST_PAGES` at a time."""

    def describe(self, blocks: Rows) -> None:
        """Fill in the planes of each page's view."""

    def draw(self, context: Context, batches: Sequence[Batch], slots: Sequence[int]) -> None: ...

    def destroy(self) -> None: ...


class Rasteriser(Protocol):
    def target(self, planes: Planes) -> Target: ...

    def page_target(self, pages: Image, at_a_time: int) -> PageTarget: ...

    def prepare(self, context: Context, drawing: Drawing, own: Bindings, *, shadows: bool) -> None:
        """Make all pipelines that the drawing may need."""

    def destroy(self) -> None: ...


def rasterisers_of(device: Device) -> tuple[str, ...]:
    """SwiftShader decodes a compressed texture only when a draw binds it, and else reads zeros."""
    return ("indirect",) if "SwiftShader" in device.driver else RASTERISERS


def rasteriser_name(device: Device) -> str:
    """`FARFIELD_RASTERISER` overrides the choice by the device's class."""
    choice = os.environ.get("FARFIELD_RASTERISER") or "auto"
    if choice not in ("auto", *RASTERISERS):
        raise UsageError(f"FARFIELD_RASTERISER is {choice!r}; expected auto, compute or indirect")
    if choice not in ("auto", *rasterisers_of(device)):
        raise UsageError(f"FARFIELD_RASTERISER is {choice}, which {device.name} cannot draw with")
    if choice != "auto":
        return choice
    return "compute" if device.software and computes_quickly(device.driver) else "indirect"


def in_drawing_order(batches: Sequence[Batch]) -> list[Batch]:
    """Solid ones first: they are cheap, and spare the masks of what they hide."""
    return sorted(
        batches, key=lambda batch: (not batch.solid, batch.solid and batch.drawing.splats)
    )
