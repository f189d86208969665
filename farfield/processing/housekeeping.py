"""Removes unused shards (`gc`), and joins a catalog and its shards in one file (`pack`)."""

from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path

from farfield.aliases import PathLike
from farfield.atomic import TEMPORARY_SUFFIX, clear_partials
from farfield.catalog.container import CHUNK, SHARD_NAME, Container, shard_file, stored_version
from farfield.catalog.packed import CATALOG
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.scene import Scene, all_shard_names, open_scene
from farfield.catalog.store import publish_pack
from farfield.errors import FarfieldError, UsageError
from farfield.processing.data_folder import exclusive


@dataclass(frozen=True)
class GarbageReport:
    shards: int
    bytes: int


def collect_garbage(catalog: PathLike, *, dry_run: bool = False) -> GarbageReport:
    """Remove the shards of a catalog's data folder that no catalog beside it refers to."""
    scene = open_scene(catalog)
    if not Path(catalog).exists():
        raise UsageError(f"{scene.location}: only a local catalog can be collected")
    folder = scene.path.parent / scene.manifest.data_folder
    if scene.pack or not folder.is_dir():
        return GarbageReport(0, 0)
    try:
        with nullcontext() if dry_run else exclusive(folder):
            needed = _needed(scene.path, folder)
            shards = (path for path in folder.glob("*.h5") if SHARD_NAME.fullmatch(path.stem))
            unused = [path for path in shards if path.stem not in needed and stored_version(path)]
            size = sum(path.stat().st_size for path in unused)
            for path in () if dry_run else unused:
                path.unlink()
    except OSError as error:
        raise FarfieldError(f"{error.filename or folder}: {error.strerror or error}") from error
    return GarbageReport(len(unused), size)


def pack(catalog: Scene | PathLike, output: PathLike) -> Scene:
    """Write a catalog and its shards as one HDF5 file, and open that."""
    scene = catalog if isinstance(catalog, Scene) else open_scene(catalog)
    target = Path(output)
    if target.exists() and not _is_pack(target):
        raise UsageError(f"{target} exists and is not a pack; name another output")
    files = {CATALOG: scene.catalog}
    files |= {f: Container(scene.shards, f) for f in map(shard_file, all_shard_names(scene))}
    clear_partials(target)
    try:
        publish_pack(target, {name: (file.size, _chunks(file)) for name, file in files.items()})
    finally:
        scene.close()
    return open_scene(target)


def _is_pack(path: Path) -> bool:
    """True even for a pack whose members are damaged."""
    with closing(FolderRanges(path.parent)) as ranges:
        return stored_version(path) is not None and Container(ranges, path.name).is_pack


def _needed(catalog: Path, folder: Path) -> set[str]:
    """The shards that any catalog names in this folder: a backup copy shares it."""
    needed: set[str] = set()
    beside = (p for p in catalog.parent.iterdir() if p.is_file() and p.suffix != TEMPORARY_SUFFIX)
    for path in {catalog, *filter(stored_version, beside)}:
        other = open_scene(path)
        if other.manifest.data_folder == folder.name and not other.pack:
            needed.update(all_shard_names(other))
    return needed


def _chunks(file: Container) -> Iterator[bytes]:
    file.check_every_byte()
    for offset in range(0, file.size, CHUNK):
        yield file.ranges.read(file.file, offset, CHUNK)
