"""A virtual display, and a viewer on it that real mouse and key events drive."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from ctypes import c_long
from functools import partial

import numpy as np
import pytest
from PIL import ImageGrab

from farfield.viewer.refinement import SHIFTS
from tests.support.commands import ROOT

PATIENCE = 120


@contextmanager
def virtual_display():
    """Yields the name of an X display of its own."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb or xdotool is missing")
    reader, writer = os.pipe()
    command = ["Xvfb", "-displayfd", str(writer), "-screen", "0", "1400x900x24", "-noreset"]
    command += ["-nolisten", "tcp"]
    with subprocess.Popen(command, pass_fds=[writer], stderr=subprocess.DEVNULL) as server:
        os.close(writer)
        try:
            with os.fdopen(reader) as answer:
                number = answer.readline().strip()
            assert number, "Xvfb did not start"
            yield f":{number}"
        finally:
            server.terminate()


def xdotool(*words):
    done = subprocess.run(["xdotool", *map(str, words)], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout


def find_window():
    return xdotool("search", "--sync", "--name", "Farfield").split()[0]


@contextmanager
def _window_manager():
    """Xlib's functions on a connection of their own, and atoms by name."""
    xlib = ctypes.CDLL("libX11.so.6")
    xlib.XOpenDisplay.restype = xlib.XInternAtom.restype = c_long
    connection = c_long(xlib.XOpenDisplay(None))
    yield xlib, connection, lambda name: c_long(xlib.XInternAtom(connection, name, 0))
    xlib.XCloseDisplay(connection)


def ask_to_close(window):
    """Send what a window manager does when the close button is clicked."""
    with _window_manager() as (xlib, connection, atom):
        fields = 33, 0, 0, 0, int(window), atom(b"WM_PROTOCOLS"), 32, atom(b"WM_DELETE_WINDOW")
        xlib.XSendEvent(connection, c_long(int(window)), 0, c_long(0), (c_long * 24)(*fields))


def set_minimised(window, minimised):
    """As a window manager does it."""
    with _window_manager() as (xlib, connection, atom):
        name, state = atom(b"WM_STATE"), (c_long * 2)(3 if minimised else 1, 0)
        xlib.XChangeProperty(connection, c_long(int(window)), name, name, 32, 0, state, 2)
    xdotool("windowunmap" if minimised else "windowmap", "--sync", window)


@contextmanager
def started(*arguments):
    """A `farfield` command that runs beside the test, and does not outlive it."""
    with subprocess.Popen(
        [sys.executable, "-m", "farfield", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job ignores Ctrl-C, and so would its children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def at_rest(renderer, camera):
    """What a resting window is to show: the mean light of the renderer's shifted pictures."""
    view, light = renderer._settings.view(camera, renderer._bounds), 0.0
    for shift in SHIFTS:
        shifted = view.cropped(*shift, *view.size)
        read = partial(renderer._readback.read_frame, shifted, None, streaming=False)
        shade = renderer._context.draw(shifted, read).pixels / 255
        light += np.where(shade < 0.04045, shade / 12.92, ((shade + 0.055) / 1.055) ** 2.4)
    light /= len(SHIFTS)
    return 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


class User:
    """Sends events through the X server, and turns the viewer's loop until it has answered."""

    def __init__(self, viewer):
        self.viewer, self.state = viewer, viewer.state
        self.frames = []
        self.window = find_window()
        self.send("windowmove", self.window, 0, 0, "mousemove", 1399, 899)

    @property
    def camera(self):
        return self.state.navigator.camera

    def step(self):
        if stats := self.viewer.step():
            self.frames.append(stats)

    def run_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            self.step()

    def send(self, *words):
        xdotool(*words)
        self.step()
        self.run_until(lambda: self.viewer.idle)

    def key(self, *keys):
        self.send("key", *keys)

    def click(self, x, y, repeat=1):
        self.send("mousemove", round(x), round(y), "click", "--repeat", repeat, "--delay", 10, 1)

    def drag(self, start, end, button=1):
        words = ["mousemove", *start, "mousedown", button]
        self.send(*words, "mousemove", *end, "mouseup", button)

    def press(self, label, along=0.3):
        """Click one of the panel's controls, a share of the way along it."""
        left, top, right, bottom = self.viewer.widgets.places[label]
        self.click(left + along * (right - left), (top + bottom) / 2)

    def screen(self):
        """The window's pixels, as the X server has them once they have stopped changing.

        The driver presents from a thread of its own, which nothing in Vulkan 1.3 waits for.
        """
        self.state.viewport.engine.device.wait()
        box, grabs = (0, 0, *self.viewer.window.size), []
        while len(grabs) < 4 or any(each != grabs[-1] for each in grabs[-4:]):
            time.sleep(0.05)
            grabs.append(ImageGrab.grab(box, xdisplay=os.environ["DISPLAY"]).convert("RGB"))
        return np.array(grabs[-1])
