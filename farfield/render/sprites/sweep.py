"""The strips by which a kept picture is renewed, half after half, whatever its error."""

WIDEST, NARROWEST = 1 / 6, 1 / 10
"""As shares of the picture."""
FRAME_SECONDS = 0.010
"""Streamed frames that take longer get narrower strips."""


class Sweep:
    """Strips follow the picture's drift. Against it, slivers would slip through between them."""

    def __init__(self, columns: int) -> None:
        self._columns, self._share = columns, WIDEST
        self._half, self._waiting, self._rightwards = 1, range(0), True
        self.drift = -1.0, 1.0
        """To the right, in the picture's left half and in its right."""

    @property
    def hurried(self) -> bool:
        """Whether frames are slow even with the narrowest strips."""
        return self._share == NARROWEST

    def advance(self) -> tuple[int, int]:
        """The next strip's first column of cells, and the one after its last."""
        while not self._waiting:
            self._half, middle = 1 - self._half, self._columns // 2
            self._waiting = range(middle, self._columns) if self._half else range(middle)
            self._rightwards = self.drift[self._half] > 0
        waiting = self._waiting
        strips = max(round(len(waiting) / (self._share * self._columns)), 1)
        width = max(round(len(waiting) / strips), 1)
        if self._rightwards:
            strip, self._waiting = waiting[:width], waiting[width:]
        else:
            strip, self._waiting = waiting[-width:], waiting[:-width]
        return strip.start, strip.stop

    def took(self, seconds: float | None) -> None:
        """How long a frame took. None is for a complete one, which the clock must not change."""
        if seconds is None:
            self._share = WIDEST
        else:
            change = min(max(FRAME_SECONDS / max(seconds, 1e-6), 0.7), 1.15)
            self._share = min(max(self._share * change, NARROWEST), WIDEST)
