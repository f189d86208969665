"""Notices that a catalog has been built again, and carries the user's options over to it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from farfield.catalog.remote import is_url
from farfield.catalog.scene import Scene
from farfield.errors import DeviceError, FarfieldError
from farfield.viewer.options import ViewerOptions, label_of
from farfield.viewer.viewport import Viewport


class CatalogWatcher:
    """Polls a catalog's file. A build publishes by renaming, so a changed file is also whole."""

    def __init__(self, location: str) -> None:
        self._path = None if is_url(location) else Path(location)
        self._seen = self._stamp()

    def changed(self) -> bool:
        if (stamp := self._stamp()) in (None, self._seen):
            return False
        self._seen = stamp
        return True

    def _stamp(self) -> tuple[int, ...] | None:
        if self._path:
            with suppress(OSError):
                status = self._path.stat()
                return status.st_ino, status.st_mtime_ns, status.st_size
        return None


def portable_options(choices: ViewerOptions, old: Scene, new: Scene) -> ViewerOptions:
    """The options that any scene allows. New layers are shown, and a declared sun follows."""
    settings, names = choices.settings, new.manifest.representations.keys()
    if settings.layers is not None:
        switched_off = old.manifest.representations.keys() - settings.layers
        settings = replace(settings, layers=frozenset(names - switched_off))
    if settings.sun == old.manifest.declaration.scene.sun or new.manifest.place is None:
        settings = replace(settings, sun=new.manifest.declaration.scene.sun)
    if new.crs != old.crs:
        settings = replace(settings, clip=None)
    return ViewerOptions(settings, choices.memory, choices.device)


def carry_over(
    viewport: Viewport, kept: ViewerOptions, wanted: ViewerOptions
) -> tuple[ViewerOptions, list[str]]:
    """Add each wanted option that the new scene allows. Also returns why others were dropped."""
    dropped: list[str] = []

    def attempt(candidate: ViewerOptions) -> ViewerOptions:
        try:
            viewport.choose(candidate)
        except DeviceError:
            raise
        except FarfieldError as error:
            dropped.append(str(error))
            return kept
        return candidate

    kept = attempt(replace(kept, semantics=wanted.semantics))
    for key, value in wanted.look.items():
        kept = attempt(replace(kept, look={**kept.look, key: value}))
    kept = attempt(replace(kept, highlight=tuple(map(label_of, wanted.highlight))))
    kept = attempt(replace(kept, hide=tuple(map(label_of, wanted.hide))))
    viewport.choose(kept)
    return kept, dropped
