"""The pinned release of CesiumJS: its address, and a copy of it for use offline."""

import base64
import hashlib
import shutil
import subprocess
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath

from farfield.errors import FarfieldError
from farfield.folders import cache_folder

VERSION = "1.140.0"
_RELEASE = VERSION.removesuffix(".0")
URL = f"https://cesium.com/downloads/cesiumjs/releases/{_RELEASE}/Build/Cesium/"
_SHA512 = "3RvW0rvZWuXiS6regtNE5u9vt0uXohgpsRBIo6Qc922IIIamkitYiEdr4fg+u4qX4EoK9xS3BosCza7iPOExEQ=="
"""Of the npm package."""
_BUILD = ("Build", "Cesium")
_USED = ("Cesium.js", "Assets", "ThirdParty", "Workers", "LICENSE.md")
_BY_HAND = (
    f"download Cesium-{_RELEASE}.zip from https://github.com/CesiumGS/cesium/releases "
    "and name it with --cesium"
)


def fetched() -> Path:
    """The npm package, which is kept in the cache."""
    package = cache_folder() / "cesium" / f"cesium-{VERSION}.tgz"
    if package.is_file() and _is_intact(package):
        return package
    if not (npm := shutil.which("npm")):
        raise FarfieldError(
            f"--offline fetches CesiumJS with npm, which is not on PATH; {_BY_HAND}"
        )
    package.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=package.parent) as scratch:
        command = [npm, "pack", f"cesium@{VERSION}", "--ignore-scripts", "--loglevel=error"]
        done = subprocess.run(
            command, cwd=scratch, capture_output=True, text=True, errors="replace"
        )
        packed = Path(scratch, package.name)
        if done.returncode or not packed.is_file():
            cause = done.stderr.strip().partition("\n")[0]
            raise FarfieldError(f"npm could not fetch CesiumJS ({cause}); {_BY_HAND}")
        if not _is_intact(packed):
            raise FarfieldError(f"what npm fetched is not CesiumJS {VERSION}; {_BY_HAND}")
        return packed.replace(package)


def _is_intact(package: Path) -> bool:
    return base64.b64encode(hashlib.sha512(package.read_bytes()).digest()).decode() == _SHA512


def copy_cesium(source: Path, folder: Path) -> None:
    """From a release's ZIP, an npm package, or a folder with either unpacked or with its build."""
    try:
        for parts, content in _files(source):
            (target := folder.joinpath(*parts)).parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    except (tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
        raise FarfieldError(f"{source}: is no complete ZIP or npm package; {_BY_HAND}") from error
    script = folder / "Cesium.js"
    if not script.is_file():
        raise FarfieldError(f"{source}: has no Build/Cesium/Cesium.js; {_BY_HAND}")
    if f"Version {_RELEASE}".encode() not in script.read_bytes()[:1000]:
        raise FarfieldError(
            f"{source}: is not CesiumJS {_RELEASE}, which the page needs; {_BY_HAND}"
        )


def _files(source: Path) -> Iterator[tuple[tuple[str, ...], bytes]]:
    if not source.exists():
        raise FarfieldError(f"{source}: no such file or folder; {_BY_HAND}")
    if source.is_dir():
        build = source if (source / "Cesium.js").is_file() else source.joinpath(*_BUILD)
        for path in (*build.rglob("*"), source / "LICENSE.md"):
            parts = path.relative_to(build).parts if path.is_relative_to(build) else (path.name,)
            if path.is_file() and parts[0] in _USED:
                yield parts, path.read_bytes()
    elif zipfile.is_zipfile(source):
        with zipfile.ZipFile(source) as packed:
            for name in packed.namelist():
                if not name.endswith("/") and (parts := _place_of(name)):
                    yield parts, packed.read(name)
    else:
        with tarfile.open(source) as package:
            for member in package:
                parts = _place_of(member.name) if member.isfile() else ()
                if parts and (file := package.extractfile(member)):
                    yield parts, file.read()


def _place_of(member: str) -> tuple[str, ...]:
    """Where an archive's file goes in the copy; nothing if it is not used."""
    parts = PurePosixPath(member).parts
    if any(part == ".." or PureWindowsPath(part).name != part for part in parts):
        return ()
    for inner in (parts, parts[1:]):
        if inner == ("LICENSE.md",):
            return inner
        if inner[:2] == _BUILD and inner[2:] and inner[2] in _USED:
            return inner[2:]
    return ()
