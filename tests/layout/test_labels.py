from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
import shapely

from farfield.catalog.anchors import Anchors
from farfield.catalog.layout import LabelStyle, picture_scale
from farfield.layout.fonts import FontStack
from farfield.layout.label_art import LabelArt
from farfield.layout.labeller import Labeller
from farfield.layout.sheet import Bar, Sheet
from farfield.layout.typesetter import Typesetter
from farfield.lod.camera import NEAR, Camera, perspective

SIZE = 1280, 720
NOTHING = np.zeros((0, 4))
TYPESETTER = Typesetter(FontStack())


def crowd(count, seed=0, **style):
    random = np.random.default_rng(seed)
    texts = [
        f"{'Name ' * random.integers(1, 3)}{n}" + "\n12 m" * (n % 3 == 0) for n in range(count)
    ]
    places = np.column_stack([random.uniform(-900, 900, (count, 2)), np.full(count, np.nan)])
    centred = np.arange(count) % 5 == 4
    return Anchors(texts, places, random.permutation(count) * 1.0, centred, LabelStyle(**style), 3)


def level_ground(view):
    """The depth of the plane z = 0, at a quarter of the preview's size."""
    rows, columns = (np.ogrid[:180, :320][axis] + 0.5 for axis in (0, 1))
    down = view.rays(columns * view.size[0] / 320, rows * view.size[1] / 180)[1][..., 2]
    return (NEAR * np.maximum(-down, 0) / view.eye[2]).astype(np.float32)


def labeller_for(size):
    scale = picture_scale(size)
    arts = cache(lambda style: LabelArt(TYPESETTER, (255, 255, 255, 255), style, scale))
    return Labeller(arts, scale, (0, 100))


def still(anchors, size=SIZE, taken=NOTHING):
    view = perspective(Camera((0, -1200, 900), (0, 0, 0)), size)
    labeller = labeller_for(size)
    labeller.sight({"layer": anchors}, view, level_ground(view))
    return labeller.sheet(view, taken, np.inf, moving=False)


def film(layers_at, cameras):
    labeller = labeller_for(SIZE)
    for index, camera in enumerate(cameras):
        view, seconds = perspective(camera, SIZE), 1 / 30 if index else np.inf
        if labeller.wants_sight(seconds):
            labeller.sight(layers_at(index), view, level_ground(view))
        yield view, labeller.sheet(view, NOTHING, seconds, moving=True)


def overlaps(sheet):
    boxes = shapely.box(*np.array([label.box for label in sheet.labels]).T)
    return len(shapely.STRtree(boxes).query(boxes, "intersects").T) - len(boxes)


@pytest.mark.parametrize("style", [{}, {"marker": "triangle"}, {"marker": "dot", "leader": 30}])
def test_no_pixel_belongs_to_two_labels_and_the_first_always_shows(style):
    anchors = crowd(600, **style)
    anchors.positions[anchors.priorities.argmax(), :2] = 0
    sheet = still(anchors, taken=np.array([[0, 600, 400, 720.0]]))
    assert 50 < len(sheet.labels) < 400 and not overlaps(sheet)
    assert sheet.labels[0].text == anchors.texts[anchors.priorities.argmax()]
    painted = np.zeros(SIZE[::-1], int)
    for mark in sheet.marks[-len(sheet.labels) :]:
        picture = np.zeros((*SIZE[::-1], 4), np.uint8)
        Sheet([mark]).paint(picture)
        painted += picture[..., 3] > 32
    assert painted.max() == 1 and not painted[600:, :400].any()
    assert not (painted[[0, -1]].any() or painted[:, [0, -1]].any())
    leaders = [shapely.box(*mark.edges) for mark in sheet.marks if isinstance(mark, Bar)]
    texts = shapely.union_all([shapely.box(*label.box) for label in sheet.labels])
    assert leaders and shapely.area(shapely.intersection(leaders, texts)).max() < 1e-6


def test_a_poster_is_laid_out_as_its_preview():
    preview, poster = (still(crowd(300), size).labels for size in (SIZE, (12800, 7200)))
    assert [each.text for each in preview] == [each.text for each in poster]
    assert np.allclose([each.box for each in preview], np.divide([each.box for each in poster], 10))


def test_a_name_is_not_repeated_nearby():
    anchors = crowd(300)
    anchors.texts[:] = ["Main Street"] * 299 + [" \n"]
    labels = still(anchors).labels
    assert len(labels) > 5 and {each.text for each in labels} == {"Main Street"}
    assert min(np.hypot(*np.subtract(a.place, b.place)) for a, b in combinations(labels, 2)) > 100


def test_labels_are_steady_in_a_flight():
    whole, count = crowd(300, marker="dot"), 150

    def layers_at(frame):  # as a layer's nodes change, its labels come in another order
        order = np.random.default_rng(frame).permutation(300)
        arrays = (each[order] for each in (whole.positions, whole.priorities, whole.centred))
        return {"layer": Anchors([whole.texts[n] for n in order], *arrays, whole.style)}

    turns = np.linspace(0, 0.8, count)
    cameras = [
        Camera((1200 * np.sin(a), -1200 * np.cos(a), 900 - 400 * a), (0, 0, 0)) for a in turns
    ]
    frames, changes, cuts = [], dict.fromkeys(whole.texts, 0), 0
    for view, sheet in film(layers_at, cameras):
        assert len(sheet.labels) > 40 and not overlaps(sheet)
        true = view.project(np.nan_to_num(whole.positions))[:, :2]
        frames.append(
            {
                each.text: (
                    each.opacity,
                    np.subtract(each.box[:2], true[whole.texts.index(each.text)]),
                )
                for each in sheet.labels
            }
        )
    for before, after in pairwise(frames):
        for text in before.keys() ^ after.keys():
            changes[text] += 1
            cuts += (before.get(text) or after[text])[0] > 0.3
        for text in before.keys() & after.keys():
            assert abs(after[text][0] - before[text][0]) < 0.14
            assert np.abs(after[text][1] - before[text][1]).max() < 0.8
    assert max(changes.values()) <= 6 and sum(changes.values()) > 20
    assert cuts < 0.1 * sum(changes.values())


def test_a_label_of_a_higher_priority_takes_its_room_and_a_dropped_one_fades():
    minor = crowd(1500)
    major = Anchors(
        ["Capital"], np.zeros((1, 3)), np.array([1e6]), np.array([True]), LabelStyle(size=40)
    )
    cameras = [Camera((0, -1200, 900), (0, 0, 0))] * 75
    frames = film(lambda n: {"minor": minor} | ({"major": major} if 4 < n < 40 else {}), cameras)
    shown = [
        sum(each.opacity for each in sheet.labels if each.text == "Capital") for _, sheet in frames
    ]
    assert (shown[0], shown[39], shown[-1]) == (0, 1, 0) and np.abs(np.diff(shown)).max() < 0.14
