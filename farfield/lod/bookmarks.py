"""A scene's saved viewpoints, in a file beside its catalog."""

from pathlib import Path

from pydantic import Field

from farfield.aliases import Vector
from farfield.catalog.model import Model
from farfield.catalog.reading import read_model
from farfield.lod.camera import Camera


class Bookmark(Model):
    name: str
    eye: Vector
    target: Vector
    fov: float = Field(60.0, gt=0, lt=180)
    roll: float = 0.0

    @property
    def camera(self) -> Camera:
        return Camera(self.eye, self.target, self.fov, roll=self.roll)


class _BookmarkFile(Model):
    bookmarks: list[Bookmark]


def bookmarks_path(catalog: Path) -> Path:
    return catalog.with_suffix(".bookmarks.json")


def read_bookmarks(path: Path) -> list[Bookmark]:
    return read_model(path, _BookmarkFile).bookmarks if path.exists() else []
