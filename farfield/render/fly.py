"""`farfield.fly`: renders a flight to a folder of PNGs or to a video."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farfield.aliases import Json, PathLike
from farfield.atomic import atomic_file
from farfield.errors import FarfieldError, UsageError
from farfield.lod.flight import Flight
from farfield.render.camera_checks import CameraChecks
from farfield.render.frame import Frame

if TYPE_CHECKING:
    from farfield.render.renderer import Renderer

log = logging.getLogger("farfield")

VIDEOS = {".mp4": "mp4", ".mov": "mov", ".mkv": "matroska"}
# The matrix is the one that the conversion uses. Untold, a player takes another for a large video.
COLOURS = {"colorspace": "smpte170m", "color_primaries": "bt709", "color_trc": "iec61966-2-1"}

Sink = Callable[[int, Frame], None]


def fly(
    renderer: "Renderer",
    flight: Flight | PathLike,
    output: PathLike | None = None,
    *,
    frames: int | None = None,
    fps: float = 30.0,
    fov: float = 60.0,
    realtime: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> list[Json]:
    """Draw a flight and return each frame's statistics. `output` is a folder or an .mp4 file."""
    if not 0.01 <= fps <= 1000:
        raise UsageError(f"fps must be from 0.01 to 1000, not {fps}")
    flight = flight if isinstance(flight, Flight) else Flight.read(flight)
    cameras = flight.cameras(round(flight.duration * fps) + 1 if frames is None else frames, fov)
    stats, checks = [], CameraChecks(renderer.scene)
    with _sink(output, fps, len(cameras)) as keep:
        for index, camera in enumerate(cameras):
            frame = renderer.render(camera, realtime=realtime)
            keep(index, frame)
            stats.append(frame.stats)
            checks.add(camera.eye, frame.stats, complete=not realtime)
            if progress:
                progress(index + 1, len(cameras))
    checks.warn(np.linspace(flight.keys[0].time, flight.keys[-1].time, len(cameras)).tolist())
    return stats


def _sink(output: PathLike | None, fps: float, count: int) -> AbstractContextManager[Sink]:
    if output is None:
        return nullcontext(lambda _index, _frame: None)
    path = Path(output)
    if path.suffix.lower() in VIDEOS:
        return _video(path, fps)
    if path.suffix.lower() in (".avi", ".webm", ".gif", ".png", ".jpg"):
        raise UsageError(f"{path}: name a folder, or a video that ends in {', '.join(VIDEOS)}")
    if (path / f"{count:05}.png").exists():
        log.warning("%s holds frames from %05d.png on that are not of this flight", path, count)
    return nullcontext(lambda index, frame: frame.save(path / f"{index:05}.png"))


@contextmanager
def _video(path: Path, fps: float) -> Iterator[Sink]:
    """The file is replaced only by a whole video."""
    try:
        import av
    except ImportError as error:
        raise FarfieldError(
            f"{path}: videos need the `av` package (the `video` extra); or name a folder for PNGs"
        ) from error
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with (
            atomic_file(path) as file,
            av.open(file, "w", VIDEOS[path.suffix.lower()]) as container,
        ):
            rate = Fraction(fps).limit_denominator(1001)
            stream: Any = container.add_stream("h264", rate, options={"crf": "17", **COLOURS})
            stream.pix_fmt = "yuv420p"

            def keep(index: int, frame: Frame) -> None:
                height, width, _ = frame.color.shape
                # Chroma is stored for pairs of pixels, so sides must be even.
                even = np.pad(frame.color, ((0, height % 2), (0, width % 2), (0, 0)), mode="edge")
                if not index:
                    stream.height, stream.width = even.shape[:2]
                container.mux(stream.encode(av.VideoFrame.from_ndarray(even, format="rgb24")))

            yield keep
            container.mux(stream.encode())
    except (OSError, av.FFmpegError) as error:
        raise FarfieldError(f"cannot write {path}: {error.strerror or error}") from error
