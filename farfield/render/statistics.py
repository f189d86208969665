"""The figures of one frame. docs/commands.md says what each means."""

from time import perf_counter
from typing import Any

from farfield.render.engine import Engine, Painted


class Stopwatch:
    """Started before a frame's selection, and read when its image is finished."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._start = self._readings()

    def stats(self, painted: Painted, finished_since: float = 0.0) -> dict[str, Any]:
        """`finished_since` is the seconds that have passed since the image was finished."""
        supply, tally = self._engine.supply, painted.tally
        seconds, waited, loading, calls, load_calls, read, uploaded, evictions = (
            now - before for now, before in zip(self._readings(), self._start, strict=True)
        )
        seconds -= finished_since
        return {
            "frame_ms": 1000 * seconds,
            "host_ms": 1000 * (seconds - waited - loading),
            "load_ms": 1000 * loading,
            "triangles": tally.counts.triangles,
            "points": tally.counts.points,
            "nodes": dict(tally.nodes),
            "hidden_nodes": painted.hidden_nodes,
            "queries": painted.queries,
            "vulkan_calls": int(calls - load_calls),
            "load_vulkan_calls": int(load_calls),
            "resident_bytes": supply.resident_bytes,
            "reserved_bytes": supply.reserved_bytes,
            "loaded_bytes": int(read),
            "uploaded_bytes": int(uploaded),
            "evictions": int(evictions),
            "max_error_px": tally.error_pixels,
            "appearance_error_px": tally.appearance_error_pixels,
            "keyframe": painted.keyframe,
            "complete": supply.lacks_nothing,
            "over_budget": painted.over_budget or supply.selector.coarsening > 1,
            "device": self._engine.device.name,
        }

    def _readings(self) -> tuple[float, ...]:
        engine = self._engine
        supply = engine.supply
        return (
            perf_counter(),
            sum(commands.waited_seconds for commands in engine.ring),
            supply.load_seconds,
            engine.device.vk.calls,
            supply.load_calls,
            supply.residency.read_bytes,
            supply.uploader.uploaded_bytes,
            supply.residency.evictions,
        )
