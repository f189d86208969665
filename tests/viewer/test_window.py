"""The viewer under Xvfb, driven by real mouse and key events."""

import math
import shlex
import shutil
import time

import numpy as np
import pytest
from PIL import Image

import farfield
from tests.support import commands
from tests.support.hamlet import CAMERA, SIZE, at, pixel_of, roof, write_ground
from tests.support.landscape import camera as ridge_camera
from tests.support.landscape import inner_sky
from tests.support.windows import at_rest, set_minimised, started, xdotool

MEADOW = at(250, 200)


def whole(pixel):
    return tuple(np.round(pixel).astype(int))


def rendered(scene, camera=CAMERA, size=SIZE, **keywords):
    with farfield.Renderer(scene, size, **{"without": "shadows"} | keywords) as renderer:
        return at_rest(renderer, camera)


def differing(one, other):
    return (np.abs(one.astype(int) - other).max(axis=2) > 2).mean()


def said(user):
    return " ".join(text for _, text, _ in user.state.messages)


def test_at_rest_the_window_shows_the_mean_of_shifted_renders_at_any_size(visit, hamlet):
    user = visit(hamlet, without="")
    user.key("Tab")
    assert differing(user.screen(), rendered(hamlet, without="")) < 1e-3
    assert [frame["preset"] for frame in (user.frames[0], user.frames[-1])] == ["moving", "full"]
    device = user.state.viewport.engine.device
    objects = []
    for size in (3, 1), (411, 533), SIZE, (411, 533):
        user.send("windowsize", "--sync", user.window, *size)
        objects.append(device.object_count)
    assert differing(user.screen(), rendered(hamlet, size=(411, 533), without="")) < 1e-3
    assert objects[3] == objects[1]


def test_at_rest_the_picture_is_nearer_to_a_supersampled_one_than_smoothing_is(visit, hamlet):
    user = visit(hamlet)
    user.key("Tab")
    pictures = []
    for options in {"supersample": 3}, {"with_": "smoothing"}, {}:
        with farfield.Renderer(hamlet, SIZE, without="shadows", **options) as renderer:
            pictures.append(renderer.render(CAMERA).color.astype(float))
    rested, smoothed, plain = (
        np.sqrt(np.mean((each - pictures[0]) ** 2)) for each in (user.screen(), *pictures[1:])
    )
    assert rested < smoothed and rested < 0.6 * plain, (rested, smoothed, plain)


def test_dragging_zooming_orbiting_and_double_clicking(visit, hamlet):
    user = visit(hamlet)
    user.drag(whole(pixel_of(MEADOW)), (500, 400))
    assert pixel_of(MEADOW, user.camera) == pytest.approx((500, 400), abs=2)
    distance = math.dist(user.camera.eye, MEADOW)
    user.send("click", "--repeat", 2, "--delay", 1, 4)
    assert math.dist(user.camera.eye, MEADOW) == pytest.approx(distance / 1.25**2, rel=0.02)
    before = user.camera
    user.drag((500, 400), (600, 420), button=3)
    assert pixel_of(MEADOW, user.camera) == pytest.approx((500, 400), abs=4)
    assert user.camera.eye[0] < before.eye[0] - 10 and user.camera.eye[2] > before.eye[2]
    user.send("mousemove", 500, 400)
    goal = np.array(user.state.hovered.xyz)
    user.click(500, 400, repeat=2)
    assert pixel_of(goal, user.camera) == pytest.approx((320, 240), abs=3)
    assert math.dist(user.camera.eye, MEADOW) == pytest.approx(distance / 1.25**2 / 3, rel=0.05)
    user.press("compass")
    east, north, _ = np.subtract(user.camera.target, user.camera.eye)
    assert north > 0 and abs(east) < 1e-3 * north


def test_fly_mode_goes_where_one_looks_but_not_under_the_ground(visit, hamlet):
    user = visit(hamlet)
    user.send("mousemove", 400, 300, "key", "f")
    user.drag((400, 300), (600, 300))
    assert user.camera.eye == CAMERA.eye and user.camera.target[0] > CAMERA.eye[0] + 30
    xdotool("keydown", "shift", "keydown", "w")
    user.run_until(lambda: user.camera.eye[0] > at(330, 0)[0])
    user.send("keyup", "w", "keyup", "shift")
    x, _, z = user.camera.eye
    assert z - at(x - at(0, 0)[0], 0)[2] == pytest.approx(0.5, abs=0.25)
    moving = [frame for frame in user.frames if frame["preset"] == "moving" and frame["complete"]]
    assert moving and all(2 * frame["max_error_px"] <= 3 for frame in moving)


