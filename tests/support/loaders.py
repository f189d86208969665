"""A loader whose work finishes when a test says, in random order."""

from concurrent.futures import Future

import numpy as np

from farfield.errors import CatalogError


class ShuffledLoader:
    def __init__(self, read_page, read_part, seed):
        self.read_page, self.read_part = read_page, read_part
        self.random = np.random.default_rng(seed)
        self.waiting = []
        self.started = 0
        self.immediate = False

    def page(self, shard):
        return self._later(lambda: self.read_page(shard))

    def part(self, shard, part, decode):
        return self._later(lambda: self.read_part(shard, part, decode))

    def damaged(self, shard, cause):
        return CatalogError(f"{shard}: {cause}")

    def finish(self, share):
        """Finish about this share of the waiting work."""
        waiting, self.waiting = self.waiting, []
        for future, work in waiting:
            if self.random.random() > share:
                self.waiting.append((future, work))
            elif future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except CatalogError as error:
                    future.set_exception(error)

    def close(self):
        self.waiting.clear()

    def _later(self, work):
        future = Future()
        self.started += 1
        self.waiting.append((future, work))
        if self.immediate:
            self.finish(1)
        return future
