"""The places that a layer wants named."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

from farfield.aliases import Floats, Mask
from farfield.catalog.layout import LabelStyle


@dataclass(frozen=True, eq=False)
class Anchors:
    """A layer gives the same object for as long as its labels stay the same."""

    texts: Sequence[str]
    positions: Floats
    """In the scene's CRS, shaped (n, 3). Where z is NaN, the label lies on what is drawn there."""
    priorities: Floats
    """The higher wins; then the earlier."""
    centred: Mask
    """True for areas and lines, whose names stand on the place and not beside it."""
    style: LabelStyle
    clearance: float = 0.0
    """The radius of the layer's own markers, which names keep off. Pixels up to 1280 x 720."""
    summits: bool = False
    """Whether those are triangles, whose names stand above them where they can."""

    def only(self, kept: Mask) -> "Anchors":
        return replace(
            self,
            texts=list(compress(self.texts, kept.tolist())),
            positions=self.positions[kept],
            priorities=self.priorities[kept],
            centred=self.centred[kept],
        )
