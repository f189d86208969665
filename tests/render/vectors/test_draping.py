"""Draped and standing vectors, against a pinhole's projection of their sources."""

import numpy as np
import pytest
import shapely
from scipy import ndimage

import farfield
from farfield.catalog.colors import ramp_colors
from farfield.render import readback
from tests.support.gpus import recycle_memory
from tests.support.pixel_features import share_as_picked
from tests.support.vectors import (
    CORNER,
    FIELD,
    HUTS,
    LAKE,
    ORIGIN,
    TOWER_HEIGHT,
    WIRE,
    build_hill,
    on_ground,
    project,
    road,
)

SIZE = 320, 240
MAGENTA = np.array([255, 0, 255])
LAYERS = "roads", "low_roads", "areas", "huts", "wire"


def camera(eye, target, fov=60.0):
    return farfield.Camera(ORIGIN + eye, on_ground(target), fov)


MAP = farfield.Camera((*CORNER + 512, 900), (*CORNER + 512, 0), ortho=960)
"""Four metres to a pixel."""
OBLIQUE = camera((512, -350, 650), (512, 450))


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    return build_hill(tmp_path_factory.mktemp("hill"))


class Easel:
    """Draws some layers of the hill, each time from their declared styles."""

    def __init__(self, scene, **options):
        self.renderer = farfield.Renderer(scene, SIZE, without="shadows,atmosphere", **options)
        entries = scene.manifest.representations
        self.declared = {
            name: entries[name].declaration.model_dump(exclude={"kind"}) for name in LAYERS
        }

    def frame(self, seen, **layers):
        hidden = {"filter": "id is null"}
        self.renderer.restyle(
            {k: keys | layers.get(k, hidden) for k, keys in self.declared.items()}
        )
        return self.renderer.render(seen)

    def cover(self, seen, **layers):
        """The share of each pixel that is magenta."""
        bare = self.frame(seen).color.astype(float)
        drawn, towards = self.frame(seen, **layers).color - bare, MAGENTA - bare
        return (drawn * towards).sum(axis=2) / (towards**2).sum(axis=2)


@pytest.fixture(scope="module")
def easel(hill):
    easel = Easel(hill)
    yield easel
    easel.renderer.close()


def at(picture, pixels):
    columns, rows = np.moveaxis(np.floor(pixels).astype(int), -1, 0)
    return picture[rows, columns]


def sections(cover, pixels, reach=9):
    """The width and the offset of a line, across each of a path's points that is well in view."""
    along = np.gradient(pixels, axis=0)
    across = along[:, ::-1] * (1, -1) / np.linalg.norm(along, axis=1, keepdims=True)
    seen = ((pixels > reach + 1) & (pixels < np.subtract(SIZE, reach + 1))).all(axis=1)
    steps = np.arange(-reach, reach, 0.1) + 0.05
    places = pixels[seen, None] + steps[:, None] * across[seen, None] - 0.5
    profiles = ndimage.map_coordinates(cover, [places[..., 1], places[..., 0]], order=1)
    assert len(profiles) > 20
    return profiles.sum(axis=1) * 0.1, profiles @ steps / profiles.sum(axis=1)


VIEWS = {
    "from 15 m": camera((500, 330, 140), road(np.array(0.5))),
    "from 1 km": OBLIQUE,
    "from 30 km": camera((512, -24_000, 18_000), (512, 450), 1.6),
    "low": camera((512, -600, 380), (512, 400), 30),
    "map": MAP,
}


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("view", VIEWS)
def test_a_line_is_within_a_pixel_of_its_place_and_has_its_width(easel, view, width):
    seen = VIEWS[view]
    cover = easel.cover(seen, roads={"width": width, "filter": "name = Pass"})
    shares = np.linspace(0.47, 0.53, 400) if view == "from 15 m" else np.linspace(0.03, 0.97, 400)
    widths, offsets = sections(cover, project(seen, SIZE, on_ground(road(shares))))
    assert abs(offsets).max() < 1
    assert abs(widths - width).max() < 0.2 + 0.1 * width
    assert abs(widths.mean() - width) < 0.1
    assert len(np.unique(cover.round(1))) > 8  # its edges are anti-aliased


