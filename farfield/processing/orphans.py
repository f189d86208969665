"""Ends a child process when its parent ends, however that happens."""

import ctypes
import os
import signal
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1


def end_with_parent(parent: int) -> None:
    """Make this process exit when its parent does.

    On Linux, the parent's thread that started this process must live as long as it is needed.
    """
    if sys.platform == "linux":
        # The thread below cannot run during a C call that holds the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    try:
        if sys.platform == "win32":  # There, `getppid` goes on naming a parent that has ended.
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.25)
    finally:
        os._exit(1)
