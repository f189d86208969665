"""The widget, fed the messages that a browser sends, and the example notebook in a real kernel."""

import asyncio
import base64
import gc
import io
import math

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from PIL import Image

import farfield
from farfield.errors import UsageError
from tests.support.commands import ROOT
from tests.support.hamlet import CAMERA, at, pixel_of, roof

SIZE = 320, 240
MEADOW = at(250, 200)


class Browser:
    """Confirms each frame as jupyter_rfb's script does."""

    def __init__(self, widget):
        self.widget, self.frames, self.time = widget, [], 0.0
        widget.quality = 100  # lossless
        widget.send = self._receive
        widget.set_state({"_has_visible_views": True})

    def _receive(self, message, buffers):
        self.frames.append(decoded(buffers[0]))
        feedback = {"index": message["index"], "timestamp": 0, "localtime": 0}
        self.widget.set_state({"_frame_feedback": feedback})

    def send(self, kind, pixel=(0, 0), **fields):
        self.time += 1
        event = {"type": kind, "x": pixel[0], "y": pixel[1], "timestamp": self.time, **fields}
        self.widget._handle_custom_msg(event, [])

    def resize(self, width, height):
        self.send("resize", width=width, height=height, pwidth=width, pheight=height, ratio=1)

    def drag(self, start, end):
        self.send("pointer_down", start, button=1)
        self.send("pointer_move", end, button=1)
        self.send("pointer_up", end, button=1)

    async def sees(self, expected):
        await until(lambda: self.frames and alike(self.frames[-1], expected))


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


def decoded(stored):
    return np.array(Image.open(io.BytesIO(stored)).convert("RGB"))


def alike(one, other):
    return one.shape == other.shape and np.mean(np.abs(one.astype(int) - other) > 2) < 1e-3


def rendered(scene, camera, size=SIZE, **keywords):
    with farfield.Renderer(
        scene, size, layers="ground,town", with_="smoothing", **keywords
    ) as renderer:
        return decoded(renderer.render(camera)._repr_png_())  # with its legend


def test_the_widget_navigates_picks_and_comes_to_rest_on_the_picture_of_render(hamlet, capsys):
    async def visit(widget):
        browser = Browser(widget)
        browser.resize(*SIZE)
        await browser.sees(rendered(hamlet, CAMERA))
        browser.drag(*[pixel_of(roof("mill"), size=SIZE)] * 2)
        assert widget.selected.id == "mill" and "Mühle ## 100%s" in widget.title
        browser.send("key_down", key="x")
        await browser.sees(rendered(hamlet, CAMERA, hide="mill"))
        browser.drag(pixel_of(MEADOW, size=SIZE), (200, 190))
        assert pixel_of(MEADOW, widget.camera, SIZE) == pytest.approx((200, 190), abs=2)
        await browser.sees(rendered(hamlet, widget.camera, hide="mill"))

        distance = math.dist(widget.camera.eye, MEADOW)
        browser.send("wheel", (200, 190), dy=-100)
        await until(lambda: math.dist(widget.camera.eye, MEADOW) < distance / 1.2)

        widget.camera = CAMERA
        widget.hide(None)
        browser.resize(200, 260)
        await browser.sees(rendered(hamlet, CAMERA, (200, 260)))
        count = len(browser.frames)
        await asyncio.sleep(0.5)
        assert len(browser.frames) == count

    widget = farfield.Widget(hamlet, CAMERA, SIZE, layers="ground,town")
    try:
        asyncio.run(visit(widget))
    finally:
        widget.close()
    assert "Traceback" not in capsys.readouterr().out + str(widget._output_context.outputs)
    with pytest.raises(UsageError, match="closed"):
        widget.hide("mill")


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_widget_that_cannot_open_gives_one_clear_error(hamlet):
    with pytest.raises(UsageError, match="ground"):
        farfield.Widget(hamlet, layers="grond")
    gc.collect()


def test_the_example_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # a user's own kernel may lack Farfield
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(ROOT / "examples" / "notebook.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert any("<td>village</td>" in each.get("text/html", "") for each in shown)
    frame, _plot, widget = (each for each in shown if "image/png" in each)
    assert "application/vnd.jupyter.widget-view+json" in widget
    for each in frame, widget:
        picture = decoded(base64.b64decode(each["image/png"]))
        assert picture.shape == (360, 640, 3) and np.std(picture) > 20