def test_supersampling_and_the_other_rasteriser_keep_widths(hill, rasteriser, monkeypatch):
    recycle_memory(monkeypatch)
    easel = Easel(hill, supersample=2)
    draped = easel.cover(OBLIQUE, roads={"width": 3, "filter": "name = Pass"})
    standing = easel.cover(OBLIQUE, wire={"width": 3})
    easel.renderer.close()
    way, wire = on_ground(road(np.linspace(0.4, 0.6, 99))), np.linspace(*WIRE)[5:-5] + ORIGIN
    for cover, points in (draped, way), (standing, wire):
        widths, offsets = sections(cover, project(OBLIQUE, SIZE, points))
        assert abs(offsets).max() < 0.6 and abs(widths.mean() - 3) < 0.45  # the mean is of light


def test_a_width_in_metres_shrinks_with_distance(easel):
    seen = camera((40, 60, 130), (200, 60))
    cover = easel.cover(seen, roads={"width": "8 m", "filter": "name = Track"})
    for x in (110, 160, 300):
        left, right = project(seen, SIZE, on_ground([(x, 64), (x, 56)]))
        assert cover[int(left[1])].sum() == pytest.approx(right[0] - left[0], abs=0.6)


def test_walls_stay_clean_and_hide_what_is_behind(easel):
    seen = camera((700, 90, 260), (800, 200), 45)
    xyz = easel.frame(seen).xyz - (*CORNER, 100)
    solid = ndimage.binary_erosion(xyz[..., 2] > 1)
    roof = ndimage.binary_dilation(xyz[..., 2] > TOWER_HEIGHT - 0.5)
    style = {"width": 5, "filter": "name = Lane"}
    on_all, on_ground_only = easel.cover(seen, roads=style), easel.cover(seen, low_roads=style)
    assert (solid & ~roof).sum() > 1000 and on_all[solid & ~roof].max() == 0
    assert on_all[roof].sum() > 100
    assert on_ground_only[solid].max() == 0 and on_ground_only.sum() > 500


@pytest.mark.parametrize("target", [(830, 170), (760, 200), (790, 190)])
def test_a_wide_line_does_not_run_down_the_corner_between_two_walls(easel, target):
    seen = camera((730, 125, 200), target, 70)
    z = easel.frame(seen).xyz[..., 2] - 100
    walls = ndimage.binary_erosion((z > 1) & (z < TOWER_HEIGHT - 1), iterations=3)
    cover = easel.cover(seen, roads={"width": "70 m", "filter": "name = Lane"})
    assert walls.sum() > 1000 and cover[walls].max() == 0


def test_a_hill_hides_a_line_behind_it(easel):
    seen = camera((512, 1000, 125), (512, 512), 12)
    assert easel.cover(seen, roads={"width": 4, "filter": "name = Pass"})[:, 110:210].max() == 0


def test_fills_cover_their_polygons_and_leave_their_holes(easel):
    cover = easel.cover(MAP, areas={"fill": "#ff00ff", "width": 0, "shade": False, "opacity": 0.5})
    rows, columns = np.mgrid[: SIZE[1], : SIZE[0]]
    x, y = 512 + 4 * (columns - SIZE[0] / 2), 512 - 4 * (rows + 1 - SIZE[1] / 2)
    exact = shapely.area(shapely.intersection(shapely.box(x, y, x + 4, y + 4), LAKE | FIELD)) / 16
    assert abs(cover - exact / 2).max() < 0.15
    assert cover.sum() == pytest.approx(exact.sum() / 2, rel=0.02)


