"""Opens a built catalog for reading, and lists and checks its shards."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from html import escape
from pathlib import Path

from numpy.typing import ArrayLike
from pydantic import ValidationError

from farfield.aliases import Floats, Json, PathLike
from farfield.catalog.container import SHARD_NAME, Container, shard_file
from farfield.catalog.manifest import Bounds, Manifest
from farfield.catalog.packed import CATALOG, PackedRanges
from farfield.catalog.problems import quoted
from farfield.catalog.ranges import FolderRanges, Ranges
from farfield.catalog.remote import RemoteRanges, is_url, remote_catalog
from farfield.catalog.shard import Shard
from farfield.catalog.shard_folder import ShardFolder
from farfield.errors import CatalogError
from farfield.lazy import Lazy

_HEIGHT_AT: Lazy[Callable[..., Floats]] = Lazy("farfield.analysis.probe:height_at")


class MissingKindError(CatalogError):
    """A catalog is intact, but has a kind of representation that is not installed."""


class Scene:
    """A built catalog. Opening it reads only its manifest and the top of each tree."""

    def __init__(self, catalog: Container, shards: Ranges | None = None) -> None:
        self.pack = None
        if catalog.is_pack:
            self.pack, shards = catalog, PackedRanges(catalog)
            catalog = Container(shards, CATALOG)
        try:
            self.manifest = Manifest.model_validate(catalog.meta)
        except ValidationError as error:
            first = error.errors()[0]
            if first["type"] == "union_tag_invalid" and "representations" in first["loc"][:2]:
                raise MissingKindError(
                    f"{catalog.where}: uses the kind {quoted(first['ctx']['tag'])}, which is not "
                    "installed; a plug-in package or a newer Farfield may provide it"
                ) from error
            key = ".".join(map(str, first["loc"]))
            raise CatalogError(
                f"{catalog.where}: not a catalog that this Farfield reads ({key}: {first['msg']})"
            ) from error
        self.catalog = catalog
        folder = self.manifest.data_folder
        if Path(folder).name != folder:  # On Windows, `D:other.data` lies on another drive.
            raise catalog.damaged("its data_folder lies outside its own folder")
        if shards is None and isinstance(catalog.ranges, RemoteRanges):
            shards = catalog.ranges.below(folder)
        self.shards = shards or ShardFolder(self.path.parent / folder, catalog)
        entries = self.manifest.representations.values()
        if any(e.first_root + e.root_count > len(catalog.page.nodes) for e in entries):
            raise catalog.damaged("a root is out of range")

    @property
    def location(self) -> str:
        """The catalog's path or URL."""
        return self.catalog.where

    @property
    def path(self) -> Path:
        """The catalog's file; for a URL, just its name."""
        return Path(self.location.rpartition("/")[2] if is_url(self.location) else self.location)

    @property
    def name(self) -> str:
        return self.manifest.declaration.scene.name

    @property
    def crs(self) -> str:
        """The CRS of all coordinates, as an EPSG code or WKT."""
        return self.manifest.crs

    @property
    def bounds(self) -> Bounds:
        """The minimum x, y, z and the maximum x, y, z of what is drawn, overlays aside."""
        entries = [e for e in self.manifest.representations.values() if e.bounds]
        drawn = [e for e in entries if e.declaration.drawn] or entries
        drawn = [
            e for e in drawn if not e.declaration.drapes or e.declaration.shows == "marks"
        ] or drawn
        boxes = [e.bounds for e in drawn if e.bounds] or [(0.0,) * 6]
        x0, y0, z0, x1, y1, z1 = zip(*boxes, strict=True)
        return min(x0), min(y0), min(z0), max(x1), max(y1), max(z1)

    def info(self) -> Json:
        """What `farfield info --json` prints."""
        with closing(self.catalog.ranges):
            datasets = json.loads(self.catalog.array("provenance").tobytes())
        return {
            "name": self.name,
            "format_version": self.catalog.version,
            "crs": self.crs,
            "bounds": list(self.bounds),
            "recipe": self.manifest.recipe,
            "recipes": list(self.manifest.declaration.recipes),
            "datasets": datasets,
            "representations": {
                name: {
                    **entry.info,
                    "kind": entry.declaration.kind,
                    "nodes": entry.nodes,
                    "bytes": entry.bytes,
                    "bounds": entry.bounds and list(entry.bounds),
                    "warnings": entry.warnings,
                }
                for name, entry in self.manifest.representations.items()
            },
        }

    def height_at(
        self, x: ArrayLike, y: ArrayLike, *, on: str | Iterable[str] | None = None
    ) -> Floats:
        """The heights of the topmost surface at these places, or of the layers named by `on`.

        `x` and `y` are numbers, or arrays that broadcast. It gives NaN beside the data.
        """
        return _HEIGHT_AT.load()(self, x, y, on)

    def close(self) -> None:
        """Close open files."""
        self.shards.close()

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><td>{escape(name)}</td><td>{entry.declaration.kind}</td>"
            f"<td>{entry.nodes:,}</td><td>{entry.bytes / 1e6:,.1f}</td></tr>"
            for name, entry in self.manifest.representations.items()
        )
        west, south, low, east, north, high = self.bounds
        extent = f"{east - west:,.0f} x {north - south:,.0f} m, heights {low:,.0f} to {high:,.0f} m"
        head = "".join(f"<th>{title}</th>" for title in ("Representation", "Kind", "Nodes", "MB"))
        return (
            f"<p><b>{escape(self.name)}</b>: {extent}, in {escape(self.crs[:60])}</p>"
            f"<table><tr>{head}</tr>{rows}</table>"
        )

    def __repr__(self) -> str:
        names = ", ".join(self.manifest.representations)
        return f"<Scene {self.name!r} at {self.location}: {names}>"


def open_scene(path: PathLike, shards: Ranges | None = None) -> Scene:
    """Open a built catalog or a pack, by its path or its URL."""
    if is_url(path):
        return Scene(Container(*remote_catalog(str(path))))
    file = Path(path).absolute()
    with closing(FolderRanges(file.parent)) as ranges:  # Windows cannot replace an open file
        return Scene(Container(ranges, file.name), shards)


def shard_names(scene: Scene, representation: str) -> list[str]:
    """Every shard that a representation was built with, drawn or not."""
    with closing(scene.catalog.ranges):
        names = [n.decode("ascii", "replace") for n in scene.catalog.array(f"{representation}/all")]
    if not all(map(SHARD_NAME.fullmatch, names)):
        raise scene.catalog.damaged("a shard's name is malformed")
    return names


def all_shard_names(scene: Scene) -> list[str]:
    return sorted({n for key in scene.manifest.representations for n in shard_names(scene, key)})


def open_shard(scene: Scene, name: str) -> Shard:
    """A shard that a representation names in its `info` or in another shard's `meta`."""
    if not SHARD_NAME.fullmatch(name):
        raise scene.catalog.damaged("a shard's name is malformed")
    return Shard.open(scene.shards, name)


def faults(scene: Scene, *, deep: bool) -> Iterator[CatalogError]:
    """Each missing or damaged file. `deep` reads every byte, and not just the tables."""
    try:
        scene.catalog.check_every_byte()
        if scene.pack:
            (scene.pack.check_every_byte if deep else scene.pack.check_size)()
        names = all_shard_names(scene)
    except CatalogError as error:
        yield error
        return
    for name in names:
        try:
            shard = Container(scene.shards, shard_file(name))
            shard.check_size()
            shard.read_page()
            if deep:
                shard.check_every_byte()
        except CatalogError as error:
            yield error
