"""The viewer's main loop: take events, move, draw what has changed, and otherwise sleep."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from time import perf_counter
from typing import Self

from farfield.aliases import Json
from farfield.catalog.scene import Scene, open_scene
from farfield.errors import CatalogError, DeviceError, FarfieldError, UsageError
from farfield.layout.page import NO_INSETS
from farfield.lod.camera import Camera
from farfield.render.statistics import FrameTimer
from farfield.viewer.background import wait_for_jobs
from farfield.viewer.controls import Controls
from farfield.viewer.debug_views import DebugView
from farfield.viewer.events import Event
from farfield.viewer.imgui_pass import ImguiDrawList, PanelPass
from farfield.viewer.interface import Interface, TerminalInterface
from farfield.viewer.options import ViewerOptions
from farfield.viewer.reloading import CatalogWatcher, carry_over, portable_options
from farfield.viewer.sheet_quads import SheetQuads
from farfield.viewer.state import MESSAGE_SECONDS, NOTHING, ViewerState
from farfield.viewer.viewport import REST_SECONDS, Viewport
from farfield.viewer.window import GlfwWindow
from farfield.vk.device import Device
from farfield.vk.swapchain import Swapchain

# A sleeping viewer wakes this often, to notice Ctrl-C and a rebuilt catalog.
NAP_SECONDS = 0.25
# While data for the frame at rest loads, what has arrived is shown this often.
LOADING_SECONDS = 0.3
# While a tool is at work, its progress is shown this often.
WORKING_SECONDS = 0.05
# ImGui sizes a window, and moves the focus, in the frames after the one that asks for it.
SETTLING_FRAMES = 2
MAX_FAILURES_SAID = 5


class Viewer:
    def __init__(
        self,
        scene: Scene,
        choices: ViewerOptions,
        camera: Camera | None = None,
        *,
        fov: float = 60.0,
        focus: str | None = None,
        show: Callable[[str], None] = print,
    ) -> None:
        with ExitStack() as stack:
            self._size = choices.settings.size
            self.window = GlfwWindow(f"{scene.name} - Farfield", self._size)
            stack.callback(self.window.close)
            self._graphics = stack.enter_context(ExitStack())
            self._watch = CatalogWatcher(scene.location)
            viewport = self._open(scene, choices)
            if camera is None and focus is not None:
                camera = viewport.interaction.frame_on(focus, fov)
            camera = camera or viewport.overview(fov)
            self.state = ViewerState(viewport, choices, camera, show)
            stack.callback(wait_for_jobs)
            stack.callback(self.state.tools.close)
            self._gui = self._open_interface(show)
            stack.callback(self._gui.close)
            self._resources = stack.pop_all()
        self._controls = Controls(self.state)
        self._draw_lists: list[ImguiDrawList] = []
        self._inspected = DebugView()
        self._quads, self._sheet_lists = SheetQuads(), list[ImguiDrawList]()
        self._insets, self._labels_move = NO_INSETS, False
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
            while not (self.window.closing or self.state.closing or self._interrupted):
                if (stats := self.step()) and record:
                    record(stats)
        if self.state.recording:
            with self.state.reporting():
                self.state.toggle_recording()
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
        stats = self._draw(had_input=self.state.tools.follow() or bool(events))
        if self.state.tools.job:
            self._timeout = min(self._timeout, WORKING_SECONDS)
        return stats

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, scene: Scene, choices: ViewerOptions) -> Viewport:
        """Each scene gets a device of its own, which frees all that it made when it closes."""
        self._graphics.close()
        window = self.window
        device = Device(
            choices.device, window_extensions=window.extensions, make_surface=window.make_surface
        )
        self._graphics.callback(device.close)
        self._swapchain, self._panel_pass = Swapchain(device), PanelPass(device)
        viewport = Viewport(scene, device, choices)
        self._graphics.callback(viewport.close)
        self._failures: set[str] = set()
        self._coarsened = False
        return viewport

    def _open_interface(self, show: Callable[[str], None]) -> Interface:
        if find_spec("slimgui") is None:
            return TerminalInterface(self.state, show)
        from farfield.viewer.panel_interface import PanelInterface

        interface = PanelInterface(self.window, self.state)
        self.widgets = interface.widgets
        return interface

    def _reload_if_rebuilt(self) -> None:
        if perf_counter() - self._watched < NAP_SECONDS:
            return
        self._watched, state = perf_counter(), self.state
        if not self._watch.changed():
            return
        old, wanted = state.scene, state.choices
        with state.reporting():
            new = open_scene(old.location)
            kept = portable_options(wanted, old, new)
            try:
                viewport = self._open(new, kept)
            except (CatalogError, UsageError):
                state.move_to(self._open(old, wanted), wanted)
                raise
            kept, dropped = carry_over(viewport, kept, wanted)
            state.move_to(viewport, kept)
            state.say(f"Reloaded {new.path.name}")
            for reason in dropped:
                state.say(reason, warning=True)

    def _resize(self) -> None:
        if (size := self.window.size) != self._size:
            self._size = size
            self.state.resize(size, size)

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
        with self.state.reporting():
            controls.handle(event._replace(kind="leave") if taken else event)
        if event.kind in ("key", "button"):
            for _ in range(SETTLING_FRAMES + self.state.wants_search):
                self._lay_out()

    def _lay_out(self) -> bool:
        """One frame of the panel, and what was asked for in it. True if it looks different."""
        before = self._draw_lists
        self._draw_lists = self._gui.lay_out(self._controls.cursor, self._size)
        changed = self._draw_lists != before
        self._exposed |= changed
        return changed or self._gui.unfinished

    def _advance(self) -> None:
        state, now = self.state, perf_counter()
        self._controls.catch_up()
        if state.recording:
            state.recording.observe(state.navigator.camera, now)
        while state.messages and now - state.messages[0][0] > MESSAGE_SECONDS:
            state.messages.popleft()
            self._exposed = True

    def _draw(self, *, had_input: bool) -> Json | None:
        state, finish = self.state, None
        if (moving := self._frame_due()) is not None:
            finish = self._paint(moving=moving)
        elif self._hover_due and not self._controls.pressed:
            self._hover_due, had_input = False, True
            with state.reporting():
                state.hover(self._controls.cursor)
            self._timeout = 0.0
        elif self._refinement_due():
            state.viewport.refine()
            self._exposed |= not state.viewport.refinable
            self._timeout = 0.0
        if had_input or finish or self._exposed or self._relayout:
            self._relayout = self._lay_out()
        if (self._exposed or finish) and (picture := state.viewport.picture):
            if finish or self._gui.insets != self._insets:
                self._lay_out_sheet(moving=bool(moving))
            self._panel_pass.keep({**self._gui.textures, **self._quads.textures})
            engine = state.viewport.engine
            spare = engine.budget - engine.streamer.reserved_bytes
            draw_lists = self._sheet_lists + self._draw_lists
            overlay = partial(self._panel_pass.draw, draw_lists=draw_lists, spare_bytes=spare)
            self._exposed = not self._swapchain.show(picture, self._size, overlay)
        if finish or self._exposed or self._relayout or self._controls.moving:
            self._timeout = 0.0
        self._report_trouble()
        return finish() if finish else None

    def _lay_out_sheet(self, *, moving: bool) -> None:
        self._insets = insets = self._gui.insets
        bare = insets == NO_INSETS  # legends come and go with the panel
        sheet = self.state.viewport.sheet(self._size, resting=not moving, insets=insets, bare=bare)
        self._sheet_lists = self._quads.draw_lists(sheet, self._size)
        self._labels_move = moving and self.state.viewport.engine.has_labels

    def _frame_due(self) -> bool | None:
        """True for a frame of motion, False for one at rest, and None for no frame now."""
        state, viewport, now = self.state, self.state.viewport, perf_counter()
        camera = state.navigator.camera
        if not viewport.shows(camera) or state.debug_view != self._inspected:
            self._changed = now
            if viewport.needs_data(camera):
                state.hovered = NOTHING
                return True
            return viewport.rough or self._gui.dragging
        waiting = REST_SECONDS - (now - self._changed)
        if viewport.settled and not viewport.rough:
            if self._labels_move and waiting > 0:
                self._timeout = waiting
            return False if self._labels_move and waiting <= 0 else None
        if not viewport.has_two_presets:
            return False
        if viewport.rough and (waiting > 0 or self._controls.moving or self._gui.dragging):
            self._timeout = min(max(waiting, 0.02), REST_SECONDS)
            # A pause between two moves of the mouse is no time for a whole frame.
            return None if viewport.settled or (viewport.reused and waiting > 0) else True
        if state.debug_view.active or viewport.preload(camera):
            return False
        if viewport.rough and not viewport.settled and now - self._painted > LOADING_SECONDS:
            return True
        self._timeout = 0.004
        return None

    def _refinement_due(self) -> bool:
        viewport = self.state.viewport
        if not (viewport.settled and viewport.refinable) or self.state.debug_view.active:
            return False
        waiting = REST_SECONDS - (perf_counter() - self._changed)
        if waiting > 0:
            self._timeout = waiting
        return waiting <= 0

    def _paint(self, *, moving: bool) -> Callable[[], Json]:
        """Submit a frame of the scene. What it returns gives the figures, once that is shown."""
        state, viewport = self.state, self.state.viewport
        camera, debug_view = state.navigator.camera, state.debug_view
        try:
            viewport.prepare(camera, moving=moving)
        except DeviceError:
            raise
        except FarfieldError as error:
            if not (state.selected or state.choices.highlight or state.choices.hide):
                raise
            state.say(str(error), warning=True)
            state.selected = None
            state.choose(highlight=(), hide=())
        timer, waited = FrameTimer(viewport.engine), self._swapchain.waited_seconds
        recorded = viewport.paint(
            camera,
            moving=moving,
            complete=viewport.has_two_presets and not moving,
            debug_view=debug_view if debug_view.active else None,
        )
        self._inspected, self._hover_due = debug_view, True

        def finish() -> Json:
            stats = timer.stats(recorded)
            stats["host_ms"] -= 1000 * (self._swapchain.waited_seconds - waited)
            stats["preset"] = "moving" if viewport.rough else "full"
            viewport.took(stats["frame_ms"] / 1000)
            state.history.append(stats)
            self._painted = perf_counter()
            return stats

        return finish

    def _report_trouble(self) -> None:
        state, streamer = self.state, self.state.viewport.engine.streamer
        for failure in streamer.residency.failures:
            if failure not in self._failures and len(self._failures) < MAX_FAILURES_SAID:
                self._failures.add(failure)
                state.say(f"{failure} (that part is drawn coarser)", warning=True)
                self._exposed, self._timeout = True, 0.0
        if streamer.selector.coarsening > 1 and not self._coarsened:
            self._coarsened = True
            state.say(
                f"the memory budget of {state.choices.memory} makes the picture coarser than "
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
