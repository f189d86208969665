"""What a scene's keys keep out of its pictures, and so out of its exports."""

from collections.abc import Collection, Iterator, Mapping
from typing import Protocol

from farfield.aliases import Array, Floats, Mask
from farfield.catalog.scene import Scene
from farfield.catalog.traversal import Node
from farfield.kinds import kind_of


class Omissions(Protocol):
    """What one representation takes out of the others."""

    @property
    def layers(self) -> Collection[str]:
        """The layers that are left out whole."""

    def reach(self, layer: str, node: Node) -> bool:
        """Whether anything may be taken out of a node."""

    def of_triangles(self, layer: str, corners: Floats, ids: Array, buildings: Array) -> Mask:
        """Marks the triangles to leave out, given each one's building by id and by number."""

    def of_points(self, layer: str, positions: Floats) -> Mask: ...

    def floors(self, layer: str) -> Floats:
        """The corners of triangles that close what is taken out of a layer."""

    def notes(self, exported: Collection[str]) -> Iterator[str]:
        """What was left out."""

    def warnings(self, exported: Collection[str]) -> Iterator[str]:
        """What a picture hides, but the export still holds."""


def omissions_of(scene: Scene) -> list[Omissions]:
    return [
        hook.load()(scene, name)
        for name, entry in scene.manifest.representations.items()
        if (hook := kind_of(entry.declaration).export_omissions)
    ]


def ignored_looks(
    scene: Scene, exported: Collection[str], followed: Mapping[str, Collection[str]]
) -> Iterator[str]:
    """A note for each key that is set to change the picture, and that this export ignores."""
    for name, entry in scene.manifest.representations.items():
        keys = entry.declaration
        if name in exported or not keys.drawn:
            for key in sorted(
                keys.look_keys() - {*kind_of(keys).exported_looks, *followed.get(name, ())}
            ):
                if (value := getattr(keys, key)) and value != type(keys).model_fields[key].default:
                    yield f"`{name}.{key}` is for pictures, and is not followed"