def test_hover_pick_hide_and_show_again(visit, hamlet):
    user, mill = visit(hamlet), whole(pixel_of(roof("mill")))
    state = user.state
    user.send("mousemove", *mill)
    assert state.hovered.feature.attributes["name"] == "Mühle ## 100%s"
    assert state.hovered.xyz == pytest.approx(roof("mill"), abs=1)
    assert state.on_globe(at(0, 0)) == pytest.approx((9, 50.5519), abs=1e-4)
    user.press("Pick")
    user.press("Pick/roof")
    user.click(*mill)
    assert (state.selected.type, state.selected.parents) == ("RoofSurface", ("mill",))
    user.press("Pick")
    user.press("Pick/building")
    user.click(*mill)
    user.key("Tab")
    assert differing(user.screen(), rendered(hamlet, highlight="mill")) < 1e-3
    user.key("x")
    assert differing(user.screen(), rendered(hamlet, hide="mill")) < 1e-3
    assert state.hovered.xyz[2] < roof("mill")[2] - 20
    user.key("u")
    assert state.hovered.feature.id == "mill"


def test_searching_then_flying_to_highlighting_and_hiding(visit, hamlet):
    user = visit(hamlet)
    state = user.state

    def search(text):
        user.send("mousemove", 500, 400, "key", "ctrl+f", "ctrl+a", "type", "--delay", 1, text)
        user.key("Return")

    search("height >> 'wasdfm")
    assert (user.camera, state.flying, state.measuring) == (CAMERA, False, False)
    assert not state.results
    search("height > 10")
    assert {feature.id for feature in state.results} == {"mill", "inn"}
    user.press("Highlight##all")
    assert state.choices.highlight == ("height > 10",)
    user.press("Clear##highlight")
    search("inn")
    user.press("result 0")
    assert state.selected.id == "inn" and not state.choices.highlight
    assert pixel_of(at(290, 290, 6), user.camera) == pytest.approx((320, 240), abs=15)
    user.press("Hide")
    user.send("mousemove", 320, 240)
    assert [each.id for each in state.choices.hide] == ["inn"]
    assert state.hovered.feature is None


def test_swapping_the_model_and_the_plan(visit, hamlet):
    user, high = visit(hamlet), whole(pixel_of(at(320, 250, 49)))
    user.press("Model")
    user.press("Model/land")
    user.click(*pixel_of(at(270, 225)))
    assert user.state.selected.attributes["owner"] == "miller"
    user.send("mousemove", *high)
    assert user.state.hovered.xyz[2] < 130
    user.press("After##info")
    user.send("mousemove", *high)
    assert user.state.hovered.xyz[2] == pytest.approx(at(320, 250, 50)[2], abs=1.5)


def test_measuring(visit, hamlet, printed):
    user = visit(hamlet)
    user.send("mousemove", 500, 400, "key", "m")
    for point in MEADOW, roof("inn"), None, roof("mill"):
        user.key("BackSpace") if point is None else user.click(*pixel_of(point))
    distance, level, height = (float(part.split()[1]) for part in printed[-1].split(", "))
    assert distance == pytest.approx(math.dist(MEADOW, roof("mill")), abs=1)
    assert (level, height) == pytest.approx((math.hypot(20, 40), 31), abs=1)
    column, row = whole((pixel_of(MEADOW) * 3 + pixel_of(roof("mill"))) / 4)
    line = user.screen()[row, column - 3 : column + 4].astype(int)
    assert (line[:, 0] - line[:, 2]).max() > 150
    user.key("Escape", "Escape")
    assert not (user.state.measured or user.state.measuring or user.state.closing)


def test_a_recorded_path_replays_in_the_window_and_in_fly(visit, hamlet, printed, tmp_path):
    user = visit(hamlet)
    user.send("mousemove", 500, 400, "key", "Tab", "b", "r")
    user.drag((500, 400), (400, 300))
    user.send("click", 4)
    end = user.camera
    user.key("r", "1")
    assert user.camera.eye == pytest.approx(CAMERA.eye)
    user.key("space")
    assert [*user.camera.eye, *user.camera.target] == pytest.approx(
        [*end.eye, *end.target], abs=1e-3
    )
    assert commands.farfield(*shlex.split(printed[-1])[1:], "--frames", 2).status == 0
    for name, camera in ("00000", CAMERA), ("00001", end):
        flown = np.array(Image.open(tmp_path / "path-001" / f"{name}.png"))
        with farfield.Renderer(hamlet, SIZE, without="shadows", with_="smoothing") as renderer:
            assert differing(flown[:, 200:], renderer.render(camera).color[:, 200:]) < 0.01


