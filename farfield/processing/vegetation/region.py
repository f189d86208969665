"""Builds one region's shard: its tiles, from the canopy layer down to cells of single plants."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from farfield.aliases import Array, Bytes, Floats, Floats32, Ints
from farfield.catalog.store import ShardWriter
from farfield.catalog.vegetation import slices
from farfield.catalog.vegetation.plots import PLANT, Plot, plants_of, vary
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task
from farfield.processing.vegetation import canopy
from farfield.processing.vegetation.block import BLOCK_CELLS, PlantBlock
from farfield.processing.vegetation.canopy import Canopy
from farfield.processing.vegetation.inputs import (
    LISTED,
    GroundRaster,
    RegionInputs,
    power_of_two_below,
)
from farfield.processing.vegetation.species import UNDERSTOREY, SpeciesTable, mixes_of
from farfield.processing.vegetation.tiles import PlantTile, canopy_over, rows_of, write_tree
from farfield.sources.boxes import grown
from farfield.sources.plants.tree_detection import MARGIN, read_trees
from farfield.sources.raster import mosaic

REGION_LEVEL = 11
_TURF = 0.1
"""Metres that the ground may be drawn above its heights, nearby."""


@dataclass
class _RegionBuilder:
    writer: ShardWriter
    inputs: RegionInputs
    species: SpeciesTable
    scatter_table: Array
    sprites: slices.ModelSprites
    cell_side: int
    counts: Counter[str] = field(default_factory=Counter)
    register: Array = field(default_factory=lambda: np.empty(0, LISTED))

    def above_blocks(self, cell: QuadCell) -> tuple[PlantTile, Canopy] | None:
        if cell.side == self.cell_side * BLOCK_CELLS:
            return self.block(cell)
        found = {part: made for part in cell.quarters() if (made := self.above_blocks(part))}
        if not found:
            return None
        seen = canopy.joined({(part.x, part.y): made[1] for part, made in found.items()})
        return canopy_over(self.writer, cell, seen, [made[0] for made in found.values()]), seen

    def block(self, cell: QuadCell) -> tuple[PlantTile, Canopy] | None:
        zones = self.inputs.zones(cell.box)
        listed = np.concatenate([_within(self.register, cell), self.canopy_trees(cell)])
        if not (zones.any() or len(listed)):
            return None
        ground = self.inputs.ground.over(cell.box, self.inputs.ground.step if zones.any() else 4)
        plants = self.standing(listed, cell)
        if zones.any() and np.isnan(ground).any():
            zones = _on_known_ground(zones, ground)
        if len(plants) and np.isnan(ground).all():
            ground[:] = plants["z"].mean()
        if not (zones.any() or len(plants)):
            return None
        plot = Plot(
            west=cell.x * BLOCK_CELLS,
            south=cell.y * BLOCK_CELLS,
            cell=self.cell_side,
            cells=BLOCK_CELLS,
            seed=self.inputs.dataset.seed,
            ground=canopy.filled(ground),
            zones=np.ascontiguousarray(zones),
            scatter_table=self.scatter_table[
                np.bincount(zones.ravel(), minlength=256)[self.scatter_table["zone"]] > 0
            ],
            listed=plants,
        )
        if not len(plants := plants_of(plot)):
            return None
        self.counts["plants"] += len(plants)
        block = PlantBlock(self.writer, cell, plot)
        block.measure(plants, self.sprites)
        seen = canopy.render_top_down(plants, self.sprites, cell.side, plot.ground)
        if block.is_leaf(cell):
            return block.tile(cell), seen
        return canopy_over(self.writer, cell, seen, block.children(cell)), seen

    def canopy_trees(self, cell: QuadCell) -> Array:
        dataset = self.inputs.dataset
        if not (sources := mosaic.touching(self.inputs.canopy, grown(cell.box, MARGIN))):
            return np.empty(0, LISTED)
        step = power_of_two_below(mosaic.resolution_of(sources) * 1.01, 1, 4)
        trees = read_trees(dataset, sources, cell.box, step)
        listed = np.zeros(len(trees.xy), LISTED)
        listed["xy"], listed["height"], listed["crown"] = trees
        mix = mixes_of(dataset)[0][1]
        picks = np.random.default_rng([dataset.seed, cell.x % 2**32, cell.y % 2**32])
        forms, is_low = self.species.forms, trees.heights < UNDERSTOREY
        for low in (False, True):  # A tall top is no shrub, unless the mix has nothing else.
            storey = [name for name in mix if (forms[name].height < UNDERSTOREY) == low] or [*mix]
            shares = np.array([mix[name] for name in storey])
            listed["model"][is_low == low] = picks.choice(
                [forms[name].model for name in storey],
                np.count_nonzero(is_low == low),
                p=shares / shares.sum(),
            )
        if not dataset.mix:
            listed["model"][is_low] = forms["shrub"].model
        return listed[~self.inputs.buildings.contain(trees.xy)]

    def standing(self, listed: Array, cell: QuadCell) -> Array:
        """The listed plants that have ground to stand on, as `PLANT` rows."""
        plants = np.zeros(len(listed), PLANT)
        local = np.floor((listed["xy"] - cell.box[:2]) * 256) / 256
        plants["x"], plants["y"] = local.T
        plants["z"] = self.inputs.ground.under(*listed["xy"].T)
        for key in ("height", "crown", "model"):
            plants[key] = listed[key]
        keys = np.rint(listed["xy"] * 16).astype(np.int64) @ (1, 1_000_003)
        vary(plants, keys + self.inputs.dataset.seed)
        self.counts["off the terrain"] += int(np.isnan(plants["z"]).sum())
        return np.asarray(plants[np.isfinite(plants["z"])])

    def keep_register(self) -> None:
        """Store the register's plants with their records, for picking."""
        register = self.inputs.register
        built_over = self.inputs.buildings.contain(register["xy"])
        self.counts["inside buildings"] += int(built_over.sum())
        self.register = register[~built_over]
        z = self.inputs.ground.under(*register["xy"].T)
        kept = np.flatnonzero(np.isfinite(z) & ~built_over)
        shapes = self.sprites.shapes[register["model"]]
        reach = register["crown"] * shapes["reach"] / shapes["crown"]
        table = np.column_stack([register["xy"], z, register["height"], reach, shapes["waist"]])
        table, rows = _clear_of_ground(table[kept], self.inputs.ground)
        records = b"\n".join(self.inputs.records[row] for row in kept[rows].tolist())
        self.writer.add_array("register", table)
        self.writer.add_array("records", np.frombuffer(records, np.uint8))


