"""`farfield.read_cameras`: recognises a file of poses, and gives each photograph its camera."""

import csv
import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import yaml

from farfield.aliases import PathLike
from farfield.catalog.problems import advice
from farfield.catalog.scene import Scene
from farfield.errors import FarfieldError
from farfield.lod.camera import Camera
from farfield.lod.lens import Lens
from farfield.sources.crs import ELLIPSOIDAL, parse, vertical
from farfield.sources.geocentric import WGS84
from farfield.sources.geoids import key_of
from farfield.sources.placing.datums import built_datum
from farfield.sources.poses import colmap, opensfm, table
from farfield.sources.poses.intrinsics import read_lenses
from farfield.sources.poses.pose import PhotoPose, Placing
from farfield.text import decode

log = logging.getLogger("farfield")

_IN_A_PROJECT = (
    *(
        f"{folder}/images.{end}"
        for folder in (".", "0", "sparse", "sparse/0")
        for end in ("bin", "txt")
    ),
    *("reconstruction.json", "opensfm/reconstruction.json", "odm_report/shots.geojson"),
)


def read_cameras(
    path: PathLike,
    scene: Scene,
    *,
    intrinsics: PathLike | None = None,
    crs: str | None = None,
    fov: float = 60.0,
) -> dict[str, Camera]:
    """The cameras of a file of poses in the scene's CRS, by their photographs' names.

    It is COLMAP's, OpenSfM's or OpenDroneMap's, or their folder; or a table with omega, phi and
    kappa. A table's cameras take their lenses from the file `intrinsics`, or else have `fov`.
    `crs` is that of poses which state none: by default a .prj file's, or the scene's.
    """
    file, lenses = _in_folder(Path(path)), {}
    if file.suffix.lower() == ".geojson" and not intrinsics:
        near = (folder / "cameras.json" for folder in list(file.absolute().parents)[:2])
        intrinsics = next(filter(Path.is_file, near), None)
    if intrinsics:
        with _blaming(Path(intrinsics), "intrinsics"):
            if not (lenses := read_lenses(Path(intrinsics))):
                raise FarfieldError("it holds no camera")
    cameras: dict[str, Camera] = {}
    with _blaming(file, "poses"):
        if not crs and (beside := file.with_suffix(".prj")).exists():
            crs = decode(beside.read_bytes()).strip()
        placing = cache(partial(Placing, target=scene.crs))
        for pose in (poses := _poses(file, crs)):
            turned = pose.true_north and scene.manifest.place is not None
            if own := pose.crs or crs or (scene.crs if turned else None):
                pose = placing(str(own))(pose)
            if pose.name in cameras:
                raise FarfieldError(f"it lists {pose.name} twice")
            lens = _lens_of(pose, lenses)
            cameras[pose.name] = Camera._from_axes(pose.eye, pose.rotation, lens, fov)
        if not cameras:
            raise FarfieldError("it holds no pose")
        # OpenSfM's own frame says nothing of what its heights count from.
        if stated := crs if poses[0].crs in (None, WGS84) else poses[0].crs:
            _compare_datums(file, str(stated), scene)
    if not lenses and any(pose.rough_lens for pose in poses):
        log.warning("%s: there is no cameras.json beside it, so distortion is left out", file)
    elif not lenses and (named := next((p.lens for p in poses if isinstance(p.lens, str)), None)):
        log.warning(
            "%s: no intrinsics are given for %r, so it gets a field of view of %g°",
            file,
            named,
            fov,
        )
    return cameras


def _compare_datums(path: Path, crs: str, scene: Scene) -> None:
    own = ELLIPSOIDAL if parse(crs).is_geocentric else vertical(crs)
    if own and own.datum and (wanted := built_datum(scene)) and key_of(own) != wanted:
        message = "%s: its heights count from %s and the scene's from %s; they are not converted"
        log.warning(message, path, key_of(own), wanted)


def _in_folder(path: Path) -> Path:
    if not path.is_dir():
        return path
    if not (found := next((path / each for each in _IN_A_PROJECT if (path / each).exists()), None)):
        raise FarfieldError(f"{path}: it holds no images.bin, images.txt or reconstruction.json")
    return found


def _poses(path: Path, crs: str | None) -> list[PhotoPose]:
    if colmap.is_model_file(path):
        return colmap.read_poses(path)
    text = decode(path.read_bytes())
    if path.suffix.lower() not in (".json", ".geojson"):
        return list(table.read_poses(text, crs))
    if isinstance(content := json.loads(text), dict) and "features" in content:
        return list(opensfm.read_shots(content))
    parts = content if isinstance(content, list) else [content]
    return list(opensfm.read_poses(parts, topocentric="topocentric" in path.name))


def _lens_of(pose: PhotoPose, lenses: Mapping[str, Lens]) -> Lens | None:
    if len(lenses) == 1:
        return next(iter(lenses.values()))
    if isinstance(pose.lens, Lens):
        return pose.lens
    if lenses and (key := opensfm.camera_key(pose.lens or "")) not in lenses:
        wanted = f"the camera {pose.lens!r}" if pose.lens else "no `camera` column"
        raise FarfieldError(f"{pose.name} has {wanted}; of the intrinsics, {advice(key, lenses)}")
    return lenses[key] if lenses else pose.rough_lens


@contextmanager
def _blaming(path: Path, holding: str) -> Iterator[None]:
    try:
        yield
    except FarfieldError as error:
        raise FarfieldError(f"{path}: {error}") from error
    except OSError as error:
        raise FarfieldError(f"{error.filename or path}: {error.strerror or error}") from error
    except KeyError as error:
        raise FarfieldError(f"{path}: not a file of {holding}: {error} is missing") from error
    except (ValueError, TypeError, AttributeError, IndexError, csv.Error, yaml.YAMLError) as error:
        raise FarfieldError(f"{path}: not a file of {holding}: {error}") from error
