import pytest

import farfield
from farfield.errors import UsageError
from farfield.render.camera_checks import CameraChecks
from farfield.render.settings import Settings
from tests.support import plants

WEST, SOUTH = plants.WEST, plants.SOUTH


@pytest.fixture(scope="module")
def ridge(tmp_path_factory):
    """Level at 0, but for a ridge of 50 m from x = 200 to 312."""
    folder = tmp_path_factory.mktemp("ridge")
    ground = plants.write_ground(folder, lambda x, y: 50 * (abs(x - 256) < 56))
    declaration = farfield.Declaration(
        datasets={"dem": {"kind": "elevation", "path": ground}},
        representations={"ground": {"kind": "terrain", "elevation": "dem"}},
    )
    return farfield.build(declaration, output=folder / "scene.h5", jobs=1)


def flight(height):
    places = {10: WEST + 20, 18: WEST + 420}
    keys = [
        {"time": time, "eye": (x, SOUTH + 256, height), "target": (x + 30, SOUTH + 256, 0)}
        for time, x in places.items()
    ]
    return farfield.Flight(keys=keys)


def test_a_flight_names_its_frames_under_the_ground(ridge, caplog):
    with farfield.Renderer(ridge, (16, 12), without="shadows") as renderer:
        farfield.fly(renderer, flight(60), frames=9)
        assert not caplog.messages
        farfield.fly(renderer, flight(20), frames=9)
    (message,) = caplog.messages
    assert message.startswith("frames 4 to 5 (14 to 15 s): the eye is at a height of 20.0 m, under")


def test_empty_frames_are_summarised_in_runs(ridge, caplog):
    checks = CameraChecks(ridge, Settings())
    for frame in range(40):
        seen = frame % 4 == 3
        stats = {"nodes": {"terrain": 1} if seen else {}, "triangles": seen, "points": 0}
        checks.add((8.0, 47.0, 900.0), stats, complete=frame > 0)
    checks.warn([frame / 10 for frame in range(40)])
    (message,) = caplog.messages
    assert message.startswith("frames 1 to 2 (0.1 to 0.2 s), 4 to 6 (0.4 to 0.6 s), ")
    assert " and 4 more stretches: nothing is in view" in message


def test_an_eye_that_meets_its_target_between_keys_is_named():
    keys = [{"time": t, "eye": (x, 0, 0), "target": (0, 0, 0)} for t, x in ((0, -1), (2, 1))]
    with pytest.raises(UsageError, match=r"frame 1 \(1 s\)"):
        farfield.Flight(keys=keys).cameras(3)
