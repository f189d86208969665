"""The cells of the scene's quadtree. A cell of level n is 2**n metres wide."""

from dataclasses import dataclass

from farfield.aliases import Box


@dataclass(frozen=True, order=True)
class QuadCell:
    level: int
    x: int
    y: int

    @property
    def side(self) -> int:
        return 1 << self.level

    @property
    def box(self) -> Box:
        side = self.side
        return self.x * side, self.y * side, (self.x + 1) * side, (self.y + 1) * side

    @property
    def parent(self) -> "QuadCell":
        return QuadCell(self.level + 1, self.x >> 1, self.y >> 1)

    def quarters(self) -> list["QuadCell"]:
        return [QuadCell(self.level - 1, 2 * self.x + i % 2, 2 * self.y + i // 2) for i in range(4)]