def test_the_command_printed_with_a_screenshot_draws_it(visit, hamlet, printed, tmp_path):
    user = visit(hamlet, size=(640, 700), without="", hide="name = 'Амбар'")
    user.click(*pixel_of(roof("mill"), size=(640, 700)))
    for label in "Features", "plan##layer", "style##town", "facades##town", "Layers":
        user.press(label)
    for label in "Quality", "Error", "atmosphere", "Sun", "By date and time", "Time":
        user.press(label, 0.5)
    for label in "Earth", "Heights", "Curvature", "Sea":
        user.press(label, 0.2)
    user.drag((500, 600), (520, 590), button=3)
    user.key("p")
    shot = np.array(Image.open(tmp_path / "screenshot-001.png"))
    (tmp_path / "screenshot-001.png").unlink()
    words = shlex.split(printed[-1])
    flags = {word.partition("=")[0].removeprefix("--") for word in words}
    assert flags >= {"layers", "set", "error", "without", "sun", "highlight", "hide"}
    assert flags >= {"exaggeration", "curvature", "sea-level"}
    assert commands.farfield(*words[1:]).status == 0
    assert differing(np.array(Image.open(tmp_path / "screenshot-001.png")), shot) < 1e-3


def test_debug_views(visit, ridges):
    user = visit(ridges, ridge_camera((3000, 900, 640), (3000, 3000, 700)))
    user.press("Debug")
    beside_panel_above_legend = np.s_[:320, 290:]
    pictures = [user.screen()[beside_panel_above_legend]]

    def look(*labels):
        for label in labels:
            user.press(label)
        picture = user.screen()[beside_panel_above_legend]
        assert all(differing(picture, other) > 0.02 for other in pictures), labels
        pictures.append(picture)

    for colouring in "level", "representation", "error":
        look("Colour by", f"Colour by/{colouring}")
    look("Wireframe")
    look("Occluded nodes")
    assert user.frames[-1]["hidden_nodes"] > 0
    user.press("Freeze selection")
    frozen = user.frames[-1]["nodes"]
    user.send("mousemove", 500, 400, "key", "Home")
    assert user.frames[-1]["nodes"] == frozen
    user.press("Freeze selection")
    assert user.frames[-1]["nodes"] != frozen


def test_an_idle_or_minimised_viewer_draws_nothing(visit, hamlet):
    user = visit(hamlet)
    vk, shown = user.state.viewport.engine.device.vk, user.screen()

    def sleeps():
        calls, end, turns = vk.calls, time.monotonic() + 0.7, 0
        while time.monotonic() < end:
            user.step()
            turns += 1
        return vk.calls == calls and turns < 8

    assert sleeps()
    set_minimised(user.window, True)
    user.state.configure(error=0.9)
    assert sleeps()
    set_minimised(user.window, False)
    user.send("sleep", 0)
    assert differing(user.screen(), shown) < 0.01


def test_a_build_beside_the_viewer_is_reloaded_in_place(visit, hamlet):
    user = visit(hamlet, hide="mill", look={"town.facades": False, "info.plan": "after"})
    user.send("mousemove", *whole(pixel_of(MEADOW)))
    write_ground(hamlet.path.parent, lift=7.0)
    with started("build", hamlet.path, "--jobs", 1) as build:
        while build.poll() is None:
            user.send("click", 4, "click", 5)
    assert build.returncode == 0
    user.run_until(lambda: user.state.scene.bounds[2] > hamlet.bounds[2] + 6)
    user.key("Tab")
    assert user.camera.eye == pytest.approx(CAMERA.eye, abs=3)
    user.state.messages.clear()
    user.key("shift")
    rebuilt = farfield.open(hamlet.path)
    expected = rendered(rebuilt, user.camera, hide="mill", look=user.state.choices.look)
    assert len(user.state.choices.look) == 2 and differing(user.screen(), expected) < 1e-3

    hamlet.path.write_bytes(b"not a catalog")
    user.run_until(lambda: "not a Farfield catalog" in said(user))
    user.drag((500, 400), (450, 380))
    assert user.frames[-1]["nodes"]["mesh"]


