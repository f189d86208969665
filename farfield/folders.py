"""Where Farfield keeps files of its own."""

import os
import sys
from pathlib import Path


def cache_folder() -> Path:
    """The user's cache: compiled kernels, the software driver. `FARFIELD_CACHE` moves it."""
    if chosen := os.environ.get("FARFIELD_CACHE"):
        return Path(chosen)
    system = sys.platform
    if system == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "farfield" / "cache"
    if system == "darwin":
        return Path.home() / "Library" / "Caches" / "farfield"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "farfield"


def extracts_folder() -> Path:
    """Local copies of what was read from URLs and tile archives. No file in it is ever changed."""
    return cache_folder().absolute() / "extracts"