def _clear_of_ground(table: Floats, ground: GroundRaster) -> tuple[Floats, Ints]:
    """Lift the plants' pick shapes above the ground, so that picking the ground misses them.

    Where that bares much of a stem, it gets a shape of its own. Also returns each shape's plant.
    """
    x, y, z, height, reach, waist = table.T
    turns = np.arange(8)[:, None] * np.pi / 4
    around = ground.at(x + reach * np.cos(turns), y + reach * np.sin(turns))
    lift = np.minimum(np.fmax.reduce(around - z, initial=0) + _TURF, 0.8 * waist * height)
    rest = height - lift
    crowns = np.column_stack([x, y, z + lift, rest, reach, (waist * height - lift) / rest])
    stems = np.column_stack([x, y, z + _TURF, 2 * lift, 0.1 * reach, np.full(len(x), 0.5)])
    bared = np.flatnonzero(lift > 3 * _TURF)
    return np.concatenate([crowns, stems[bared]]), np.concatenate([np.arange(len(x)), bared])


def _within(listed: Array, cell: QuadCell) -> Array:
    return np.asarray(listed[(listed["xy"] // cell.side == (cell.x, cell.y)).all(axis=1)])


def _on_known_ground(zones: Bytes, ground: Floats32) -> Bytes:
    known = np.isfinite(ground[:-1, :-1] + ground[1:, :-1] + ground[:-1, 1:] + ground[1:, 1:])
    side = max(len(zones), len(known))
    first, second = (np.kron(g, np.ones((side // len(g),) * 2, np.uint8)) for g in (zones, known))
    return np.asarray(first * second, np.uint8)


@task("vegetation.region.build_region")
def build_region(
    writer: ShardWriter,
    cell: QuadCell,
    inputs: RegionInputs,
    species: SpeciesTable,
    scatter_table: Array,
) -> None:
    # Slices stand closer together for low plants.
    only_low = len(scatter_table) and not (inputs.canopy or len(inputs.register))
    only_low = only_low and scatter_table["height"].max() < 2 * UNDERSTOREY
    cell_side = 32 if only_low else 64
    region = _RegionBuilder(writer, inputs, species, scatter_table, species.sprites(), cell_side)
    if len(inputs.register):
        region.keep_register()
    if made := region.above_blocks(cell):
        write_tree(writer, rows_of(made[0]), cell, made[1])
    writer.meta["counts"] = dict(region.counts)
