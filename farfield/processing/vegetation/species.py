"""The species of a dataset: which model each is drawn with, and how large it grows."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array
from farfield.catalog.datasets.plants import GENERATED, TALLEST, Plants, Species, Zone
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.vegetation.model import Vegetation
from farfield.catalog.vegetation.plots import SCATTER_RULE
from farfield.catalog.vegetation.slices import ModelSprites
from farfield.errors import FarfieldError
from farfield.processing.stage import Stage
from farfield.processing.tasks import Task, task
from farfield.processing.vegetation.plants.assets import bake_asset
from farfield.processing.vegetation.plants.generator import grow
from farfield.sources.plants.model_files import read_model
from farfield.sources.plants.plant_model import PlantModel
from farfield.sources.plants.reader import PlantSourceForm
from farfield.sources.plants.taxa import as_key, model_of, words_of

DEFAULT_DENSITY = 350.0
MAX_MODELS = 64
UNDERSTOREY = 4.0
"""Metres. Lower plants grow under the others, and not in their stead."""

_CROWDED = 1.4
"""Plants that stand close grow slender: a crown spans at most so many times their spacing."""


class SpeciesModel(NamedTuple):
    model: int
    height: float
    crown: float


@dataclass(frozen=True)
class SpeciesTable:
    models: tuple[Shard, ...]
    forms: dict[str, SpeciesModel]

    def sprites(self) -> ModelSprites:
        shapes = np.concatenate([shard.array("shape") for shard in self.models])
        return ModelSprites(shapes, np.array([shard.array("sprites") for shard in self.models]))


def known_species(dataset: Plants, name: str) -> str | None:
    """The declared or generated species that a register's name means: whole, or by some words."""
    words = words_of(name)
    runs = [  # The longest first, so that a species comes before its genus.
        words[first : first + count]
        for count in range(min(len(words), 6), 0, -1)
        for first in range(len(words) - count + 1)
    ]
    if whole := {as_key(key): key for key in dataset.models}.get(name):
        return whole
    by_words = {words_of(key): key for key in dataset.models}
    if found := next((by_words[run] for run in runs if run in by_words), None):
        return found
    model = model_of(name)
    # The default is the user's own choice for broadleaved trees, unless it has needles.
    is_default = model == "broadleaf" and model not in words
    has_needles = dataset.described(dataset.default).model in ("conifer", "pine")
    return None if is_default and not has_needles else model


def used_species(
    dataset: Plants, forms: Collection[PlantSourceForm], listed: Iterable[str]
) -> set[str]:
    """The species that grow, given the forms of the files and the names in the registers."""
    used = {known_species(dataset, name) or dataset.default for name in listed}
    if set(forms) - {"register"}:
        used.update(name for _, mix in mixes_of(dataset) for name in mix)
    if "canopy" in forms and not dataset.mix:
        used.add("shrub")
    return used


def model_names(name: str, dataset: Plants, species: Iterable[str]) -> list[str]:
    names = sorted({dataset.described(each).model for each in species})
    if len(names) > MAX_MODELS:
        raise FarfieldError(f"{name}: uses {len(names)} models; {MAX_MODELS} is the most")
    return names


def size_of(name: str, described: Species, height: float, crown: float) -> tuple[float, float]:
    """The height and the crown of a species whose model has these."""
    spread = crown / height
    height = described.height or (described.crown / spread if described.crown else height)
    crown = described.crown or height * spread
    if not (0.05 <= height <= TALLEST and crown <= TALLEST):
        raise FarfieldError(
            f"{described.model}: would be {height:.4g} m high and {crown:.4g} m wide; "
            f"give {name!r} a `height` in `models`"
        )
    return height, crown


def mixes_of(dataset: Plants) -> list[tuple[float, dict[str, float]]]:
    """For each zone, plants a square metre and the species' shares."""
    mixes = []
    for zone in dataset.zones.values() or [Zone()]:
        density = next(d for d in (zone.density, dataset.density, DEFAULT_DENSITY) if d is not None)
        mix = zone.mix or dataset.mix or {dataset.default: 1.0}
        mixes.append((density / 1e4, {name: n / sum(mix.values()) for name, n in mix.items()}))
    return mixes


def scatter_rules(dataset: Plants, table: SpeciesTable) -> Array:
    rows = []
    for zone, (density, mix) in enumerate(mixes_of(dataset), 1):
        for low in (False, True):
            storey = [name for name in mix if (table.forms[name].height < UNDERSTOREY) == low]
            shares = np.cumsum([mix[name] for name in storey])
            for name, share in zip(storey, shares, strict=True):
                (model, height, crown), crowd = table.forms[name], density * shares[-1]
                if crowd and not dataset.described(name).crown:
                    crown = min(crown, max(_CROWDED / math.sqrt(crowd), 0.68 * crown))
                rows.append((zone, 2 * zone + low, crowd, share / shares[-1], model, height, crown))
    return np.array(rows, SCATTER_RULE)


@task("vegetation.flora.bake_model")
def bake_model(
    writer: ShardWriter, model: str | PlantModel, budgets: Sequence[int], clustering: str
) -> None:
    model = grow(model) if isinstance(model, str) else model
    for name, array in bake_asset(model, budgets, clustering)._asdict().items():
        writer.add_array(name, array, effort=3)
    writer.meta = {"height": model.height, "crown": model.crown, "triangles": len(model.triangles)}


def bake_species(
    stage: Stage[Vegetation], dataset: Plants, species: Iterable[str], warnings: list[str]
) -> SpeciesTable:
    declared = stage.declaration
    described = {name: dataset.described(name) for name in sorted(species)}
    names = model_names(declared.plants, dataset, described)
    files = stage.sources(declared.plants)[0].survey.details.get("named_files", {})
    models: list[str | PlantModel] = []
    for name in names:
        if name in GENERATED:
            models.append(name)
            continue
        model, folder = read_model(Path(files[name]))
        models.append(model)
        if missing := ", ".join(dict.fromkeys(folder.missing)):
            warnings.append(
                f"{name}: missing from its folder or unreadable, so drawn plain: {missing}"
            )
    tasks = [Task(bake_model, model, declared.billboards, declared.clustering) for model in models]
    shards = stage.run("plant models", tasks)

    forms = {}
    for name, each in described.items():
        meta = shards[names.index(each.model)].meta
        height, crown = size_of(name, each, meta["height"], meta["crown"])
        forms[name] = SpeciesModel(names.index(each.model), height, crown)
    return SpeciesTable(tuple(shards), forms)