def test_dashes_and_casing_have_their_sizes(easel):
    track = {"width": 4, "filter": "name = Track"}
    row = int(project(MAP, SIZE, on_ground((0, 60)))[1])
    for dash, period in ([12, 8], 20), (["24 m", "16 m"], 10):
        along = easel.cover(MAP, roads=track | {"dash": dash})[row, 40:240]
        assert along.mean() == pytest.approx(0.6, abs=0.02)
        assert abs(along[period:] - along[:-period]).max() < 0.05 and along.min() < 0.01
    cased = easel.frame(MAP, roads=track | {"casing": "black", "casing_width": 2}).color
    across = cased[row - 6 : row + 7, 100].tolist()
    assert across.count([255, 0, 255]) == 4 and across.count([0, 0, 0]) == 4


def test_attributes_give_colours_and_widths_and_the_legend_agrees(easel):
    table = {"main": "#102030", "minor": "#00ff00"}
    style = {"color_by": "Rank", "colormap": table, "width_by": "lanes", "width": 2}
    depths = {"color_by": "depth", "colormap": "Blues", "range": [0, 9], "shade": False}
    frame = easel.frame(MAP, roads=style, areas=depths)
    places = project(
        MAP, SIZE, on_ground([road(np.array(0.5)), (200, 200), (250, 880), (600, 800)])
    )
    low, high = ramp_colors("Blues")[[0, -1], :3].tolist()
    assert at(frame.color, places).tolist() == [[16, 32, 48], [0, 255, 0], high, low]
    green = (frame.color[:, 100] == (0, 255, 0)).all(axis=1)
    assert np.bincount(ndimage.label(green)[0])[1:].tolist() == [4, 2]
    entries = easel.renderer._engine.named("roads").legend()["entries"]
    assert {each["label"]: each["color"] for each in entries} == table


def test_the_order_decides_which_layer_is_on_top(easel):
    place = project(MAP, SIZE, on_ground((200, 200)))
    for order, colour in (0, [255, 0, 255]), (2, [0, 0, 255]):
        frame = easel.frame(MAP, roads={"color": "blue", "order": order}, low_roads={})
        assert at(frame.color, place).tolist() == colour


@pytest.mark.parametrize("marker", ["circle", "square", "diamond", "triangle"])
@pytest.mark.parametrize("size", [12, "48 m"])
def test_markers_are_at_their_points_with_the_area_of_a_circle(easel, marker, size):
    seen = OBLIQUE if size == 12 else MAP
    cover = easel.cover(seen, huts={"marker": marker, "size": size, "casing": "none"})
    for x, y in project(seen, SIZE, on_ground(list(HUTS.values()))):
        left, top = int(x) - 12, int(y) - 12
        around = cover[top : top + 25, left : left + 25]
        assert around.sum() == pytest.approx(np.pi * 36, rel=0.08)
        assert np.hypot(*ndimage.center_of_mass(around) - np.array([y - top, x - left]) + 0.5) < 0.5


def test_a_line_at_its_own_height_is_in_the_air(easel):
    seen = camera((300, -300, 110), (500, 600), 70)
    points = np.linspace(*WIRE, 300)[5:-5] + ORIGIN
    widths, offsets = sections(easel.cover(seen, wire={"width": 3}), project(seen, SIZE, points))
    assert abs(offsets).max() < 0.3 and abs(widths - 3).max() < 0.3
    assert at(easel.frame(seen).layer, project(seen, SIZE, points[100:101])) == -1  # the sky


def test_each_shape_is_picked_where_it_is_drawn(easel):
    frame = easel.frame(
        OBLIQUE, roads={"filter": "lanes > 1"}, areas={"fill": "red", "width": 0}, huts={}, wire={}
    )

    def pick(point):
        return frame.pick(*project(OBLIQUE, SIZE, point))

    lane, hut = pick(on_ground((300, 200))).feature, pick(on_ground(HUTS["Alm"]))
    assert (lane.id, lane.type, lane.layer) == ("2", "Line", "roads")
    assert lane.attributes == {"name": "Lane", "rank": "minor", "lanes": 2}
    assert hut.feature.attributes["name"] == "Alm"
    assert hut.xyz == pytest.approx(on_ground(HUTS["Alm"]), abs=0.2)
    assert pick(on_ground((170, 800))).feature.attributes["name"] == "Lake"
    assert pick(WIRE.mean(axis=0) + ORIGIN).feature.layer == "wire"
    for nothing in (300, 160), (500, 60), (250, 800):  # beside a line, filtered out, in a hole
        assert pick(on_ground(nothing)).feature is None


