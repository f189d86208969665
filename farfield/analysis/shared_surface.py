"""A subject's `Surface`, which is opened only when something must be drawn."""

import threading
from typing import TYPE_CHECKING, Any

from farfield.aliases import Json
from farfield.analysis.subject import Subject

if TYPE_CHECKING:
    from farfield.analysis.surface import Surface


class SharedSurface:
    """Threads share it, and a pickled copy opens its own."""

    def __init__(self, subject: Subject, changes: Json | None = None) -> None:
        """`changes` replace some of the subject's keywords."""
        self._subject, self._changes, self._lock = subject, changes or {}, threading.Lock()
        self._opened: Surface | None = None

    def opened(self) -> "Surface":
        from farfield.analysis.surface import Surface

        with self._lock:
            if self._opened is None:
                keywords = self._subject.keywords() | self._changes
                self._opened = Surface(self._subject.scene, **keywords)
            return self._opened

    def close(self) -> None:
        if self._opened:
            self._opened.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._subject, self._changes)
