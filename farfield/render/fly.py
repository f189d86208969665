"""`farfield.fly`: renders a flight to a folder of PNGs or to a video.

While the device finishes one frame, the host selects and loads for the next, and a thread encodes
the one before.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farfield.aliases import Json, PathLike
from farfield.atomic import atomic_file
from farfield.errors import FarfieldError, UsageError
from farfield.lod.flight import Flight
from farfield.render.annotator import MovingLayout
from farfield.render.camera_checks import CameraChecks
from farfield.render.in_flight import FlownFrame
from farfield.render.picture_files import PictureFiles
from farfield.render.transparency import on_white

if TYPE_CHECKING:
    from farfield.render.renderer import Renderer

log = logging.getLogger("farfield")

VIDEOS = {".mp4": "mp4", ".mov": "mov", ".mkv": "matroska"}
# The matrix is the one that the conversion uses. Untold, a player takes another for a large video.
COLOURS = {"colorspace": "smpte170m", "color_primaries": "bt709", "color_trc": "iec61966-2-1"}

Sink = Callable[[int, FlownFrame], None]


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
    stats: list[Json] = []
    checks, last = CameraChecks(renderer.scene, renderer._settings), len(cameras) - 1
    layout, seconds = (
        MovingLayout(renderer._annotator),
        max(1 / fps, flight.duration / max(last, 1)),
    )
    with (
        _sink(output, fps, len(cameras), renderer.scene.crs) as keep,
        ThreadPoolExecutor(1, "farfield-encoder") as encoder,
    ):
        flying: deque[Callable[[], FlownFrame]] = deque()
        writing: Future[None] | None = None
        for index, camera in enumerate(cameras):
            flying.append(renderer._submit(camera, realtime, layout, seconds))
            while len(flying) > (index < last):
                frame = flying.popleft()()
                if writing:
                    if flying and not writing.done():
                        flying[0]()  # or the device's time would hide in the wait for the encoder
                    writing.result()
                if keep:
                    writing = encoder.submit(keep, len(stats), frame)
                checks.add(cameras[len(stats)].eye, frame.stats, complete=not realtime)
                stats.append(frame.stats)
            if writing and index == last:
                writing.result()
            if progress:
                progress(index + 1, len(cameras))
    checks.warn(np.linspace(flight.keys[0].time, flight.keys[-1].time, len(cameras)).tolist())
    return stats


def _sink(
    output: PathLike | None, fps: float, count: int, crs: str
) -> AbstractContextManager[Sink | None]:
    if output is None:
        return nullcontext()
    path = Path(output)
    if path.suffix.lower() in VIDEOS:
        return _video(path, fps)
    if path.suffix.lower() in (".avi", ".webm", ".gif", ".png", ".jpg"):
        raise UsageError(f"{path}: name a folder, or a video that ends in {', '.join(VIDEOS)}")
    if (path / f"{count:05}.png").exists():
        log.warning("%s holds frames from %05d.png on that are not of this flight", path, count)

    def keep(index: int, frame: FlownFrame) -> None:
        files = PictureFiles(frame.view, crs, path / f"{index:05}.png")
        with files.writing(lambda: frame.sheet, transparent=frame.color.shape[2] == 4) as add:
            add(frame.color, None)

    return nullcontext(keep)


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

            def keep(index: int, frame: FlownFrame) -> None:
                height, width, _ = frame.color.shape
                # Chroma is stored for pairs of pixels, so sides must be even.
                even = np.pad(
                    on_white(frame.color), ((0, height % 2), (0, width % 2), (0, 0)), mode="edge"
                )
                frame.sheet.paint(even)
                if not index:
                    stream.height, stream.width = even.shape[:2]
                container.mux(stream.encode(av.VideoFrame.from_ndarray(even, format="rgb24")))

            yield keep
            container.mux(stream.encode())
    except (OSError, av.FFmpegError) as error:
        raise FarfieldError(f"cannot write {path}: {error.strerror or error}") from error
