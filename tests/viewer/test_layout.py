"""The layout in the window, in its screenshots and in the notebook."""

import numpy as np
from PIL import Image

import farfield
from farfield.layout.fonts import FontStack
from farfield.layout.sheet import Imprint, Sheet
from farfield.layout.typesetter import TextStyle, Typesetter
from farfield.viewer.sheet_quads import SheetQuads
from tests.support.hamlet import CAMERA, SIZE, at, pixel_of

PLACES = {"Meadow": at(250, 200), "Weide": at(180, 230)}
LOOK = {
    "layout": {"title": "Hamlet", "scale_bar": True, "north_arrow": True, "legend": True},
    "layout.labels": [
        {"text": text, "at": list(place[:2]), "color": "#f0f", "size": 30}
        for text, place in PLACES.items()
    ],
}


def where(picture, color):
    return np.abs(picture[..., :3].astype(int) - color).max(axis=2) < 12


def drawn(scene, size, **keywords):
    with farfield.Renderer(scene, size, look=LOOK, without="shadows", **keywords) as renderer:
        return renderer.render(CAMERA)


def test_the_window_and_its_screenshot_have_the_layout_and_the_measurement(visit, hamlet, tmp_path):
    user, frame = visit(hamlet, look=LOOK), drawn(hamlet, SIZE)
    user.key("Tab")
    marked = np.abs(frame.picture.astype(int) - frame.color).max(axis=2) > 60
    difference = np.abs(user.screen().astype(int) - frame.picture).max(axis=2)
    assert len(frame.labels) == 2 and (difference[marked] < 30).mean() > 0.9
    user.drag((400, 300), (430, 320))
    user.key("m")
    for place in at(210, 180), at(240, 260):
        user.click(*np.round(pixel_of(place, user.camera)).astype(int))
    user.key("p")
    screen, shot = user.screen(), np.array(Image.open(tmp_path / "screenshot-001.png"))
    for color, right in ((255, 0, 255), None), ((250, 168, 56), 400):  # left of an orange house
        seen, saved = (np.argwhere(where(each[60:400, :right], color)) for each in (screen, shot))
        assert len(saved) > 50 and np.abs(seen.mean(axis=0) - saved.mean(axis=0)).max() < 12


def test_the_notebook_has_the_layout_at_rest_and_in_motion(hamlet):
    widget = farfield.Widget(hamlet, CAMERA, SIZE, look=LOOK, without="shadows")
    try:
        rested = widget.get_frame()
        assert np.mean(rested != drawn(hamlet, SIZE, with_="smoothing").picture) < 1e-3
        widget.camera = farfield.Camera(np.add(CAMERA.eye, 1), CAMERA.target)
        assert where(widget.get_frame(), (255, 0, 255)).sum() > 50
    finally:
        widget.close()


def test_the_textures_stay_few_however_many_names_pass():
    typesetter, quads, counts = Typesetter(FontStack()), SheetQuads(), []
    for number in range(80):
        stamp = typesetter.block(f"Name {number}", TextStyle(120)).stamp(1.0, (0, 0, 0, 255))
        (draw_list,) = quads.draw_lists(Sheet([Imprint(stamp, 0, 100)]), SIZE)
        assert draw_list.batches[0].texture in quads.textures
        counts.append(len(quads.textures))
    assert 1 < max(counts) <= 6
