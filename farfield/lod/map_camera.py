"""Places cameras by longitude and latitude, above the ground, and top-down for maps."""

import math
from collections.abc import Sequence
from dataclasses import replace

from farfield.catalog.heights import ground_heights
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.lod.camera import Camera

# The target's distance only matters to what orbits it, so it is put near the ground.
MAX_REACH = 20_000.0


def camera_at(
    scene: Scene,
    longitude: float,
    latitude: float,
    height: float,
    *,
    heading: float = 0.0,
    pitch: float = -20.0,
    fov: float = 60.0,
    roll: float = 0.0,
    above_ground: bool = False,
) -> Camera:
    """A camera at WGS 84 degrees and a height in the scene's metres, or `above_ground`.

    `heading` is clockwise from true north, and `pitch` is up from level.
    """
    import pyproj

    if scene.manifest.place is None:
        raise UsageError(
            f"{scene.location} has no place on the globe: give the camera as x, y and z"
        )
    if not (
        abs(latitude) < 90 and abs(longitude) <= 360 and abs(pitch) <= 90 and math.isfinite(heading)
    ):
        raise UsageError(
            f"longitude {longitude:g}, latitude {latitude:g}, heading {heading:g} and pitch "
            f"{pitch:g} are not all angles in degrees; longitude comes first"
        )
    to_scene = pyproj.Transformer.from_crs("EPSG:4326", scene.crs, always_xy=True)
    step = pyproj.Geod(ellps="WGS84").fwd(longitude, latitude, heading, 10.0)[:2]
    (x, y), (ahead_x, ahead_y) = to_scene.transform(longitude, latitude), to_scene.transform(*step)
    height += _ground_under_eye(scene, x, y) if above_ground else 0
    bearing, up = math.atan2(ahead_x - x, ahead_y - y), math.radians(max(pitch, -89.9999))
    reach = min(max(height - scene.bounds[2], 1.0) / max(-math.sin(up), 1e-6), MAX_REACH)
    level = reach * math.cos(up)
    east, north = level * math.sin(bearing), level * math.cos(bearing)
    target = x + east, y + north, height + reach * math.sin(up)
    return Camera((x, y, height), target, fov, roll=roll)


def above_ground(scene: Scene, camera: Camera) -> Camera:
    """The camera, with the z of its eye and of its target counted from the ground under each.

    A camera with a lens keeps its direction. So does one whose target is beside the data.
    """
    (x, y, z), (east, north, up) = camera.eye, camera.target
    rise = _ground_under_eye(scene, x, y)
    lift = math.nan if camera.lens else float(ground_heights(scene, east, north))
    target = east, north, up + (rise if math.isnan(lift) else lift)
    return replace(camera, eye=(x, y, z + rise), target=target)


def map_camera(bounds: Sequence[float], aspect: float) -> Camera:
    """Straight down with north up, over all of a box."""
    west, south, low, east, north, high = bounds
    x, y = (west + east) / 2, (south + north) / 2
    height = max(north - south, (east - west) / aspect, 1e-3)
    return Camera((x, y, high + 1), (x, y, low), ortho=height)


def _ground_under_eye(scene: Scene, x: float, y: float) -> float:
    if math.isnan(height := float(ground_heights(scene, x, y))):
        west, south, _, east, north, _ = scene.bounds
        raise UsageError(
            f"there is no ground under the eye at {x:.0f},{y:.0f}; the scene reaches from "
            f"{west:.0f},{south:.0f} to {east:.0f},{north:.0f}"
        )
    return height
