"""Allocates ranges of a fixed space: bytes of a buffer, layers of an array, rows of a table."""

from bisect import bisect_left, insort


class RangeAllocator:
    """Best fit, with free neighbours merged. Sizes are rounded up to the granule."""

    def __init__(self, capacity: int, granule: int = 1) -> None:
        self.capacity, self.granule = capacity // granule * granule, granule
        self.used = 0
        self._by_size: list[tuple[int, int]] = []
        self._starting: dict[int, int] = {}
        self._ending: dict[int, int] = {}
        self._add(0, self.capacity)

    def take(self, size: int) -> int | None:
        """Where the range starts, or None if no free range is large enough."""
        size = self._rounded(size)
        index = bisect_left(self._by_size, (size, 0))
        if index == len(self._by_size):
            return None
        found, start = self._by_size[index]
        self._remove(start)
        self._add(start + size, found - size)
        self.used += size
        return start

    def give(self, start: int, size: int) -> None:
        size = self._rounded(size)
        self.used -= size
        if start + size in self._starting:
            size += self._remove(start + size)
        if start in self._ending:
            start = self._ending[start]
            size += self._remove(start)
        self._add(start, size)

    def _rounded(self, size: int) -> int:
        return max(1, -(-size // self.granule)) * self.granule

    def _add(self, start: int, size: int) -> None:
        if size:
            insort(self._by_size, (size, start))
            self._starting[start], self._ending[start + size] = size, start

    def _remove(self, start: int) -> int:
        size = self._starting.pop(start)
        del self._ending[start + size], self._by_size[bisect_left(self._by_size, (size, start))]
        return size
