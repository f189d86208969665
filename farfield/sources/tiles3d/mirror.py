"""Copies the files that are needed of a tileset on a server into the cache."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources.extracts.cache import CONNECTIONS, Extract, cached, file_name
from farfield.sources.extracts.origin import MissingFileError, Origin
from farfield.sources.models.gltf_data import file_content
from farfield.sources.tiles3d.stores import TilesetStore
from farfield.sources.tiles3d.tileset import Tileset, TilesetOptions

_VERSION = 2


class _MirrorStore(TilesetStore):
    """Fetches a file when it is first asked for."""

    def __init__(self, origin: Origin, folder: Path) -> None:
        self.root = file_name(origin)
        super().__init__(folder / self.root)
        self.title, self._folder = str(origin), folder.resolve()
        self._origins: dict[str, Origin] = {self.root: origin}
        self._fetched: dict[str, bool] = {}
        self._queries: dict[str, str] = {}
        self.defers = True
        """Whether a file that is not yet read counts as present, to be fetched with others."""

    def resolve(self, base: str, uri: str) -> str:
        name = super().resolve(base, uri)
        query = "" if name.startswith("data:") else urlsplit(uri).query
        if query and name != self.root and self._queries.setdefault(name, query) != query:
            raise FarfieldError(
                f"{self.label(name)}: tiles that only a query tells apart are not read"
            )
        if name not in self._origins and not name.startswith("data:"):
            with suppress(FarfieldError, OSError, ValueError):  # It then counts as left out.
                if (self._folder / name).resolve().is_relative_to(self._folder):
                    linking = self._origins.get(base, self._origins[self.root])
                    self._origins[name] = linking.linked(uri)
        return name

    def fetch(self, name: str) -> bool:
        if name in self._origins and name not in self._fetched:
            try:
                content = self._origins[name].whole()
            except MissingFileError:
                if name == self.root:
                    raise
                self._fetched[name] = False
            else:
                (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
                (self._folder / name).write_bytes(content)
                self._fetched[name] = True
        return self._fetched.get(name, False)

    def read(self, name: str) -> memoryview | None:
        return super().read(name) if name.startswith("data:") or self.fetch(name) else None

    def _has(self, name: str) -> bool:
        return name in self._origins if self.defers else self.fetch(name)

    def _stored(self, name: str) -> memoryview:
        return file_content(self._folder / name)


def extract(dataset: Dataset, origin: Origin) -> Extract:
    """Datasets of several kinds share one copy."""
    options = TilesetOptions.of(dataset)._replace(folder=".", up=None)

    def write(folder: Path) -> Extract:
        # `init` names a tileset after its folder.
        above = re.sub(r"[^\w-]", "_", str(origin).partition("?")[0].split("/")[-2])[:60]
        store = _MirrorStore(origin, folder / above)
        store.fetch(store.root)
        names = {tile.name for tile in Tileset(store, options).contents}
        if options.area and not names:
            return Extract(None)
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            list(pool.map(store.fetch, names))
        # A second walk fetches what stands in for missing tiles, and what contents link to.
        store.defers = False
        Tileset(store, options).inventory  # noqa: B018
        return Extract(store.path)

    return cached(origin, (_VERSION, options.area), write)
