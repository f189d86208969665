"""The child process of `supervisor`: it runs the builds that its standard input asks for."""

import gc
import logging
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from farfield.processing.messages import READY, BuildRequest, ReplyKind
from farfield.processing.orphans import end_with_parent
from farfield.processing.progress import Progress
from farfield.processing.runner import GC_THRESHOLD


class _Relay(Progress, logging.Handler):
    """Sends progress and log messages to the parent, in their order."""

    def __init__(self, pipe: BinaryIO) -> None:
        super().__init__()
        self._pipe, self._sending = pipe, threading.Lock()
        pipe.write(READY)

    def send(self, kind: ReplyKind, *arguments: object) -> None:
        with self._sending:
            self._pipe.write(pickle.dumps((kind, arguments)))
            self._pipe.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send("log", record.name, record.levelno, record.getMessage())

    def writing(self, folder: Path) -> None:
        self.send("writing", folder)

    def planned(self, representation: str, reasons: Sequence[str]) -> None:
        self.send("planned", representation, reasons)

    def step(self, representation: str, label: str, done: int, total: int) -> None:
        self.send("step", representation, label, done, total)


def serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent(parent)
    gc.set_threshold(GC_THRESHOLD)
    # What a library prints or reads must not touch the messages.
    requests, relay = os.fdopen(os.dup(0), "rb"), _Relay(os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    log = logging.getLogger("farfield")
    log.addHandler(relay)
    log.setLevel(logging.DEBUG)
    log.propagate = False
    with suppress(EOFError, KeyboardInterrupt):
        signal.signal(signal.SIGTERM, _interrupt)
        while _answer(pickle.load(requests), relay):
            pass
    os._exit(0)  # The build has cleaned up, and unloading its libraries takes time.


def _interrupt(*_: object) -> None:
    """Unwind once, and quietly: inside a library's callback the exception is only printed."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    raise KeyboardInterrupt


def _answer(request: BuildRequest, relay: _Relay) -> bool:
    """Whether the build succeeded. After one that did not, this process is not trusted."""
    try:
        assert request.working_folder
        os.chdir(request.working_folder)
        report = request.run(relay)
    except BaseException as error:
        relay.send("failed", _portable(error), "".join(traceback.format_exception(error)))
        return False
    os.chdir(sys.prefix)  # Windows cannot remove a folder that is some process's working one.
    relay.send("finished", report)
    return True


def _portable(error: BaseException) -> BaseException:
    """The error, unless it does not survive pickling."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