@pytest.mark.parametrize("harm", ["missing", "corrupt"])
def test_a_bad_shard_gives_a_message_and_coarser_terrain(visit, ridges, tmp_path, harm):
    folder = shutil.copytree(ridges.path.parent, tmp_path / "ridges")
    shards = sorted((folder / "scene.data").glob("*.h5"), key=lambda path: path.stat().st_size)
    if harm == "missing":
        shards[-1].unlink()
    else:
        content = bytearray(shards[-1].read_bytes())
        content[len(content) // 10 : -len(content) // 10 : 997] = bytes(
            len(content[len(content) // 10 : -len(content) // 10 : 997])
        )
        shards[-1].write_bytes(content)
    user = visit(farfield.open(folder / "scene.h5"), None, error=0.25)
    assert shards[-1].name in said(user)
    with farfield.Renderer(ridges, SIZE, error=0.25, without="shadows") as renderer:
        assert user.frames[-1]["triangles"] < 0.95 * renderer.render().stats["triangles"]
    user.key("Tab", "p")
    assert not list(tmp_path.glob("*.png"))
    grid = np.linspace(0.05, 0.95, 16)
    viewport = user.state.viewport
    xyz = np.array([[viewport.pick((x, y)).xyz or [np.nan] * 3 for x in grid] for y in grid])
    assert np.isfinite(xyz).sum() > 100 and not inner_sky(xyz).any()


def test_a_small_budget_is_said_and_kept_also_in_a_larger_window(visit, ridges):
    user = visit(ridges, None, size=(320, 240), error=0.05, memory="12M")
    assert "memory budget of 12M" in said(user) and user.frames[-1]["over_budget"]
    user.send("windowsize", "--sync", user.window, 1300, 850)
    assert "fewer pixels" in said(user)
    assert max(frame["reserved_bytes"] for frame in user.frames) <= 12 * 2**20
    user.send("mousemove", 650, 425)
    assert pixel_of(np.array(user.state.hovered.xyz), user.camera, (1300, 850)) == pytest.approx(
        (650, 425), abs=8
    )


def test_the_panel_looks_the_same_when_it_is_copied_from_last_time(visit, hamlet):
    user = visit(hamlet)
    left, top, right, bottom = map(int, user.viewer.widgets.places["Tools"])
    user.drag((500, 400), (450, 380))
    copied = user.screen()[8:bottom, 8:right]
    xdotool("mousemove", (left + right) // 2, (top + bottom) // 2)
    user.run_until(lambda: differing(user.screen()[8:bottom, 8:right], copied) > 0.01)
    xdotool("mousemove", 450, 380)
    user.run_until(lambda: differing(user.screen()[8:bottom, 8:right], copied) == 0)
    assert len(np.unique(copied.reshape(-1, 3), axis=0)) > 100


def test_the_panel_is_drawn_larger_on_a_dense_screen(visit, hamlet, monkeypatch):
    user = visit(hamlet)
    usual = np.array(user.viewer.widgets.places["Pick"])
    monkeypatch.setattr("glfw.get_window_content_scale", lambda _: (2.0, 2.0))
    user.send("mousemove", 630, 470)
    assert np.array(user.viewer.widgets.places["Pick"]) == pytest.approx(2 * usual, abs=3)
    user.press("town##layer", 0.1)
    assert "mesh" not in user.frames[-1]["nodes"]


@pytest.mark.parametrize("function", ["AcquireNextImageKHR", "QueuePresentKHR"])
@pytest.mark.parametrize("answer", ["SUBOPTIMAL_KHR", "ERROR_OUT_OF_DATE_KHR"])
def test_a_swapchain_that_no_longer_fits_is_made_again(visit, hamlet, function, answer):
    from farfield.vk.api import VK, VulkanError

    user = visit(hamlet)
    vk, result, made = user.state.viewport.engine.device.vk, getattr(VK, answer), []
    real, create = getattr(vk, function), vk.CreateSwapchainKHR

    def once(*arguments):
        setattr(vk, function, real)
        if result > 0 or function == "QueuePresentKHR":  # a refused present still ends its wait
            real(*arguments)
        if result < 0:
            raise VulkanError(function, result)
        return result

    setattr(vk, function, once)
    vk.CreateSwapchainKHR = lambda *arguments: made.append(create(*arguments))
    user.send("mousemove", 500, 400, "key", "Tab", "click", 4)
    assert len(made) == 1 and differing(user.screen(), rendered(hamlet, user.camera)) < 1e-3


def test_as_on_a_gpu_every_frame_is_full_and_hovering_tints(visit, hamlet, monkeypatch):
    from farfield.vk.device import Device

    monkeypatch.setattr(
        Device, "software", property(lambda _: False, lambda *_: None), raising=False
    )
    user = visit(hamlet, without="", with_="sprites")
    user.send("mousemove", 500, 400, "key", "Tab")
    user.send("click", 4, "sleep", 0.05, "click", 5)
    plain, (x, y) = user.screen(), whole(pixel_of(roof("mill"), user.camera))
    user.send("mousemove", x, y)
    assert user.state.hovered.feature.id == "mill"
    assert 0.002 < differing(user.screen(), plain) < 0.05 and (user.screen() != plain)[y, x].any()
    assert {frame["preset"] for frame in user.frames} == {"full"}
