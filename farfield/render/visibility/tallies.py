"""Counters in which the device says how many triangles it has culled."""

from collections.abc import Callable
from weakref import WeakValueDictionary

import numpy as np

from farfield.aliases import Array
from farfield.render.canvas import PrimitiveCounts
from farfield.vk.commands import Commands
from farfield.vk.device import Device
from farfield.vk.memory import Buffer

COUNTERS = 1024
_WORDS = 4


class _Tally:
    def __init__(self, words: Array, wait: Callable[[], None]) -> None:
        self._words, self._wait = words, wait

    def __call__(self) -> int:
        self._wait()
        return int(self._words[0])

    def detach(self) -> None:
        """Keep the count, and give the counter up."""
        self._words, self._wait = self._words.copy(), lambda: None


class Tallies:
    """A ring, so that a frame's counts can be read while later frames are drawn."""

    def __init__(self, device: Device) -> None:
        self._buffer = Buffer(device, 4 * _WORDS * COUNTERS, "share")
        self._words = self._buffer.bytes.view(np.uint32).reshape(COUNTERS, _WORDS)
        self._live: WeakValueDictionary[int, _Tally] = WeakValueDictionary()
        self._next = 0

    def start(self, commands: Commands, counts: PrimitiveCounts) -> int:
        """The address of a counter at 0, which `counts` will take off its triangles."""
        number, self._next = self._next, (self._next + 1) % COUNTERS
        if last := self._live.get(number):
            last.detach()
        self._words[number] = 0
        tally = self._live[number] = _Tally(self._words[number], commands.waiter())
        counts.culled.append(tally)
        return int(self._buffer.address + 4 * _WORDS * number)

    def destroy(self) -> None:
        for each in self._live.values():
            each.detach()
        self._buffer.destroy()
