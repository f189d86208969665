"""Walks a tileset, and lists the contents that together show it at its finest."""

import posixpath
from collections import Counter
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Json
from farfield.errors import FarfieldError
from farfield.sources.buildings.notes import Notes
from farfield.sources.models.gltf_data import entry, json_object
from farfield.sources.tiles3d import implicit
from farfield.sources.tiles3d.detection import GLTF_SUFFIXES, TILE_SUFFIXES
from farfield.sources.tiles3d.metadata import entity
from farfield.sources.tiles3d.stores import ABSOLUTE, TilesetStore
from farfield.sources.tiles3d.volumes import CutArea

MAX_TILES = 2_000_000
MAX_DEPTH = 200
MAX_USES = 10_000
"""Of one external tileset. A few files that each name the next twice would never end."""

MISSING = "tiles that are missing, left out"
_OUTSIDE = "tiles outside the tileset's folder (`tile_folder` widens it), left out"
_NOT_FOLLOWED = "tiles at absolute addresses that are not under a declared URL, left out"
_EXTENSIONS = {
    *("3DTILES_content_gltf", "3DTILES_implicit_tiling", "3DTILES_multiple_contents"),
    *("3DTILES_metadata", "3DTILES_bounding_volume_S2", "3DTILES_batch_table_hierarchy"),
    "3DTILES_draco_point_compression",
}


class TileContent(NamedTuple):
    name: str
    label: str
    """Unique in the tileset. The ids of its features start with it."""
    transform: Floats
    up: str
    """The axis of its glTF: "x", "y" or "z"."""
    volume: Json
    attributes: Json
    """The metadata of its tileset, its group, its tile and itself."""
    is_described: bool = False
    """Whether it has metadata of its own."""


class _Inherited(NamedTuple):
    files: tuple[str, ...] = ()
    """The tileset that the tile is in, after those that lead to it."""
    document: Json = {}  # noqa: RUF012
    schema: Json = {}  # noqa: RUF012
    attributes: Json = {}  # noqa: RUF012
    transform: Floats = np.eye(4)
    adds: bool = False
    up: str = "y"
    depth: int = 0


