"""The result of one case, and the line that carries it from the worker to the runner."""

import json
from typing import Literal, NamedTuple

_MARK = "self-test: "
"""Sets these lines apart from whatever a driver prints."""


class CaseVerdict(NamedTuple):
    case: str
    rasteriser: str
    status: Literal["ok", "wrong", "error", "crashed", "hung", "not run"]
    detail: str = ""
    difference: float | None = None
    """From the reference; 1 is the most that is tolerated."""
    first_ms: float | None = None
    """Of opening the renderer and reaching the picture, with loading and compiling."""
    frame_ms: float | None = None
    """Of one more frame, from close by."""

    def line(self) -> str:
        return _MARK + json.dumps(self)


def verdict_in(line: str) -> CaseVerdict | None:
    _, marked, fields = line.partition(_MARK)
    return CaseVerdict(*json.loads(fields)) if marked else None
