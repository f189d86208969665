"""Runs a build in a child process, so that Ctrl-C and SIGTERM stop it at once.

Python handles a signal only between two calls into C, and one call of a kernel, of numba's
compiler or of GDAL can take minutes. A build is safe to kill at any moment, so the parent only
waits, and kills a child that does not stop when it is asked to.
"""

from __future__ import annotations

import atexit
import logging
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from farfield.errors import FarfieldError
from farfield.processing.library_settings import library_settings
from farfield.processing.messages import READY, BuildRequest, Reply
from farfield.processing.progress import BuildReport, Progress

if TYPE_CHECKING:
    from farfield.aliases import PathLike
    from farfield.catalog.declaration import Declaration

GRACE_SECONDS = 0.7
IDLE_SECONDS = 60.0
"""How long a child waits for the next build, which then finds libraries and kernels loaded."""

_START = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from farfield.processing.build_process import serve; serve(int(sys.argv[1]))"
)

_idle: list[_Child] = []


def supervised_build(
    source: PathLike | Declaration,
    recipe: str | None = None,
    *,
    output: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> BuildReport:
    """`run_build` in a child process, or in this one if it needs what only this one has."""
    request = BuildRequest(
        os.fspath(source) if isinstance(source, os.PathLike) else source,
        recipe,
        None if output is None else os.fspath(output),
        jobs,
        scheduler,
        dry_run,
    )
    if _stays_in_process(request):
        return request.run(progress)
    return build_in_child(request, progress or Progress())


def _stays_in_process(request: BuildRequest) -> bool:
    return bool(
        os.environ.get("FARFIELD_IN_PROCESS")
        or getattr(sys, "frozen", False)  # Its executable would start the application again.
        or not request.working_folder
        or library_settings()
        or (request.scheduler is not None and "dask" in sys.modules)  # For its configuration.
        or str(request.source).startswith(("/dev/stdin", "/dev/fd/", "/proc/self/"))
        or not _is_portable(request)
    )


def _is_portable(request: BuildRequest) -> bool:
    """Not if it holds, say, a subclass of `Declaration` from the caller's script."""
    try:
        return b"__main__" not in pickle.dumps(request)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False


def build_in_child(request: BuildRequest, progress: Progress) -> BuildReport:
    child = _take_idle() or _Child()
    try:
        report = child.build(request, progress)
    except BaseException:
        child.stop()
        raise
    child.rest()
    return report


class _ChildTraceback(Exception):
    """Shows where in the child an error arose."""


class _Child:
    def __init__(self) -> None:
        self._replies: queue.SimpleQueue[Reply | None] = queue.SimpleQueue()
        self._folder: Path | None = None
        self.inherited = _inheritance()
        self.timer: threading.Timer | None = None
        started: Future[subprocess.Popen[bytes]] = Future()
        threading.Thread(target=self._start_and_listen, args=(started,), daemon=True).start()
        self.process = started.result()

    def build(self, request: BuildRequest, progress: Progress) -> BuildReport:
        assert self.process.stdin
        with suppress(OSError):  # The listener reports a child that has died.
            self.process.stdin.write(pickle.dumps(request))
            self.process.stdin.flush()
        while True:
            match self._next_reply():
                case "log", (logger, level, text):
                    logging.getLogger(logger).log(level, "%s", text)
                case "writing", (folder,):
                    self._folder = folder
                    progress.writing(folder)
                case "planned", arguments:
                    progress.planned(*arguments)
                case "step", arguments:
                    progress.step(*arguments)
                case "failed", (error, trace):
                    self._folder = None
                    raise error from _ChildTraceback(trace)
                case "finished", (BuildReport() as report,):
                    self._folder = None
                    return report
                case _:
                    self.stop()  # It may have lost only its pipe.
                    raise FarfieldError(
                        f"the build died with status {self.process.returncode}, perhaps for lack "
                        "of memory. Finished shards are kept: build again"
                    )

    def rest(self) -> None:
        self.timer = threading.Timer(IDLE_SECONDS, self.retire)
        self.timer.daemon = True
        self.timer.start()
        _idle.append(self)

    def retire(self) -> None:
        with suppress(ValueError):  # A build has just taken it.
            _idle.remove(self)
            self.stop(grace=0)

    def stop(self, grace: float = GRACE_SECONDS) -> None:
        try:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(grace)
        finally:
            self.process.kill()
            self.process.wait()
            with suppress(OSError):
                assert self.process.stdin
                self.process.stdin.close()
        if self._folder:
            from farfield.processing.data_folder import clear_unless_locked

            clear_unless_locked(self._folder)

    def _next_reply(self) -> Reply | None:
        while True:  # On Windows and in notebooks, Ctrl-C does not end a wait.
            with suppress(queue.Empty):
                return self._replies.get(timeout=0.1)

    def _start_and_listen(self, started: Future[subprocess.Popen[bytes]]) -> None:
        """One thread does both, because on Linux a child ends with the thread that started it."""
        if hasattr(signal, "pthread_sigmask"):  # The child inherits this, and leaves Ctrl-C to us.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            process = subprocess.Popen(
                _command(),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                # threadpoolctl cannot limit Apple's Accelerate once it is loaded.
                env=os.environ | {"VECLIB_MAXIMUM_THREADS": "1"},
            )
        except Exception as error:
            started.set_exception(FarfieldError(f"cannot start a process to build in: {error}"))
            return
        started.set_result(process)
        assert process.stdout
        try:
            with process.stdout, suppress(EOFError, pickle.UnpicklingError):
                next((line for line in process.stdout if line.endswith(READY)), None)
                for reply in iter(partial(pickle.load, process.stdout), None):
                    self._replies.put(reply)
        finally:
            self._replies.put(None)


def _command() -> list[str]:
    # The pool's tracker would complain of the semaphores that it removes for a killed build.
    options = ["-u", "-X", f"utf8={sys.flags.utf8_mode}", "-W", "ignore:resource_tracker"]
    # Farfield may have been imported from a working folder that the caller has left.
    path = [*sys.path, Path(__file__).parents[2]]
    return [sys.executable, *options, "-c", _START, str(os.getpid()), *map(str, path)]


def _inheritance() -> list[object]:
    """What a child takes from this process as it starts. After any change, another is needed."""
    status: list[bytes] = []
    with suppress(OSError):  # Only Linux tells the umask without setting it.
        text = Path("/proc/self/status").read_bytes()
        status = re.findall(rb"\n(?:Umask|Uid|Gid|Groups|Cpus_allowed):.*", text)
    return [_command(), dict(os.environ), status]


def _take_idle() -> _Child | None:
    try:
        child = _idle.pop()
    except IndexError:
        return None
    assert child.timer
    child.timer.cancel()
    if child.process.poll() is None and child.inherited == _inheritance():
        return child
    child.stop(grace=0)
    return None


@atexit.register
def _retire_all() -> None:
    for child in _idle[:]:
        child.retire()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
