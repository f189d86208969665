"""The machine's memory: refusing a picture that it cannot hold, and giving back what is free."""

import ctypes
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from farfield.errors import FarfieldError
from farfield.render.settings import amount_text

WORTH_ASKING = 64 << 20
CONTROL_GROUP = Path("/sys/fs/cgroup")


def require_memory(needed: int, what: str, remedy: str) -> None:
    """Raise unless this much is available: an allocation would succeed, and be killed later."""
    if needed > WORTH_ASKING and needed > (free := available_memory()):
        raise FarfieldError(
            f"{what} needs {amount_text(needed)} of memory, and {amount_text(free)} is "
            f"available: {remedy}"
        )


def available_memory() -> int:
    free = int(psutil.virtual_memory().available)
    # In a container, that figure is the host's.
    with suppress(OSError, ValueError, KeyError):
        limit = int((CONTROL_GROUP / "memory.max").read_text())
        used = dict(map(str.split, (CONTROL_GROUP / "memory.stat").read_text().splitlines()))
        free = min(free, max(limit - int(used["anon"]) - int(used["shmem"]), 0))
    return free


def return_freed_memory() -> None:
    """Give the free heap back to the system.

    glibc would keep hundreds of megabytes of a dropped renderer for later use.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
