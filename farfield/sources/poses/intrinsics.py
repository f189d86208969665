"""Files that hold cameras' intrinsics: OpenCV's, Orthority's, OpenSfM's and COLMAP's."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from farfield.errors import FarfieldError
from farfield.lod.lens import Lens
from farfield.sources.poses import colmap, opensfm
from farfield.text import decode

_TERMS = "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4", "tx", "ty"


def read_lenses(path: Path) -> dict[str, Lens]:
    """By `opensfm.camera_key`."""
    if path.suffix in colmap.SUFFIXES:
        return colmap.read_lenses(path)
    text = decode(path.read_bytes())
    if path.suffix.lower() == ".json":
        content = json.loads(text)
    else:
        content = yaml.safe_load(re.sub(r"^%YAML.*|!!opencv-matrix", "", text))
    if isinstance(content, list):
        return opensfm.read_lenses({k: v for part in content for k, v in part["cameras"].items()})
    if "camera_matrix" in content:
        return {"": _of_opencv(content)}
    if all("im_size" in keys for keys in content.values()):
        return {opensfm.camera_key(str(name)): _of_orthority(k) for name, k in content.items()}
    return opensfm.read_lenses(content)


def _of_opencv(keys: Mapping[str, Any]) -> Lens:
    """As its calibration sample writes it, and ROS."""
    matrix, terms = (
        each["data"] if isinstance(each := keys.get(name), dict) else each
        for name in ("camera_matrix", "distortion_coefficients")
    )
    size = keys["image_width"], keys["image_height"]
    fisheye = bool(keys.get("fisheye_model")) or keys.get("distortion_model") == "equidistant"
    return Lens.from_opencv(np.array(matrix).reshape(3, 3), size, terms, fisheye=fisheye)


def _of_orthority(keys: Mapping[str, Any]) -> Lens:
    """The focal length has the sensor's unit. Otherwise lengths are shares of the longer side."""
    size, model = np.array(keys["im_size"], np.float64), keys.get("type", "pinhole")
    if model not in ("pinhole", "brown", "opencv", "fisheye"):
        raise FarfieldError(f"the camera type {model!r} is none of OpenCV's models")
    sensor = np.array(keys.get("sensor_size") or size / size.max(), np.float64)
    fx, fy = np.array(keys["focal_len"], np.float64) * size / sensor
    cx, cy = (size - 1) / 2 + size.max() * np.array([keys.get("cx", 0), keys.get("cy", 0)], float)
    names = ("k1", "k2", "k3", "k4") if model == "fisheye" else _TERMS
    terms, matrix = [keys.get(name, 0) for name in names], [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]
    return Lens.from_opencv(matrix, size, terms, fisheye=model == "fisheye")
