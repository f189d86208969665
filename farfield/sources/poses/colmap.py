"""COLMAP's sparse models: `cameras` and `images`, as text or binary."""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.spatial.transform import Rotation

from farfield.errors import FarfieldError
from farfield.lod.lens import Lens, finite
from farfield.sources.poses.pose import PhotoPose
from farfield.text import decode

MODELS = {
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k1",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "fx fy cx cy k1 k2 k3 k4",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
    "FOV": "",
    "SIMPLE_RADIAL_FISHEYE": "f cx cy k1",
    "RADIAL_FISHEYE": "f cx cy k1 k2",
    "THIN_PRISM_FISHEYE": "",
}
"""In the order of their numbers. Those with no parameters here are none of OpenCV's."""
STEMS, SUFFIXES = ("images", "cameras", "points3d"), (".bin", ".txt")
_POINT_BYTES = 24


def is_model_file(path: Path) -> bool:
    """A table of poses may be called images.txt too, but it has no cameras.txt beside it."""
    if path.stem.lower() not in STEMS or path.suffix not in SUFFIXES:
        return False
    with path.open("rb") as file:
        titled = file.read(16).startswith((b"# Image list", b"# Camera list"))
    paired = all(path.with_stem(stem).exists() for stem in STEMS[:2])
    return path.suffix == ".bin" or titled or paired


def read_poses(path: Path) -> list[PhotoPose]:
    """From any file of a model."""
    lenses, images = read_lenses(path.with_stem("cameras")), path.with_stem("images")
    poses = []
    for numbers, camera, name in (_binary_images if path.suffix == ".bin" else _images)(images):
        if camera not in lenses:
            raise FarfieldError(f"{name} has the camera {camera}, which cameras{path.suffix} lacks")
        quaternion, shift = np.split(finite(f"the pose of {name}", numbers), [4])
        if abs(np.linalg.norm(quaternion) - 1) > 0.01:
            raise FarfieldError(f"{name}: {quaternion.tolist()} is no rotation's quaternion")
        rotation = Rotation.from_quat(np.roll(quaternion, -1)).as_matrix()
        poses.append(PhotoPose(name, -rotation.T @ shift, rotation, lenses[camera]))
    return sorted(poses, key=lambda pose: pose.name)


def read_lenses(path: Path) -> dict[str, Lens]:
    if path.suffix == ".bin":
        return dict(_binary_lenses(path))
    lenses = {}
    for number, line in _lines(path):
        try:
            if words := line.split():
                size = int(words[2]), int(words[3])
                lenses[words[0]] = _lens(words[1], size, [float(each) for each in words[4:]])
        except (ValueError, IndexError) as error:
            form = "CAMERA_ID MODEL WIDTH HEIGHT PARAMS"
            raise FarfieldError(f"line {number} of {path.name} is not {form}") from error
    return lenses


def _lens(model: str, size: tuple[int, int], values: Sequence[float]) -> Lens:
    names = _parameters(model)
    if len(values) != len(names):
        raise FarfieldError(f"a {model} camera has {len(names)} parameters, not {len(values)}")
    given = dict(zip(names, values, strict=True))
    fx, fy = (given.get(name, values[0]) for name in ("fx", "fy"))
    # COLMAP has the first pixel's centre at 0.5.
    matrix = np.array([[fx, 0, given["cx"] - 0.5], [0, fy, given["cy"] - 0.5], [0, 0, 1]])
    terms = list(values[names.index("cy") + 1 :])
    terms += [0.0] * (4 - len(terms))
    return Lens.from_opencv(matrix, size, terms, fisheye="FISHEYE" in model)


def _parameters(model: str) -> list[str]:
    if not MODELS.get(model):
        raise FarfieldError(
            f"the camera model {model} is none of OpenCV's; `colmap image_undistorter` gives one"
        )
    return MODELS[model].split()


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    lines = enumerate(decode(path.read_bytes()).splitlines(), 1)
    return ((number, line.strip()) for number, line in lines if not line.lstrip().startswith("#"))


def _images(path: Path) -> Iterator[tuple[Sequence[float], str, str]]:
    """The line of an image's points may be empty, or have been deleted."""
    for number, line in _lines(path):
        words = line.split(maxsplit=9)
        # Points come as X Y ID, and an image has ten words or a name among them.
        if not words or (len(every := line.split()) % 3 == 0 and _all_numbers(every[:12])):
            continue
        if len(words) < 10 or not _all_numbers(words[:9]):
            form = "IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME"
            raise FarfieldError(f"line {number} of {path.name} is not {form}")
        yield [float(each) for each in words[1:8]], words[8], words[9]


def _all_numbers(words: Sequence[str]) -> bool:
    try:
        np.array(words, np.float64)
    except ValueError:
        return False
    return True


def _binary_lenses(path: Path) -> Iterator[tuple[str, Lens]]:
    with path.open("rb") as file:
        for _ in range(*_take(file, "Q")):
            camera, number, width, height = _take(file, "IiQQ")
            model = dict(enumerate(MODELS)).get(number, f"number {number}")
            values = _take(file, f"{len(_parameters(model))}d")
            yield str(camera), _lens(model, (width, height), values)


def _binary_images(path: Path) -> Iterator[tuple[Sequence[float], str, str]]:
    with path.open("rb") as file:
        size = path.stat().st_size
        for _ in range(*_take(file, "Q")):
            _, *numbers, camera = _take(file, "I7dI")
            name = decode(b"".join(iter(lambda: _take(file, "c")[0], b"\0")))
            (points,) = _take(file, "Q")
            file.seek(min(file.tell() + _POINT_BYTES * points, size))
            yield numbers, str(camera), name


def _take(file: BinaryIO, form: str) -> tuple[Any, ...]:
    record = struct.Struct(f"<{form}")
    if len(data := file.read(record.size)) < record.size:
        raise FarfieldError(f"{Path(file.name).name} is cut short, or is not COLMAP's")
    return record.unpack(data)
