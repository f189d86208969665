"""OpenSfM's reconstruction.json, and what OpenDroneMap adds: cameras.json and shots.geojson."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pyproj import Transformer

from farfield.aliases import Json
from farfield.errors import FarfieldError
from farfield.lod.lens import Lens, finite, rotation_of
from farfield.sources.crs import LON_LAT
from farfield.sources.geocentric import WGS84, earth_fixed, local_axes
from farfield.sources.poses.pose import PhotoPose

_PINHOLES = "perspective", "brown", "radial", "simple_radial"
_FISHEYES = "fisheye", "fisheye_opencv"


def camera_key(name: str) -> str:
    """OpenDroneMap drops the version that OpenSfM puts in front."""
    return name.strip().lower().removeprefix("v2 ")


def read_lenses(cameras: Mapping[str, Json]) -> dict[str, Lens]:
    return {camera_key(name): _lens(keys) for name, keys in cameras.items()}


def read_poses(reconstructions: list[Json], *, topocentric: bool) -> Iterator[PhotoPose]:
    """OpenSfM counts east, north and up from its reference.

    OpenDroneMap puts that on whole metres of UTM, and rewrites the poses as offsets in UTM. It
    keeps the first in a file that is called `topocentric`.
    """
    for part in reconstructions:
        lenses, crs, origin, axes = read_lenses(part["cameras"]), None, np.zeros(3), np.eye(3)
        reference = part.get("reference_lla", {})
        place = finite("reference_lla", [reference.get(k, 0) for k in ("longitude", "latitude")])
        if place.any():
            height, crs = float(reference.get("altitude", 0)), _utm(*place)
            to_utm = Transformer.from_crs(LON_LAT, crs, always_xy=True)
            origin = np.array([*to_utm.transform(*place), height])
            if topocentric or np.abs(origin - origin.round())[:2].max() > 1e-3:
                crs, axes = WGS84, local_axes(*place)
                origin = earth_fixed(place[0], place[1], np.array(height))
        for name, shot in sorted(part["shots"].items()):
            rotation = rotation_of(shot["rotation"])
            eye = -rotation.T @ finite(f"the translation of {name}", shot["translation"], (3,))
            lens = lenses[camera_key(shot["camera"])]
            yield PhotoPose(name, origin + eye @ axes, rotation @ axes, lens, crs)


def read_shots(collection: Json) -> Iterator[PhotoPose]:
    """A shot's `translation` is its eye here, in the UTM zone of the first.

    It has a focal length but no distortion. Early versions do not name its camera.
    """
    features = collection["features"]
    for feature in features:
        shot, crs = feature["properties"], _utm(*features[0]["geometry"]["coordinates"][:2])
        eye = finite(f"the translation of {shot['filename']}", shot["translation"], (3,))
        pose = PhotoPose(
            shot["filename"], eye, rotation_of(shot["rotation"]), shot.get("camera"), crs
        )
        sized = all(shot.get(key) for key in ("focal", "width", "height"))
        yield pose._replace(rough_lens=_lens(shot) if sized else None)


def _lens(keys: Mapping[str, Any]) -> Lens:
    """Lengths are shares of the longer side, and the principal point counts from the middle."""
    model, size = keys.get("projection_type", "perspective"), (keys["width"], keys["height"])
    if model in ("spherical", "equirectangular"):
        return Lens.panorama(size)
    if model not in (*_PINHOLES, *_FISHEYES):
        raise FarfieldError(f"the projection {model!r} is none of OpenCV's models")
    side = max(size)
    fx, fy = (side * keys[name if name in keys else "focal"] for name in ("focal_x", "focal_y"))
    cx, cy = (
        side * keys.get(f"c_{axis}", 0) + (n - 1) / 2 for axis, n in zip("xy", size, strict=True)
    )
    names = "k1 k2 k3 k4" if model in _FISHEYES else "k1 k2 p1 p2 k3"
    terms = [keys.get(name, 0) for name in names.split()]
    matrix = [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]
    return Lens.from_opencv(matrix, size, terms, fisheye=model in _FISHEYES)


def _utm(longitude: float, latitude: float) -> str:
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60}"