class Traversal:
    """A tile's content counts if its children add to it, or if nothing below replaces it."""

    def __init__(self, store: TilesetStore, area: CutArea) -> None:
        self._store, self._area = store, area
        self._visited, self._uses = 0, Counter[str]()
        self.contents: list[TileContent] = []
        self.named: set[str] = set()
        """The contents of all levels."""
        self.notes = Notes()
        if store.root.lower().endswith((*TILE_SUFFIXES, *GLTF_SUFFIXES)):
            self._take(store.root, _Inherited(), {}, {})
        else:
            self._tileset(store.root, _Inherited())

    def _tileset(self, name: str, above: _Inherited) -> bool:
        store = self._store
        if name.casefold() in map(str.casefold, above.files):
            cycle = " -> ".join([*above.files, name])
            raise FarfieldError(f"{store.label(name)}: the tileset is cyclic: {cycle:.400}")
        self._uses[name] += 1
        if self._uses[name] > MAX_USES:
            raise FarfieldError(f"{store.label(name)}: it is named more than {MAX_USES:,} times")
        if (content := store.read(name)) is None:
            self._note_missing(name)
            return False
        with store.blaming(name):
            document = json_object(content)
            asset = document.get("asset", {})
            if not str(version := asset.get("version", "1.0")).startswith(("0.", "1")):
                raise FarfieldError(f"{store.label(name)}: 3D Tiles {version!s:.20} is not read")
            for needed in document.get("extensionsRequired", []):
                if needed not in _EXTENSIONS:
                    raise FarfieldError(
                        f"{store.label(name)}: it needs the extension {needed:.80}, "
                        "which is not read"
                    )
            schema = document.get("schema") or above.schema
            if "schemaUri" in document:
                found = store.read(linked := store.resolve(name, document["schemaUri"]))
                self.notes.add("schemas that are missing", [linked] * (found is None))
                schema = {} if found is None else json_object(found)
            below = above._replace(
                files=(*above.files, name),
                document=document,
                schema=schema,
                attributes=above.attributes | entity(schema, document.get("metadata")),
                up=str(asset.get("gltfUpAxis", above.up)).lower(),
            )
            if below.up not in ("x", "y", "z"):
                raise ValueError(f"its `gltfUpAxis` is {below.up!r}")
            return self._tile(document["root"], below)

    def _tile(self, tile: Json, above: _Inherited) -> bool:
        """Whether it or a tile below shows anything, in the area or outside."""
        self._visited += 1
        if self._visited > MAX_TILES or above.depth > MAX_DEPTH:
            raise FarfieldError(
                f"{self._store.title}: it has more than {MAX_TILES:,} tiles or {MAX_DEPTH} levels; "
                "`bounds` reads a part of it"
            )
        here = above._replace(depth=above.depth + 1)
        if "transform" in tile:
            own = np.array(tile["transform"], np.float64).reshape(4, 4).T
            here = here._replace(transform=above.transform @ own)
            if not np.isfinite(here.transform).all():
                raise ValueError("a tile's `transform` is not finite")
        if "refine" in tile:
            here = here._replace(adds=tile["refine"].upper() == "ADD")
        volume = tile.get("boundingVolume", {})
        if not self._area.touches(volume, here.transform):
            return True
        children, contents = tile.get("children") or [], implicit.contents_of(tile)
        if implicit.tiling_of(tile) is not None:
            children, contents = self._implicit(tile, here).roots(), []
        shown = sum(self._tile(child, here) for child in children) > 0
        is_replaced = shown and not here.adds
        for content in contents:
            name = self._store.resolve(here.files[-1], implicit.uri_of(content))
            self.named.add(name)
            if self._is_tileset(name, is_replaced):
                shown |= self._tileset(name, here)
            elif not is_replaced:
                shown |= self._take(name, here, tile, content)
        return shown

    def _implicit(self, tile: Json, here: _Inherited) -> implicit.ImplicitTree:
        def wanted(volume: Json) -> bool:
            return self._area.touches(volume, here.transform)

        return implicit.ImplicitTree(
            self._store, here.files[-1], here.schema, tile, wanted, self._note_missing
        )

    def _is_tileset(self, name: str, is_replaced: bool) -> bool:
        """A file is opened only if its name does not tell, and it is needed either way."""
        if name.lower().endswith(".json"):
            return True
        if is_replaced or name.lower().endswith((*TILE_SUFFIXES, *GLTF_SUFFIXES)):
            return False
        content = self._store.read(name)
        if content is None or bytes(content[:64]).lstrip(b"\xef\xbb\xbf \t\r\n")[:1] != b"{":
            return False
        with self._store.blaming(name):
            return "root" in json_object(content)

    def _attributes(self, here: _Inherited, tile: Json, content: Json) -> Json:
        found = here.attributes
        group = None
        if "group" in content:
            group = entry(here.document.get("groups", []), content["group"], "groups")
        for stated in ({"metadata": group}, tile, content):
            own = stated.get(implicit.DECODED) or entity(here.schema, stated.get("metadata"))
            found = found | own if own else found
        return found

    def _take(self, name: str, here: _Inherited, tile: Json, content: Json) -> bool:
        if not self._store.has(name):
            self._note_missing(name)
            return False
        label = "tile" if name.startswith("data:") else posixpath.splitext(name)[0]
        self._uses[label] += 1
        label += f"~{self._uses[label]}" * (self._uses[label] > 1)
        found = TileContent(
            name,
            label,
            here.transform,
            here.up,
            tile.get("boundingVolume", {}),
            self._attributes(here, tile, content),
            "metadata" in content,
        )
        self.contents.append(found)
        return True

    def _note_missing(self, name: str) -> None:
        if name.startswith(f"{ABSOLUTE}/"):
            self.notes.add(_NOT_FOLLOWED, [name.removeprefix(ABSOLUTE)])
        else:
            self.notes.add(_OUTSIDE if name.startswith("../") else MISSING, [name])
