"""Draws cases in a process of its own, which a driver may crash. It prints a line for each."""

import os
import sys
from contextlib import closing, suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import farfield
from farfield.aliases import Bytes
from farfield.self_test.cases import CASES, SIZE, Case
from farfield.self_test.comparison import difference, reference, side_by_side
from farfield.self_test.verdict import CaseVerdict


class Drawn(NamedTuple):
    picture: Bytes
    software: bool
    took_path: bool
    first_ms: float
    frame_ms: float


def draw(case: Case, device: str) -> Drawn:
    start = perf_counter()
    with (
        closing(farfield.open(case.scene)) as scene,
        farfield.Renderer(scene, SIZE, memory="128M", device=device, **case.options) as renderer,
    ):
        *before, last, after = case.cameras()
        for camera in before:
            renderer.render(camera)
        frame = renderer.render(last)
        picture, first = frame.color, perf_counter() - start
        frame_ms = renderer.render(after).stats["frame_ms"]
        software = renderer._device.software
    return Drawn(picture, software, bool(case.took_path(frame.stats)), 1000 * first, frame_ms)


def judge(name: str, rasteriser: str, device: str, folder: Path) -> CaseVerdict:
    """A picture that differs is saved in `folder`."""
    path = folder / f"{name}-{rasteriser}.png"
    with suppress(OSError):
        path.unlink()
    try:
        drawn = draw(CASES[name], device)
        expected = reference(name, software=drawn.software)
    except Exception as error:
        return CaseVerdict(name, rasteriser, "error", f"{type(error).__name__}: {error}")
    apart = difference(expected, drawn.picture)
    verdict = CaseVerdict(name, rasteriser, "ok", "", apart, drawn.first_ms, drawn.frame_ms)
    if apart <= 1 and drawn.took_path:
        return verdict
    detail = "it differs from its reference" if apart > 1 else "its technique was not used"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        side_by_side(expected, drawn.picture).save(path)
        detail += f"; see {path}"
    except OSError as error:
        detail += f"; {path} cannot be written: {error.strerror}"
    return verdict._replace(status="wrong", detail=detail)


def main(rasteriser: str, device: str, folder: str, *names: str) -> None:
    os.environ["FARFIELD_RASTERISER"] = rasteriser
    for name in names:
        print(judge(name, rasteriser, device, Path(folder)).line(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
