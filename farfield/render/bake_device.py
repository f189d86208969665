"""The device that a build's worker keeps for all its bakes, and its share of the device's heap."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep

import filelock

from farfield.render.layouts import SHADER_FOLDER
from farfield.vk.device import Device
from farfield.vk.pipelines import Pipelines

POOL_BYTES = 512 << 20
TARGET_BYTES = 192 << 20
"""The most that a bake's targets, shadow pages and readback take beside its pools."""
HEAP_SHARE = 0.75
"""The rest is for the desktop, and for the driver's own needs in each worker."""
POLL_SECONDS = 0.02


class BakeDevice:
    """Workers take turns at a full budget. A part of it each would coarsen what they bake, and a
    shard must not depend on how many workers there were.
    """

    def __init__(self) -> None:
        self.device = Device()
        self.pipelines = Pipelines(self.device, SHADER_FOLDER)
        self.budget = POOL_BYTES
        self.places: int | None = None
        """How many bakes the heap holds at once. None is any number."""
        if (heap := self.device.heap_bytes) is not None:
            room = int(heap * HEAP_SHARE)
            self.budget = min(max(room - TARGET_BYTES, room // 4), POOL_BYTES)
            self.places = max(room // (POOL_BYTES + TARGET_BYTES), 1)

    @contextmanager
    def turn(self, folder: Path) -> Iterator[None]:
        """Wait for a place among the workers that share this device and this folder."""
        if self.places is None:
            yield
            return
        name = f"{socket.gethostname()}-{self.device.index}"
        locks = [filelock.FileLock(folder / f"{name}-{each}.lock") for each in range(self.places)]
        while not (held := next(filter(_acquired, locks), None)):
            sleep(POLL_SECONDS)
        try:
            yield
        finally:
            held.release()

    def close(self) -> None:
        self.device.close()


def _acquired(lock: filelock.BaseFileLock) -> bool:
    with suppress(filelock.Timeout):
        lock.acquire(blocking=False)
    return lock.is_locked
