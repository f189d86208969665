"""Lets threads take turns with an object, in a process that may fork."""

import os
import threading
from weakref import WeakSet


class Turns:
    """A lock that knows of forks. Take `lock` itself: Ctrl-C could leave a wrapper held."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.inherited = False
        """Whether it was made in a process that this one was forked from."""
        self.forked_in_use = False
        """Whether a thread, which a fork does not copy, then had its turn."""
        _ALL.add(self)


_ALL: WeakSet[Turns] = WeakSet()


def _after_fork() -> None:
    for turns in _ALL:
        turns.forked_in_use |= not turns.lock.acquire(blocking=False)
        turns.lock, turns.inherited = threading.RLock(), True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
