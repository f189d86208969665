"""The exported page, in a real browser."""

import re

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import farfield
from farfield.exporters.web import cesium
from tests.support.browser import CHROMIUM, open_tab
from tests.support.export_scene import SOUTH, TEXTS, WEST, ground
from tests.support.exports import npm_environment
from tests.support.web_scene import MARKUP, VIEWS

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")

SIZE = 640, 400
CAMERA = VIEWS["From the south"]
HUES = {"photo": 0, "wire": 30, "masts": 60, "depth": 120, "pond": 180, "ground": 230, "roads": 300}


@pytest.fixture(scope="module")
def host(mapped_town, tmp_path_factory):
    """A server whose subfolder holds the site, with its own copy of CesiumJS."""
    root = tmp_path_factory.mktemp("host")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", npm_environment()["PATH"])
        farfield.export(mapped_town, "web", root / "a folder" / "site", offline=True)
    (root / "index.html").touch()
    with farfield.serve(root) as server:
        yield root / "a folder" / "site", f"{server.url}a%20folder/site/"


@pytest.fixture(scope="module")
def tab(host):
    with open_tab(SIZE) as tab:
        tab.open(host[1])
        yield tab


@pytest.fixture(scope="module")
def frame(mapped_town):
    look = {"layout.title": "", "layout.subtitle": "", "layout.credit": "", "masts.label": None}
    with farfield.Renderer(
        farfield.open(mapped_town),
        SIZE,
        error=0.5,
        without="atmosphere",
        look=look | {"layout.legend": False},
    ) as renderer:
        return renderer.render(CAMERA)


def masks(picture):
    hue, saturation, value = np.array(Image.fromarray(picture).convert("HSV"), float).transpose(
        2, 0, 1
    )
    vivid = (saturation > 130) & (value > 40)
    found = {
        name: vivid & (abs((hue * 360 / 255 - at + 180) % 360 - 180) < 14)
        for name, at in HUES.items()
    }
    found["pond"] &= value > 200  # Where green meets blue, the blend is a dark cyan.
    return found | {"anything": value > 8}


def pixel_of(x, y, above=0.0):
    """By a pinhole camera of our own."""
    ahead = np.subtract(CAMERA.target, CAMERA.eye)
    right = np.cross(ahead, (0, 0, 1))
    axes = np.array([right, np.cross(ahead, right), ahead])
    place = np.array([WEST + x, SOUTH + y, ground(WEST + x, SOUTH + y) + above])
    seen = axes / np.linalg.norm(axes, axis=1, keepdims=True) @ (place - CAMERA.eye)
    return np.divide(SIZE, 2) + seen[:2] / seen[2] * SIZE[1] / 2 / np.tan(
        np.radians(CAMERA.fov / 2)
    )


def clicked(tab, *place):
    """The panel's titles, its rows, and the place that it gives."""
    tab.page.keyboard.press("Escape")
    tab.page.mouse.click(*pixel_of(*place))
    tab.page.wait_for_selector("#picked:not([hidden])")
    titles, names, values, (where,) = (
        tab.page.locator(f"#features {tag}").all_text_contents() for tag in ("h2", "th", "td", "p")
    )
    tab.page.keyboard.press("Escape")
    return (
        titles,
        dict(zip(names, values, strict=True)),
        [*map(float, re.findall(r"[\d.]+", where))],
    )


def test_it_loads_from_a_subfolder_with_no_error_and_no_other_request(tab, host):
    assert not tab.errors
    assert {url.rpartition(".")[2] for url in tab.requests} >= {"glb", "png", "json", "js"}
    assert not [url for url in tab.requests if not url.startswith((host[1], "blob:", "data:"))]


def test_it_opens_at_the_first_bookmark_and_shows_what_render_does(tab, frame):
    shown, rendered = masks(tab.picture(bare=True)), masks(frame.picture)
    for name in shown:
        ours, theirs = shown[name], rendered[name]
        assert theirs.sum() > 40, name
        for one, other in ((ours, theirs), (theirs, ours)):
            near = ndimage.distance_transform_edt(~other)[one] <= 1.5
            assert near.mean() > 0.95, name


