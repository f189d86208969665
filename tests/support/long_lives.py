"""Programs that fork and exit around a Renderer: `python -m` this, a function's name, a catalog."""

import gc
import os
import signal
import sys
import threading
import zlib

import farfield
from farfield.render.compositor import Compositor
from tests.support.landscape import glide

SIZE = 48, 27


def picture(renderer):
    return zlib.crc32(renderer.render(glide(1)[0]).color)


def attempt(label, work):
    try:
        result = work()
    except farfield.FarfieldError as error:
        result = error
    print(f"{label}: {result}", flush=True)


def in_child(work):
    """The child exits as a program does, through every exit handler."""
    if not (child := os.fork()):
        signal.alarm(200)
        work()
        gc.collect()
        sys.exit()
    print(f"status: {os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])}", flush=True)


def fork(scene):
    held = [farfield.Renderer(scene, SIZE, without="shadows")]
    frame = held[0].render(glide(1)[0])
    attempt("before", lambda: picture(held[0]))

    def own():
        attempt("own", lambda: picture(farfield.Renderer(scene, SIZE, without="shadows")))

    def child():
        attempt("render", lambda: picture(held[0]))
        attempt("restyle", lambda: held[0].restyle({}))
        attempt("frame", lambda: zlib.crc32(frame.color))
        held.pop().close()
        own()

    in_child(child)
    attempt("after", lambda: picture(held[0]))

    paint, inside, forked = Compositor.paint, threading.Event(), threading.Event()

    def waiting(*arguments, **keywords):
        inside.set()
        forked.wait()
        return paint(*arguments, **keywords)

    Compositor.paint = waiting
    drawing = threading.Thread(target=held[0].render)
    drawing.start()
    inside.wait()
    in_child(lambda: (attempt("pick", lambda: frame.pick(24, 26).feature), own()))
    forked.set()
    drawing.join()


def leave(scene):
    """With one renderer open, and a daemon thread drawing in another."""
    idle, busy = (farfield.Renderer(scene, SIZE, without="shadows") for _ in range(2))
    idle.render(realtime=True)
    drawing = threading.Event()

    def draw():
        try:
            while picture(busy):
                drawing.set()
        except (farfield.FarfieldError, RuntimeError):
            pass

    threading.Thread(target=draw, daemon=True).start()
    drawing.wait()
    return idle


if __name__ == "__main__":
    kept = globals()[sys.argv[1]](farfield.open(sys.argv[2]))
