"""What a scene's pools, node table and staging need of the memory budget."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from farfield.catalog.container import Page
from farfield.catalog.manifest import PoolTotal
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.lod.table import PART_BYTES, ROW_BYTES, subpage
from farfield.render.pools import BudgetClaim, demands, largest_part
from farfield.render.render_pass import Pass
from farfield.render.settings import amount_text
from farfield.render.uploads import staging_bytes
from farfield.vk.device import Device

MEBIBYTE = 1 << 20
NOTHING = PoolTotal(parts=0, bytes=0, largest=0)
PARTS_FOR_A_NODE = 3
TABLE_ROW_BYTES = ROW_BYTES + PARTS_FOR_A_NODE * PART_BYTES
# Drivers pad images; this much of the budget is left for that.
PADDING = 0.02


class BudgetError(UsageError):
    """The budget does not hold the render targets and the coarsest picture."""

    def __init__(self, budget: int, least: int) -> None:
        super().__init__(budget, least)
        self.budget, self.least = budget, least

    def __str__(self) -> str:
        return (
            f"the memory budget of {amount_text(self.budget)} is too small: this scene needs at "
            f"least {-(-self.least // MEBIBYTE)}M at this size"
        )


@dataclass(frozen=True)
class Needs:
    batch_bytes: int
    """Of the parts that are loaded at a time."""
    largest_part: int
    claims: list[BudgetClaim]
    """The table's, then those of each pass's pools."""

    @classmethod
    def of(cls, scene: Scene, device: Device, passes: Sequence[Pass[Any]], budget: int) -> Self:
        largest, claims = 0, [_table_demand(passes)]
        for each in passes:
            totals = [(spec, each.entry.pools.get(spec.name, NOTHING)) for spec in each.pools]
            largest = max([largest, *(largest_part(*pair) for pair in totals)])
            own = demands(device, totals, roots_of(scene, each).parts)
            claims += [claim._replace(weight=claim.weight * each.weight) for claim in own]
        return cls(min(max(budget // 128, 1 << 18), 1 << 22), largest, claims)

    @property
    def decoding_bytes(self) -> int:
        return self.batch_bytes + self.largest_part

    def least_budget(self, taken: int) -> int:
        """The smallest budget that holds these needs and `taken` other bytes."""
        loading = staging_bytes(self.batch_bytes, self.largest_part) + self.decoding_bytes
        return int((taken + loading + sum(claim.least for claim in self.claims)) / (1 - PADDING))


def roots_of(scene: Scene, layer: Pass[Any]) -> Page:
    count = layer.entry.root_count if layer.declaration.drawn else 0
    return subpage(scene.catalog.page, layer.entry.first_root, count)


def _table_demand(passes: Sequence[Pass[Any]]) -> BudgetClaim:
    entries = [each.entry for each in passes if each.declaration.drawn]
    parts = sum(pool.parts for entry in entries for pool in entry.pools.values())
    # Copies of shards' roots and borrowed parts take rows too.
    everything = 3 * (sum(entry.nodes for entry in entries) + parts // PARTS_FOR_A_NODE) + 256
    few_pages = sum(2 * entry.largest_page + 12 * entry.root_count for entry in entries) + 256
    least, most = few_pages * TABLE_ROW_BYTES, max(everything, few_pages) * TABLE_ROW_BYTES
    return BudgetClaim(least, most, 0.25 * len(entries) or 1)