def test_a_click_gives_attributes_values_and_the_place(tab):
    tab.page.add_style_tag(
        content="footer, #legends { pointer-events: none }"
    )  # They are large here.
    titles, rows, where = clicked(tab, 60 + 12 * 24, 60, 6.5 + 12 % 7)
    assert titles == ["old town: h12"]
    assert rows == {
        "height": "11.5",
        "code": TEXTS[2],
        "number": "12",
        "listed": "true",
        "id": "h12",
    }
    assert clicked(tab, 60 + 11 * 24, 60, 6.5 + 11 % 7)[1]["größe m²"] == "2.75"
    _, rows, where = clicked(tab, 280, 10)
    assert rows == {"value": "1.25 m"}
    assert where == pytest.approx([WEST + 280, SOUTH + 10, ground(WEST + 280, SOUTH + 10)], abs=2)
    assert clicked(tab, 180, 15)[1] == {"name": "Pond"}
    assert clicked(tab, 300, 45)[1] == {"name": MARKUP, MARKUP: str(2**60 + 1)}
    assert clicked(tab, 420, 10)[1] == {"name": MARKUP}


def test_the_scenes_texts_stay_text(tab):
    assert tab.page.title() == MARKUP
    for part in ("#title", "#subtitle", "#credit", "#legends h2", "#views button", ".label"):
        assert any(MARKUP in text for text in tab.page.locator(part).all_text_contents()), part
    assert (tab.page.locator("img").count(), tab.errors) == (0, [])


def test_viewpoints_switches_and_the_mouse_change_the_view(tab):
    page = tab.page
    page.click("#layers summary")
    page.get_by_label("roads").uncheck()
    page.get_by_role("button", name=MARKUP).click()
    tab.settle()
    shown = masks(tab.picture(bare=True))
    assert not shown["roads"][: SIZE[1] // 2, SIZE[0] // 2 :].any()
    rows, columns = np.nonzero(ndimage.binary_opening(shown["photo"]))
    # The view is rolled, so the red north-west is at the bottom left.
    assert (columns.mean() < 0.45 * SIZE[0], rows.mean() > 0.6 * SIZE[1]) == (True, True)

    def eye():
        return np.array(re.search(r"eye=([^&]+)", page.url)[1].split(","), float)

    page.wait_for_function("location.hash")
    assert eye() == pytest.approx(VIEWS[MARKUP].eye, abs=0.01)
    assert page.url.endswith("&roll=90")

    def moved_by(action):
        before, address = eye(), page.url
        page.mouse.move(320, 250)
        action()
        page.wait_for_function("address => location.href != address", arg=address)
        return eye() - before

    def drag(button, x, y):
        page.mouse.down(button=button)
        page.mouse.move(x, y, steps=2)
        tab.settle()
        page.mouse.up(button=button)

    assert moved_by(lambda: drag("left", 260, 250))[1] < -50
    page.get_by_role("button", name="From the south").click()
    page.wait_for_function("location.hash.endsWith('fov=50')")
    assert moved_by(lambda: page.mouse.wheel(0, -240))[1] > 20
    assert abs(moved_by(lambda: drag("right", 360, 250))[0]) > 50
    assert not tab.errors


def test_online_it_asks_for_the_pinned_release_alone_and_says_when_that_fails(
    tab, host, mapped_town
):
    site, url = host[0].with_name("online"), host[1].replace("/site/", "/online/")
    farfield.export(mapped_town, "web", site, layers=["ground"], error=5)
    assert not (site / "cesium").exists()

    def from_the_copy(route):
        path = host[0] / "cesium" / route.request.url.removeprefix(cesium.URL)
        route.fulfill(path=path, headers={"Access-Control-Allow-Origin": "*"})

    tab.requests.clear()
    tab.page.route(f"{cesium.URL}**", from_the_copy)
    tab.open(url)
    assert (masks(tab.picture(bare=True))["ground"].mean() > 0.3, tab.errors) == (True, [])
    assert not [
        each for each in tab.requests if not each.startswith((url, cesium.URL, "blob:", "data:"))
    ]
    tab.page.route(f"{cesium.URL}**", lambda route: route.abort())
    tab.page.reload()
    tab.settle()
    assert "CesiumJS could not be loaded" in tab.page.text_content("#message")
