"""The build stage of `vegetation`: a shard for each model and each region, and the canopy above."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import shapely

from farfield.aliases import Array, Box
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.plants import TALLEST, Plants
from farfield.catalog.nodes import cells_covering
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.terrain.model import Terrain
from farfield.catalog.vegetation.model import Vegetation
from farfield.catalog.vegetation.plots import SCATTER_RULE
from farfield.errors import FarfieldError
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task, task
from farfield.processing.vegetation.inputs import LISTED, GroundRaster, PolygonSet, RegionInputs
from farfield.processing.vegetation.region import REGION_LEVEL, build_region
from farfield.processing.vegetation.species import (
    SpeciesTable,
    bake_species,
    known_species,
    scatter_rules,
    used_species,
)
from farfield.processing.vegetation.tiles import join_tiles
from farfield.sources import boxes
from farfield.sources.buildings import reader
from farfield.sources.buildings.polygons import polygons_of
from farfield.sources.plants.land_cover import Shapes, read_polygons
from farfield.sources.plants.reader import PlantSourceForm, form_of
from farfield.sources.plants.register import PlantRegister, read_register
from farfield.sources.plants.tree_detection import MARGIN
from farfield.sources.raster import mosaic
from farfield.sources.survey import Source

_MAX_ROOTS = 4


def build(stage: Stage[Vegetation]) -> StageResult:
    declared = stage.declaration
    dataset = stage.dataset(declared.plants, Plants)
    files: dict[PlantSourceForm, list[Source]] = defaultdict(list)
    for source in stage.sources(declared.plants):
        files[form_of(source)].append(source)
    registers = [read_register(dataset, source) for source in files["register"]]
    warnings = [warning for register in registers for warning in register.warnings]
    names = Counter(name for register in registers for name in register.species)
    meant = {name: known_species(dataset, name) for name in names}
    species = {name: known or dataset.default for name, known in meant.items()}

    scattered = bool(files["polygons"] or files["land cover"])
    used = used_species(dataset, [form for form in files if files[form]], names)
    table = bake_species(stage, dataset, used, warnings)
    scatter_table = scatter_rules(dataset, table) if scattered else np.empty(0, SCATTER_RULE)

    listed = _listed(registers, species, table)
    by_cell = _split_into_regions(stage, dataset, files, registers, listed, warnings)
    tasks = [
        Task(build_region, cell, inputs, table, scatter_table) for cell, inputs in by_cell.items()
    ]
    regions = stage.run("regions", tasks)
    counts = sum((Counter(shard.meta["counts"]) for shard in regions), Counter[str]())
    counts["off the terrain"] += names.total() - sum(len(r.register) for r in by_cell.values())
    if not (plants := counts.pop("plants", 0)):
        causes = "".join(f"; {count:,} are {cause}" for cause, count in counts.items() if count)
        raise FarfieldError(
            f"{stage.sources(declared.plants)[0].path}: no plant grows on {declared.terrain!r}"
            f"{causes or '; do the two overlap, and do `zones` and `min_height` fit the values?'}"
        )
    warnings += [f"{n:,} plants are {cause} and are left out" for cause, n in counts.items() if n]
    regions = [shard for shard in regions if "cell" in shard.meta]
    unknown = [name for name, _ in names.most_common() if name and not meant[name]]
    info = {
        "plants": plants,
        "models": [shard.name for shard in table.models],
        "unknown_species": unknown[:20],
        "registers": _register_index(stage, regions),
    }
    return StageResult([(shard, 0) for shard in _canopy_levels(stage, regions)], info, warnings)


def _listed(
    registers: Sequence[PlantRegister], species: dict[str, str], table: SpeciesTable
) -> Array:
    """The registers' plants, each with its missing sizes in its species' proportions."""
    pieces = [np.empty(0, LISTED)]
    for register in registers:
        forms = np.array([table.forms[species[name]] for name in register.species]).reshape(-1, 3)
        model, height, crown = forms.T
        growth = np.random.default_rng(0).uniform(0.8, 1.1, len(forms))
        growth = np.where(np.isnan(register.crowns), growth, register.crowns / crown)
        growth = np.where(np.isnan(register.heights), growth, register.heights / height)
        listed = np.zeros(len(forms), LISTED)
        listed["xy"], listed["model"] = register.xy, model
        listed["height"] = np.minimum(height * growth, TALLEST)
        crowns = np.where(np.isnan(register.crowns), crown * growth, register.crowns)
        listed["crown"] = np.minimum(crowns, TALLEST)
        pieces.append(listed)
    return np.concatenate(pieces)


def _split_into_regions(
    stage: Stage[Vegetation],
    dataset: Plants,
    files: dict[PlantSourceForm, list[Source]],
    registers: Sequence[PlantRegister],
    listed: Array,
    warnings: list[str],
) -> dict[QuadCell, RegionInputs]:
    """The inputs of each region in which something may grow, cut down to what touches it."""
    declared = stage.declaration
    terrain = stage.built(declared.terrain).declaration
    assert isinstance(terrain, Terrain)
    elevation = stage.dataset(terrain.elevation, Elevation)
    heights = stage.sources(terrain.elevation)
    grid, extent = mosaic.grid_of(elevation, heights), boxes.union(s.bounds for s in heights)

    read = [read_polygons(dataset, source, warnings) for source in files["polygons"]]
    polygons = shapely.STRtree([shape for shapes, _ in read for shape in shapes])
    zones = np.array([zone for _, numbers in read for zone in numbers], int)
    records = [record for register in registers for record in register.records]
    rows: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row, (x, y) in enumerate((listed["xy"] // 2**REGION_LEVEL).astype(np.int64).tolist()):
        rows[x, y].append(row)
    areas = [source.bounds for source in files["land cover"] + files["canopy"]]
    areas += map(tuple, shapely.bounds(polygons.geometries).tolist())
    on_terrain = filter(None, (boxes.intersection(area, extent) for area in areas))
    cells = {*rows, *(cell for area in on_terrain for cell in cells_covering(area, REGION_LEVEL))}
    planted = boxes.union(source.bounds for source in stage.sources(declared.plants))
    footprints = shapely.STRtree(_footprints(stage, boxes.grown(planted, declared.clearance)))

    by_cell = {}
    for cell in sorted(QuadCell(REGION_LEVEL, x, y) for x, y in cells):
        box, wide = cell.box, boxes.grown(cell.box, max(MARGIN, declared.clearance))
        if not (under := mosaic.touching(heights, box)):
            continue
        near = np.sort(polygons.query(shapely.box(*box)))
        shapes = shapely.clip_by_rect(polygons.geometries[near], *wide)
        built = footprints.geometries[np.sort(footprints.query(shapely.box(*wide)))]
        by_cell[cell] = RegionInputs(
            dataset=dataset,
            ground=GroundRaster(elevation, under, grid),
            buildings=PolygonSet(tuple(shapely.to_wkb(built)), (1,) * len(built)),
            clearance=declared.clearance,
            polygons=PolygonSet(tuple(shapely.to_wkb(shapes)), tuple(zones[near].tolist())),
            land_cover=mosaic.touching(files["land cover"], box),
            canopy=mosaic.touching(files["canopy"], wide),
            register=listed[rows[cell.x, cell.y]],
            records=tuple(records[row] for row in rows[cell.x, cell.y]),
        )
    return by_cell


def _footprints(stage: Stage[Vegetation], box: Box) -> Shapes:
    calls = [
        (stage.dataset(name, Buildings), source, piece, box)
        for name in stage.declaration.buildings or ()
        for source in stage.sources(name)
        if boxes.intersection(source.bounds, box)
        for piece in reader.row_ranges(source)
    ]
    return np.concatenate([np.empty(0, object), *stage.map("footprints", read_footprints, calls)])


def read_footprints(dataset: Buildings, source: Source, piece: tuple[int, int], box: Box) -> Shapes:
    """The outlines of extruded buildings, and the roof triangles of modelled ones."""
    found = [np.empty(0, object)]
    for batch in reader.read_batches(dataset, source, piece=piece, textured=False):
        # A city model's roads, lawns and terrain are no obstacle.
        types = np.char.lower(batch.objects.types.astype(str))
        is_building = np.char.startswith(types, "building") | np.char.startswith(types, "model")
        roofs = shapely.polygons(batch.triangles.corners[is_building[batch.triangles.owner], :, :2])
        shapes = [roofs[shapely.area(roofs) > 0.01]]
        shapes += [polygons_of(batch.prisms)] if len(batch.prisms.owner) else []
        together = np.concatenate(shapes)
        found.append(together[shapely.intersects(shapely.envelope(together), shapely.box(*box))])
    return np.concatenate(found)


def _canopy_levels(stage: Stage[Vegetation], shards: list[Shard]) -> list[Shard]:
    while len(shards) > _MAX_ROOTS:
        families = defaultdict(list)
        for shard in shards:
            families[QuadCell(*shard.meta["cell"]).parent].append(shard)
        shards = stage.run("canopy", [Task(join_tiles, *family) for family in families.items()])
    return shards


def _register_index(stage: Stage[Vegetation], regions: Sequence[Shard]) -> str | None:
    """The name of a shard that lists the regions with plants to pick."""
    pickable = [shard for shard in regions if shard.container.has_array("register")]
    return stage.run("index", [Task(_list_regions, pickable)])[0].name if pickable else None


@task("vegetation._list_regions")
def _list_regions(writer: ShardWriter, regions: Sequence[Shard]) -> None:
    writer.meta["regions"] = [shard.name for shard in regions]
    writer.add_array("bounds", np.array([(s.nodes["low"][0], s.nodes["high"][0]) for s in regions]))
