"""The device behind a `Renderer`, and its life: across threads, forks, Ctrl-C and exit."""

import atexit
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeVar

from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.lod.camera import View
from farfield.render.budget import fit_targets
from farfield.render.engine import Engine
from farfield.render.host_memory import return_freed_memory
from farfield.render.needs import BudgetError
from farfield.render.readback import Readback
from farfield.render.semantics.draw import SemanticsPass
from farfield.render.semantics.interaction import Interaction
from farfield.render.settings import Settings
from farfield.render.turns import Turns
from farfield.vk.device import Device

Result = TypeVar("Result")

_OPEN: set["DrawingContext"] = set()
"""Those that hold a device. A forked child keeps its parent's here, and never frees them."""
_DRIVER = Turns()
"""Devices open and close one at a time, since the loader loads and unloads drivers with them."""


class DrawingContext:
    """A renderer's device and engine. Use its members only inside `with context.turn():`."""

    engine: Engine
    interaction: Interaction
    readback: Readback

    def __init__(
        self, scene: Scene, settings: Settings, budget: int, device: int | str | None
    ) -> None:
        self._scene, self._settings, self._budget, self._choice = scene, settings, budget, device
        self.turns = Turns()
        self.device_turns = Turns()
        """Taken after `turns`, for as long as the driver is called."""
        self.closed = self._busy = self._cut_short = False
        self.device: Device | None = None

    def maker(self) -> Callable[[], "DrawingContext"]:
        """Of others like it, for after it is dropped."""
        return partial(DrawingContext, self._scene, self._settings, self._budget, self._choice)

    def turn(self) -> AbstractContextManager[object]:
        if self.turns.inherited:
            raise UsageError(
                "this Renderer was opened before its process forked, and its device stayed with "
                "the parent: open a Renderer in the worker"
            )
        return self.turns.lock

    def open(self, style: Callable[[Engine, Interaction], None], *, strict: bool = False) -> None:
        """Open the device and the engine.

        `style` sets looks and selections, before the budget is shared out.
        """
        _require_sound_driver()
        engine = None
        with self.turn(), self.device_turns.lock:
            _OPEN.add(self)
            try:
                with _DRIVER.lock:
                    self.device = Device(self._choice)
                self._choice = self.device.index
                engine = Engine(self._scene, self.device, self._budget, self._settings)
                interaction = Interaction(engine)
                style(engine, interaction)
                selections = _has_selections(interaction)
                readback = fit_targets(
                    engine, lambda: Readback(engine), selections=selections, strict=strict
                )
            except BaseException:
                self._release(engine)
                raise
            self.engine, self.interaction, self.readback = engine, interaction, readback

    def draw(
        self,
        view: View,
        work: Callable[[], Result],
        settings: Settings | None = None,
        *,
        complete: bool = True,
        overlapping: bool = False,
    ) -> Result:
        """Run `work` with the device to itself, and return its result.

        Work that Ctrl-C or a lost device cuts short leaves images and queries in an unknown state,
        so the next opens a new device. So does work after `close`. Only `overlapping` work may
        begin while a frame is in flight. `settings` may differ in the size, the sun and the layers.
        """
        with self.turn(), self.device_turns.lock:
            if self._busy:
                raise UsageError("the renderer is in the middle of a frame")
            try:
                self._busy = True
                before, self._settings = self._settings, settings or self._settings
                if self._cut_short or self.device is None:
                    self._reopen()
                elif self._settings != before:
                    self._cut_short = True
                    self._configure()
                self._cut_short = True
                if not overlapping:
                    self.readback.collect()
                try:
                    self.interaction.prepare(view)
                except BudgetError:  # the selections' maps have outgrown their room
                    self.readback.collect()
                    self._reopen(strict=True)
                    self.interaction.prepare(view)
                result = work()
                coarsened = complete and self.engine.streamer.selector.coarsening > 1
                if coarsened and self.interaction.holds_old_maps:
                    self._reopen()  # a new engine has their memory for its pools
                    self.interaction.prepare(view)
                    result = work()
                self._cut_short = False
            finally:
                self._busy = False
                if self.closed:
                    self._release(self.engine)
            return result

    def close(self) -> None:
        self.closed = True
        if not self.turns.inherited:
            with self.turns.lock, self.device_turns.lock:
                # A signal handler may call this under a frame, which then releases the device.
                if self.device and not self._busy:
                    self._release(self.engine)

    def abandon(self) -> None:
        """`close` for a finalizer, which may run on any thread and under any lock."""
        self.closed, lock = True, self.device_turns.lock
        if not self.turns.inherited and lock.acquire(blocking=False):
            try:
                if self.device and not self._busy:
                    self._release(self.engine, wait=False)
                    return_freed_memory()
            finally:
                lock.release()

    def _configure(self) -> None:
        """The pools stay, unless larger targets leave too little of the budget for them."""
        engine, before = self.engine, self.engine.settings
        self.readback.collect()
        engine.configure(self._settings)
        if before.layers != self._settings.layers:
            self.interaction.follow_layers()
        if before.size != self._settings.size:
            self.readback.destroy()
            self.readback = Readback(engine)
            if engine.streamer.reserved_bytes > engine.budget:
                self._reopen()

    def _reopen(self, *, strict: bool = False) -> None:
        old_engine, old_interaction = self.engine, self.interaction

        def style(engine: Engine, interaction: Interaction) -> None:
            for old, new in zip(old_engine.passes, engine.passes, strict=True):
                new.declaration = old.declaration
            engine.use_layout(old_engine.layout)
            interaction.adopt(old_interaction)

        self._release(old_engine)
        self.open(style, strict=strict)

    def _release(self, engine: Engine | None, *, wait: bool = True) -> None:
        device, self.device = self.device, None  # first, so that none is ever closed twice
        try:
            if engine:
                engine.close(wait=wait)
        finally:
            try:
                if device:
                    with _DRIVER.lock:
                        device.close()
            finally:
                _OPEN.discard(self)


def _has_selections(interaction: Interaction) -> bool:
    passes = interaction.engine.passes
    keys = [each.declaration for each in passes if isinstance(each, SemanticsPass)]
    declared = any(
        each.highlight or each.hide or (each.replace and each.plan == "after") for each in keys
    )
    return bool(declared or interaction.highlighted or interaction.hidden)


def _require_sound_driver() -> None:
    """A fork copies a driver's locks but not its threads. Only an idle software one survives."""
    for each in list(_OPEN):
        on_gpu = each.device is not None and not each.device.software
        if each.turns.inherited and (
            on_gpu or each.device_turns.forked_in_use or each.readback.in_flight
        ):
            raise UsageError(
                f"this process was forked while a Renderer was {'open' if on_gpu else 'at work'}, "
                "so its Vulkan driver is unusable: start workers before that, or with "
                '`multiprocessing.get_context("spawn")`'
            )


@atexit.register
def _close_all() -> None:
    """The driver must not be unloaded under a daemon thread that is still drawing."""
    for each in list(_OPEN):
        each.close()
