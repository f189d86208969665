"""Debug views: the selected nodes drawn again, in colours that say how they were selected."""

import colorsys
from dataclasses import dataclass, replace

import numpy as np

from farfield.aliases import Mask, Rows, Vector
from farfield.catalog.legend import Legend, LegendEntry
from farfield.lod.camera import Camera, View
from farfield.lod.records import DRAW, HIDDEN, ViewParameters
from farfield.render.compositor import Compositor
from farfield.render.engine import DrawStatistics, Engine, RecordedFrame
from farfield.render.layouts import WIREFRAME
from farfield.render.sea import draw_sea

COLOURINGS = ("natural", "level", "representation", "error")

_ERROR_STEPS = (0.25, 0.5, 0.75, 1.0)
_ERROR_COLOURS = [
    (0.2, 0.4, 0.8),
    (0.2, 0.7, 0.7),
    (0.4, 0.75, 0.3),
    (0.9, 0.8, 0.25),
    (0.9, 0.2, 0.2),
]
_OCCLUDED = (1.0, 0.15, 0.6)
_PALE, _INK = (0.85, 0.85, 0.82), (0.1, 0.12, 0.16)


@dataclass(frozen=True)
class DebugView:
    colouring: str = COLOURINGS[0]
    wireframe: bool = False
    occluded: bool = False
    frozen: Camera | None = None
    """Select for this camera, wherever the eye goes."""

    @property
    def active(self) -> bool:
        return self != DebugView()

    def selecting_view(self, engine: Engine, view: View) -> View:
        return engine.settings.view(self.frozen, engine.scene.bounds) if self.frozen else view

    def draw(self, compositor: Compositor, recorded: RecordedFrame, view: View) -> Legend | None:
        """Replace a frame that is recorded but not submitted. Returns the colours' legend."""
        engine, commands, buffer = compositor.engine, recorded.commands, compositor.buffer
        choices, complete = self._select(engine, view)
        recorded.settled &= complete
        recorded.exact_depth = True
        drawn, hidden = (choices[choices["role"] == role] for role in (DRAW, HIDDEN))
        statistics = recorded.statistics = DrawStatistics()
        compositor.begin(commands, view, engine.threshold, compositor.main.supersample)
        groups = self._groups(engine, drawn)
        with buffer.canvas(commands, statistics) as canvas:
            engine.draw(canvas, drawn[:0], statistics)
            if not (groups or self.wireframe):
                draw_sea(canvas, engine.settings)
            whole = [("", _PALE if self.wireframe else None, np.ones(len(drawn), np.bool_))]
            for _, colour, members in groups or whole:
                canvas.tint = _tint(colour) if colour else 0
                engine.draw(canvas, drawn[members], statistics, own=False)
        lines = "fillModeNonSolid" in engine.device.features

        def overlay(nodes: Rows, colour: Vector, nearer: float, wires: bool) -> None:
            """The same pixels, at so much of their distance."""
            seen, uncounted = replace(view, axes=view.axes * nearer), DrawStatistics()
            with buffer.canvas(commands, uncounted, view=seen) as canvas:
                canvas.tint, canvas.flags = _tint(colour), WIREFRAME * wires
                engine.draw(canvas, nodes, uncounted, own=False)

        if self.wireframe and lines:
            overlay(drawn, _INK, 0.996, True)  # so that lines win over their own faces
        entries = [(label, colour) for label, colour, _ in groups]
        if self.occluded:
            # A frozen selection is looked at from aside; otherwise they must show through.
            overlay(hidden, _OCCLUDED, 1.0 if self.frozen else 0.002, lines and not self.frozen)
            entries.append((f"{len(hidden)} occluded nodes", _OCCLUDED))
        compositor.lighting.find_shadows(commands, buffer, streaming=True, most_pages=0)
        compositor.develop(commands)
        compositor.smooth(commands, view)
        listed = [LegendEntry(label=text, color=_hexadecimal(colour)) for text, colour in entries]
        title = self.colouring if groups else "nodes"
        return {"title": title, "entries": listed} if listed else None

    def _select(self, engine: Engine, view: View) -> tuple[Rows, bool]:
        view, settings = self.selecting_view(engine, view), engine.settings
        occlusion = settings.uses("occlusion")
        parameters = ViewParameters(view, settings.error, streaming=True, occlusion=occlusion)
        selected = engine.streamer.select(parameters)
        return selected.choices, selected.complete

    def _groups(self, engine: Engine, drawn: Rows) -> list[tuple[str, Vector, Mask]]:
        if self.colouring == "level":
            keys = engine.streamer.residency.table.nodes["level"][drawn["row"]]
            found = np.unique(keys).tolist()
            return [(f"cells of {2.0**key:g} m", _distinct(key), keys == key) for key in found]
        if self.colouring == "representation":
            keys = drawn["layer"]
            found = np.unique(keys).tolist()
            return [(engine.passes[key].name, _distinct(key), keys == key) for key in found]
        if self.colouring == "error":
            limits = np.multiply(_ERROR_STEPS, engine.settings.error)
            keys = np.searchsorted(limits, drawn["error_pixels"])
            labels = [f"up to {share:.0%} of the threshold" for share in _ERROR_STEPS] + ["over it"]
            return [(label, _ERROR_COLOURS[key], keys == key) for key, label in enumerate(labels)]
        return []


def _tint(colour: Vector) -> int:
    return int.from_bytes(bytes(round(255 * channel) for channel in (*colour, 1)), "little")


def _distinct(number: int) -> Vector:
    return colorsys.hsv_to_rgb(number * 0.382 % 1, 0.6, 0.9)


def _hexadecimal(colour: Vector) -> str:
    return "#" + bytes(round(255 * channel) for channel in colour).hex()
