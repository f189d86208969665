"""`fly --along`: a track becomes a smooth flight that stays over the ground."""

import json

import numpy as np
import pytest
import shapely
from pyproj import Transformer
from scipy.interpolate import RegularGridInterpolator

import farfield
from farfield.errors import FarfieldError
from tests.support import commands
from tests.support.landscape import SIDE, SOUTH, SPACING, WEST, ridge_heights

CORNER = np.array([WEST, SOUTH])
TO_DEGREES = Transformer.from_crs(32632, 4326, always_xy=True)
CENTRES = (np.arange(SIDE) + 0.5) * SPACING
GROUND = RegularGridInterpolator((CENTRES + WEST, CENTRES + SOUTH), ridge_heights().T)


def hike(seed):
    """Across the ridges and half the way back, with a receiver's jitter."""
    random = np.random.default_rng(seed)
    y = np.concatenate([np.arange(1500, 4500, 10), np.arange(4500, 3000, -10)])
    x = 3000 + 400 * np.sin(y / random.uniform(200, 500))
    return CORNER + np.column_stack([x, y]) + random.normal(0, 3, (len(y), 2))


def degrees(line):
    return np.column_stack(TO_DEGREES.transform(*np.transpose(line))).tolist()


def gpx(path, *segments):
    points = ("".join(f'<trkpt lon="{x}" lat="{y}"/>' for x, y in degrees(s)) for s in segments)
    track = "".join(f"<trkseg>{each}</trkseg>" for each in points)
    path.write_text(f'<gpx version="1.1"><wpt lon="9" lat="54"/><trk>{track}</trk></gpx>')
    return path


def keys(flight):
    return np.array([(key.time, *key.eye, *key.target) for key in flight.keys])


@pytest.mark.parametrize(("seed", "above"), [(1, 20), (2, 60), (3, 250)])
def test_the_camera_follows_smoothly_and_clear_of_the_ground(ridges, tmp_path, seed, above):
    line = hike(seed)
    flight = farfield.flight_along(ridges, gpx(tmp_path / "a.gpx", line), above=above)
    cameras = flight.cameras(round(30 * flight.duration))
    eyes, targets = (np.array([getattr(c, name) for c in cameras]) for name in ("eye", "target"))
    assert targets[[0, -1], :2] == pytest.approx(line[[0, -1]], abs=0.01)
    assert shapely.distance(shapely.points(targets[:, :2]), shapely.linestrings(line)).max() < above
    assert (eyes[:, 2] - targets[:, 2]).min() >= 0.99 * above
    for share in (0, 0.3, 0.6):
        sight = eyes + share * (targets - eyes)
        assert (sight[:, 2] - GROUND(sight[:, :2])).min() > 0.4 * (1 - share) * above
    ahead = (targets - eyes) / np.linalg.norm(targets - eyes, axis=1)[:, None]
    assert np.degrees(np.linalg.norm(np.diff(ahead, axis=0), axis=1)).max() < 2  # a frame


def test_every_form_of_a_track_gives_the_same_flight(ridges, tmp_path):
    line = hike(4)
    expected = keys(farfield.flight_along(ridges, gpx(tmp_path / "a.gpx", line)))
    shape = {"type": "LineString", "coordinates": degrees(line)}
    (tmp_path / "b.geojson").write_text(json.dumps(shape))
    (tmp_path / "c.csv").write_text("lon,lat\n" + "".join(f"{x},{y}\n" for x, y in degrees(line)))
    (tmp_path / "d.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in line.tolist()))
    gpx(tmp_path / "paused.gpx", line[:100], line[100:])
    for name in ("b.geojson", "c.csv", "d.csv", "paused.gpx"):
        found = keys(farfield.flight_along(ridges, tmp_path / name))
        assert found == pytest.approx(expected, abs=0.01), name


def test_it_takes_the_longest_line_as_far_as_that_is_in_the_scene(ridges, tmp_path, caplog):
    short, long = np.add(CORNER, [[(5000, 100), (5200, 100)], [(-9000, 3000), (2000, 3000)]])
    found = keys(farfield.flight_along(ridges, gpx(tmp_path / "a.gpx", short, long)))
    assert found[[0, -1], 4:6] - CORNER == pytest.approx(np.array([(4, 3000), (2000, 3000)]), abs=5)
    assert "a.gpx: it has 2 separate lines" in caplog.text


def test_a_track_that_cannot_be_flown_is_named(ridges, tmp_path):
    gpx(tmp_path / "far.gpx", hike(5) + 50_000)
    gpx(tmp_path / "still.gpx", [CORNER + 100] * 3)
    (tmp_path / "empty.gpx").touch()
    causes = {"far": "crosses the scene", "still": "no line", "empty": "empty", "no": "no such"}
    for name, cause in causes.items():
        with pytest.raises(FarfieldError, match=f"{name}.gpx: .*{cause}"):
            farfield.flight_along(ridges, tmp_path / f"{name}.gpx")


def test_the_command_flies_it(ridges, tmp_path):
    fly = "fly", ridges.path, "--size", "48x32", "--frames", 3
    along = "--along", gpx(tmp_path / "a.gpx", hike(6))
    outcome = commands.farfield(*fly, *along, "--above", 80, "-o", tmp_path / "film")
    assert (outcome.status, len(list(tmp_path.glob("film/*.png")))) == (0, 3)
    assert "warning" not in outcome.err
    assert "from 0.1 m" in commands.farfield(*fly, *along, "--above", 0).err
    assert "goes with --along" in commands.farfield(*fly, "--orbit", "--above", 5).err
    assert "either" in commands.farfield(*fly, *along, "--orbit").err