def test_labels_follow_the_template_the_filter_and_the_priority(easel):
    style = {"label": "{name}\n{beds} beds", "label_priority": "beds", "filter": "beds > 10"}
    frame = easel.frame(OBLIQUE, huts=style)
    anchors = easel.renderer._engine.named("huts").labels(frame._view)
    assert anchors.texts == ["Alm\n40 beds", "山小屋\n20 beds"]
    assert anchors.positions == pytest.approx(on_ground([HUTS["Alm"], HUTS["山小屋"]]), abs=0.2)


def test_a_wrong_attribute_is_refused_with_the_nearest(easel):
    with pytest.raises(farfield.FarfieldError, match=r"roads\.color_by: .*did you mean 'lanes'"):
        easel.renderer.restyle({"roads.color_by": "lane"})


def test_a_posters_tiles_and_reused_frames_show_the_same(hill, monkeypatch):
    look = {"roads.width": 4, "roads.casing": "white", "areas.fill": "blue", "low_roads.width": 0}
    options = {"look": look, "without": "shadows,atmosphere"}
    way = [camera((512 + 2 * step, -350, 650), (512, 450)) for step in range(5)]
    with farfield.Renderer(hill, SIZE, **options) as renderer:
        whole = renderer.render(way[-1]).color.astype(int)
    with farfield.Renderer(hill, SIZE, with_="sprites", **options) as renderer:
        reused = [renderer.render(each) for each in way][-1]
    monkeypatch.setattr(readback, "tile_size", lambda _engine: (128, 96))
    with farfield.Renderer(hill, SIZE, **options) as renderer:
        tiled = renderer.render(way[-1]).color
    assert (abs(tiled - whole).max(axis=2) > 24).sum() < 20
    inked = [abs(each - MAGENTA).max(axis=2) < 40 for each in (whole, reused.color)]
    assert reused.stats["reused"] and inked[0].sum() > 1000
    assert inked[1][ndimage.binary_erosion(inked[0])].mean() > 0.97


STYLES = {
    "roads": {"width": 4},
    "low_roads": {"width": "14 m"},
    "areas": {"fill": "#ff00ff", "fill_opacity": 1},
    "huts": {"size": 14},
    "wire": {"width": 4},
}


@pytest.mark.parametrize("seen", [MAP, OBLIQUE], ids=["map", "oblique"])
@pytest.mark.parametrize("layer", STYLES)
def test_the_feature_array_has_each_shape_where_its_colour_is(easel, layer, seen):
    style = {layer: STYLES[layer] | {"shade": False}}
    cover, frame = easel.cover(seen, **style), easel.frame(seen, **style)
    found = frame.feature >= 0
    assert found[cover > 0.99].mean() > 0.98 and found[cover < 0.1].sum() < 0.02 * found.sum()
    assert len(np.unique(frame.feature[found])) == {"areas": 2, "wire": 1}.get(layer, 3)
    assert share_as_picked(frame, 40, among=found) > 0.95
    assert frame.features == easel.frame(MAP).features
    assert len(frame.features) == 12


def test_strokes_lie_over_areas_in_the_feature_array_and_filters_hold(easel):
    frame = easel.frame(MAP, **STYLES | {"roads": {"width": 30, "filter": "rank = main"}})
    assert share_as_picked(frame, 80, among=frame.feature >= 0) > 0.9
    lake = frame.project(on_ground((170, 800))).pixels.round().astype(int)
    other = easel.frame(OBLIQUE, areas={})
    again = other.project(on_ground((170, 800))).pixels.round().astype(int)
    assert frame.feature[*lake[::-1]] == other.feature[*again[::-1]] >= 0
