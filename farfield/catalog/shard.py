"""A handle to a published shard, which holds a subtree with its parts, or arrays."""

from dataclasses import dataclass, field
from functools import cached_property

from farfield.aliases import Array, Json, Rows
from farfield.catalog.container import Container, shard_file
from farfield.catalog.ranges import Ranges


@dataclass(frozen=True)
class Shard:
    """Small and cheap to pickle. The content is read on demand."""

    name: str
    """The hash of what it was made from."""
    digest: str
    """The hash of what it holds."""
    meta: Json = field(compare=False, repr=False)
    ranges: Ranges = field(compare=False, repr=False)

    @classmethod
    def open(cls, ranges: Ranges, name: str) -> "Shard":
        container = Container(ranges, shard_file(name))
        return cls(name, container.index["digest"], container.meta, ranges)

    @cached_property
    def container(self) -> Container:
        return Container(self.ranges, shard_file(self.name))

    @property
    def nodes(self) -> Rows:
        return self.container.page.nodes

    @property
    def parts(self) -> Rows:
        return self.container.page.parts

    @property
    def links(self) -> tuple[str, ...]:
        return self.container.page.links

    def part(self, index: int) -> bytes:
        return self.container.part(index)

    def array(self, name: str) -> Array:
        return self.container.array(name)

    def __reduce__(self) -> tuple[type, tuple[str, str, Json, Ranges]]:
        return Shard, (self.name, self.digest, self.meta, self.ranges)
