"""The statistics of one frame. docs/reference/commands.md says what each means."""

from time import perf_counter

from farfield.aliases import Json
from farfield.render.engine import Engine, RecordedFrame
from farfield.render.sprites.kept_picture import ReusedFrame


class FrameTimer:
    """Started before a frame's selection, and read when its image is finished."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._start = self._readings()

    def stats(self, recorded: RecordedFrame, finished_since: float = 0.0) -> Json:
        """`finished_since` is the seconds that have passed since the image was finished."""
        streamer, statistics = self._engine.streamer, recorded.statistics
        seconds, waited, loading, calls, load_calls, read, uploaded, evictions = (
            now - before for now, before in zip(self._readings(), self._start, strict=True)
        )
        seconds -= finished_since
        return {
            "frame_ms": 1000 * seconds,
            "host_ms": 1000 * (seconds - waited - loading),
            "load_ms": 1000 * loading,
            "triangles": statistics.counts.triangles,
            "points": statistics.counts.points,
            "nodes": dict(statistics.nodes),
            "hidden_nodes": recorded.hidden_nodes,
            "queries": recorded.queries,
            "shadow_pages": recorded.shadow_pages,
            "vulkan_calls": int(calls - load_calls),
            "load_vulkan_calls": int(load_calls),
            "resident_bytes": streamer.resident_bytes,
            "reserved_bytes": streamer.reserved_bytes,
            "loaded_bytes": int(read),
            "uploaded_bytes": int(uploaded),
            "evictions": int(evictions),
            "max_error_px": statistics.error_pixels,
            "appearance_error_px": statistics.appearance_error_pixels,
            "keyframe": recorded.keyframe,
            "reused": recorded.reused_share if isinstance(recorded, ReusedFrame) else 0.0,
            "reuse_error_px": recorded.error_pixels if isinstance(recorded, ReusedFrame) else 0.0,
            "complete": streamer.lacks_nothing,
            "over_budget": recorded.over_budget or streamer.selector.coarsening > 1,
            "device": self._engine.device.name,
        }

    def _readings(self) -> tuple[float, ...]:
        engine = self._engine
        streamer = engine.streamer
        return (
            perf_counter(),
            sum(commands.waited_seconds for commands in engine.ring),
            streamer.load_seconds,
            engine.device.vk.calls,
            streamer.load_calls,
            streamer.residency.read_bytes,
            streamer.uploader.uploaded_bytes,
            streamer.residency.evictions,
        )
