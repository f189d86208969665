"""The strips by which a kept picture is renewed from left to right, whatever its error."""

WIDEST, NARROWEST = 1 / 6, 1 / 9
"""As shares of the picture."""
FRAME_SECONDS = 0.028
"""Streamed frames that take longer get narrower strips."""


class Sweep:
    def __init__(self, columns: int) -> None:
        self._columns, self._next, self._share = columns, 0, WIDEST

    @property
    def hurried(self) -> bool:
        """Whether frames are slow even with the narrowest strips."""
        return self._share == NARROWEST

    def advance(self) -> tuple[int, int]:
        """The next strip's first column of cells, and the one after its last."""
        start, left = self._next, self._columns - self._next
        strips = max(round(left / (self._share * self._columns)), 1)
        end = start + max(round(left / strips), 1)
        self._next = end % self._columns
        return start, end

    def took(self, seconds: float | None) -> None:
        """How long a frame took. None is for a complete one, which the clock must not change."""
        if seconds is None:
            self._share = WIDEST
        else:
            change = min(max(FRAME_SECONDS / max(seconds, 1e-6), 0.7), 1.15)
            self._share = min(max(self._share * change, NARROWEST), WIDEST)
