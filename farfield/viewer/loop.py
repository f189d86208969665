"""The viewer's main loop: take events, move, draw what has changed, and otherwise sleep."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from time import perf_counter
from typing import Self

from farfield.aliases import Json
from farfield.catalog.scene import Scene, open_scene
from farfield.errors import CatalogError, DeviceError, FarfieldError, UsageError
from farfield.lod.camera import Camera
from farfield.render.statistics import FrameTimer
from farfield.viewer.annotations import Annotations
from farfield.viewer.choices import Choices
from farfield.viewer.controls import Controls
from farfield.viewer.events import Event
from farfield.viewer.gui import Gui
from farfield.viewer.imgui_pass import PanelPass, Sheet
from farfield.viewer.inspection import Inspection
from farfield.viewer.panel import Panel
from farfield.viewer.reloading import Watch, bare, carry_over
from farfield.viewer.scenery import REST_SECONDS, Scenery
from farfield.viewer.widgets import Widgets
from farfield.viewer.window import Window
from farfield.viewer.workspace import MESSAGE_SECONDS, NOTHING, Workspace
from farfield.vk.device import Device
from farfield.vk.swapchain import Swapchain

# A sleeping viewer wakes this often, to notice Ctrl-C and a rebuilt catalog.
NAP_SECONDS = 0.25
# While data for the frame at rest loads, what has arrived is shown this often.
LOADING_SECONDS = 0.3
# ImGui sizes a window, and moves the focus, in the frames after the one that asks for it.
SETTLING_FRAMES = 2
MOST_FAILURES_SAID = 5


class Viewer:
    def __init__(
        self,
        scene: Scene,
        choices: Choices,
        camera: Camera | None = None,
        *,
        fov: float = 60.0,
        focus: str | None = None,
        show: Callable[[str], None] = print,
    ) -> None:
        with ExitStack() as stack:
            self._size = choices.settings.size
            self.window = Window(f"{scene.name} - Farfield", self._size)
            stack.callback(self.window.close)
            self._graphics = stack.enter_context(ExitStack())
            self._watch = Watch(scene.location)
            scenery = self._open(scene, choices)
            if camera is None and focus is not None:
                camera = scenery.interaction.frame_on(focus, fov)
            camera = camera or scenery.overview(fov)
            self.workspace = Workspace(scenery, choices, camera, show)
            self._gui = Gui(self.window)
            stack.callback(self._gui.close)
            self._resources = stack.pop_all()
        self.widgets = Widgets(self._gui)
        self._controls = Controls(self.workspace)
        self._panel = Panel(self.workspace, self.widgets)
        self._annotations = Annotations(self.workspace, self.widgets)
        self._sheets: list[Sheet] = []
        self._inspected = Inspection()
        self._changed = self._painted = self._watched = perf_counter()
        self._timeout = 0.0
        self._exposed = self._hover_due = True
        self._interrupted = self._relayout = self._minimised = False

    @property
    def idle(self) -> bool:
        """Whether the picture is final, so that the next step would sleep."""
        return self._timeout == NAP_SECONDS

    def run(self, record: Callable[[Json], None] | None = None) -> None:
        """Until the window is closed. `record` gets the figures of each frame of the scene."""
        with self._deferred_interrupts():
            while not (self.window.closing or self.workspace.closing or self._interrupted):
                if (stats := self.step()) and record:
                    record(stats)
        if self.workspace.recording:
            with self.workspace.reporting():
                self.workspace.toggle_recording()
        if self._interrupted:
            raise KeyboardInterrupt

    def step(self) -> Json | None:
        """One turn of the loop. Returns the frame's figures, if the scene was drawn."""
        events = self.window.events(self._timeout)
        if any(event.kind == "expose" for event in events) or self._minimised:
            self._exposed, self._minimised = True, self.window.minimised
            if not self._minimised:
                self._resize()
        self._timeout = NAP_SECONDS
        if self._minimised:
            for event in events:
                if event.kind == "blur":
                    self._controls.handle(event)
            return None
        self._reload_if_rebuilt()
        for event in events:
            self._dispatch(event)
        self._advance()
        return self._draw(had_input=bool(events))

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, scene: Scene, choices: Choices) -> Scenery:
        """Each scene gets a device of its own, which frees all that it made when it closes."""
        self._graphics.close()
        window = self.window
        device = Device(
            choices.device, window_extensions=window.extensions, make_surface=window.make_surface
        )
        self._graphics.callback(device.close)
        self._swapchain, self._panel_pass = Swapchain(device), PanelPass(device)
        scenery = Scenery(scene, device, choices)
        self._graphics.callback(scenery.close)
        self._failures: set[str] = set()
        self._coarsened = False
        return scenery

    def _reload_if_rebuilt(self) -> None:
        if perf_counter() - self._watched < NAP_SECONDS:
            return
        self._watched, workspace = perf_counter(), self.workspace
        if not self._watch.changed():
            return
        old, wanted = workspace.scene, workspace.choices
        with workspace.reporting():
            new = open_scene(old.location)
            kept = bare(wanted, old, new)
            try:
                scenery = self._open(new, kept)
            except (CatalogError, UsageError):
                workspace.move_to(self._open(old, wanted), wanted)
                raise
            kept, dropped = carry_over(scenery, kept, wanted)
            workspace.move_to(scenery, kept)
            workspace.say(f"Reloaded {new.path.name}")
            for reason in dropped:
                workspace.say(reason, warning=True)

    def _resize(self) -> None:
        if (size := self.window.size) != self._size:
            self._size = size
            self.workspace.resize(size, size)

    def _dispatch(self, event: Event) -> None:
        """To the panel, and to the scene unless the panel takes it."""
        gui, controls = self._gui, self._controls
        typing = gui.has_keys
        gui.feed(event)
        self._hover_due = True
        if event.kind == "expose":
            return
        if event.kind != "move" or not controls.pressed:
            self._lay_out()
        if event.kind in ("key", "text"):
            taken = typing and (event.down or event.kind == "text")
        else:
            taken = gui.has_mouse and not controls.pressed and event.kind != "blur"
        with self.workspace.reporting():
            controls.handle(event._replace(kind="leave") if taken else event)
        if event.kind in ("key", "button"):
            for _ in range(SETTLING_FRAMES + self.workspace.wants_search):
                self._lay_out()

    def _lay_out(self) -> bool:
        """One frame of the panel, and what was asked for in it. True if it looks different."""

        def everything() -> None:
            self._panel.lay_out()
            self._annotations.lay_out(self._controls.cursor)

        before, self._sheets = self._sheets, self._gui.frame(everything, self._size)
        while self.widgets.actions:
            with self.workspace.reporting():
                self.widgets.actions.pop(0)()
        changed = self._sheets != before
        self._exposed |= changed
        return changed or self._gui.unfinished

    def _advance(self) -> None:
        workspace, now = self.workspace, perf_counter()
        self._controls.catch_up()
        if workspace.recording:
            workspace.recording.observe(workspace.navigator.camera, now)
        while workspace.messages and now - workspace.messages[0][0] > MESSAGE_SECONDS:
            workspace.messages.popleft()
            self._exposed = True

    def _draw(self, *, had_input: bool) -> Json | None:
        workspace, finish = self.workspace, None
        if (moving := self._frame_due()) is not None:
            finish = self._paint(moving=moving)
        elif self._hover_due and not self._controls.pressed:
            self._hover_due, had_input = False, True
            with workspace.reporting():
                workspace.hover(self._controls.cursor)
            self._timeout = 0.0
        if had_input or finish or self._exposed or self._relayout:
            self._relayout = self._lay_out()
        if (self._exposed or finish) and (picture := workspace.scenery.picture):
            self._panel_pass.keep(self._gui.textures)
            engine = workspace.scenery.engine
            spare = engine.budget - engine.supply.reserved_bytes
            overlay = partial(self._panel_pass.draw, sheets=self._sheets, spare_bytes=spare)
            self._exposed = not self._swapchain.show(picture, self._size, overlay)
        if finish or self._exposed or self._relayout or self._controls.moving:
            self._timeout = 0.0
        self._report_trouble()
        return finish() if finish else None

    def _frame_due(self) -> bool | None:
        """True for a frame of motion, False for one at rest, and None for no frame now."""
        workspace, scenery, now = self.workspace, self.workspace.scenery, perf_counter()
        camera = workspace.navigator.camera
        if not scenery.shows(camera) or workspace.inspection != self._inspected:
            self._changed = now
            if scenery.needs_data(camera):
                workspace.hovered = NOTHING
                return True
            return scenery.rough or self._gui.dragging
        if scenery.settled and not scenery.rough:
            return None
        if not scenery.has_two_presets:
            return False
        waiting = REST_SECONDS - (now - self._changed)
        if scenery.rough and (waiting > 0 or self._controls.moving or self._gui.dragging):
            self._timeout = min(max(waiting, 0.02), REST_SECONDS)
            return None if scenery.settled else True
        if workspace.inspection.active or scenery.preload(camera):
            return False
        if scenery.rough and not scenery.settled and now - self._painted > LOADING_SECONDS:
            return True
        self._timeout = 0.004
        return None

    def _paint(self, *, moving: bool) -> Callable[[], Json]:
        """Submit a frame of the scene. What it returns gives the figures, once that is shown."""
        workspace, scenery = self.workspace, self.workspace.scenery
        camera, inspection = workspace.navigator.camera, workspace.inspection
        try:
            scenery.prepare(camera, moving=moving)
        except DeviceError:
            raise
        except FarfieldError as error:
            if not (workspace.selected or workspace.choices.highlight or workspace.choices.hide):
                raise
            workspace.say(str(error), warning=True)
            workspace.selected = None
            workspace.choose(highlight=(), hide=())
        timer, waited = FrameTimer(scenery.engine), self._swapchain.waited_seconds
        recorded = scenery.paint(
            camera,
            moving=moving,
            complete=scenery.has_two_presets and not moving,
            inspection=inspection if inspection.active else None,
        )
        self._inspected, self._hover_due = inspection, True

        def finish() -> Json:
            stats = timer.stats(recorded)
            stats["host_ms"] -= 1000 * (self._swapchain.waited_seconds - waited)
            stats["preset"] = "moving" if scenery.rough else "full"
            workspace.history.append(stats)
            self._painted = perf_counter()
            return stats

        return finish

    def _report_trouble(self) -> None:
        workspace, supply = self.workspace, self.workspace.scenery.engine.supply
        for failure in supply.residency.failures:
            if failure not in self._failures and len(self._failures) < MOST_FAILURES_SAID:
                self._failures.add(failure)
                workspace.say(f"{failure} (that part is drawn coarser)", warning=True)
                self._exposed, self._timeout = True, 0.0
        if supply.selector.coarsening > 1 and not self._coarsened:
            self._coarsened = True
            workspace.say(
                f"the memory budget of {workspace.choices.memory} makes the picture coarser than "
                "asked; raise --memory",
                warning=True,
            )

    @contextmanager
    def _deferred_interrupts(self) -> Iterator[None]:
        """Ctrl-C ends the loop between frames: raised in a callback of GLFW's, it would be lost."""

        def interrupt(*_: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self._interrupted = True

        numbers = signal.SIGINT, signal.SIGTERM
        with ExitStack() as stack:
            for number in numbers if threading.current_thread() is threading.main_thread() else ():
                if signal.getsignal(number) is signal.default_int_handler:
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))
            yield
