"""Arguments that must name a file on this machine."""

import re
from pathlib import Path

from farfield.aliases import PathLike
from farfield.errors import UsageError


def local_path(source: PathLike) -> Path:
    path = Path(source)
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", path.as_posix()):  # not shown: it may hold a password
        raise UsageError("this needs a local declaration or catalog, not a URL")
    return path
