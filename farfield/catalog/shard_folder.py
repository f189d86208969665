"""The shards of an open local catalog, which a rebuild and `gc` may remove meanwhile."""

from pathlib import Path
from typing import Any

from farfield.catalog.container import Container
from farfield.catalog.ranges import FolderRanges
from farfield.errors import CatalogError


class ShardFolder(FolderRanges):
    """Says why a shard is missing, and what to do about it."""

    def __init__(self, folder: Path, catalog: Container) -> None:
        super().__init__(folder)
        self._catalog = catalog

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return ShardFolder, (self.folder, self._catalog)

    def read(self, name: str, offset: int, size: int) -> bytes:
        try:
            return super().read(name, offset, size)
        except CatalogError as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                raise
            catalog = self._catalog
            if not Path(catalog.where).exists():
                cause = "was moved or removed after it was opened; open it again where it is"
                raise CatalogError(f"{catalog.where} {cause}") from error
            if catalog.is_replaced():
                raise CatalogError(
                    f"{catalog.where}: the scene was rebuilt after it was opened, and its old "
                    "shards were removed; open it again"
                ) from error
            raise CatalogError(f"{error}. `farfield build` mends it.") from error
