"""Holds new shards back until the sources that they were made from are known to be unchanged."""

import time
import uuid
from collections.abc import Callable
from pathlib import Path

# Checking the sources takes at most this share of a wave's time.
_CHECKING_SHARE = 0.05


class PendingShards:
    """A folder that tasks publish in. What a killed build leaves there is never used."""

    def __init__(self, scratch: Path, target: Path, check_sources: Callable[[], None]) -> None:
        # Unique, since a cluster's worker may outlive its build and still publish.
        self.folder = scratch / f"pending-{uuid.uuid4().hex[:8]}"
        self.folder.mkdir()
        self._target, self._check_sources = target, check_sources
        self._due = 0.0

    def release_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.release()

    def release(self) -> None:
        """Move the finished shards into the data folder, or raise if a source has changed."""
        finished = list(self.folder.glob("*.h5"))  # First, so that the check covers their reads.
        start = time.monotonic()
        self._check_sources()
        self._due = start + (time.monotonic() - start) / _CHECKING_SHARE
        for shard in finished:
            shard.replace(self._target / shard.name)
