"""Arguments that must name a file on this machine."""

import os
import re
from pathlib import Path

from farfield.errors import UsageError


def local_path(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", path.as_posix()):  # not shown: it may hold a password
        raise UsageError("this needs a local declaration or catalog, not a URL")
    return path
