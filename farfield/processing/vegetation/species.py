"""The species of a dataset: which model each is drawn with, and how large it grows."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array
from farfield.catalog.datasets.plants import GENERATED, TALLEST, Plants, Zone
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
from farfield.sources.plants.register import as_key

DEFAULT_DENSITY = 350.0
MAX_MODELS = 64
UNDERSTOREY = 4.0
"""Metres. Lower plants grow under the others, and not in their stead."""

_CROWDED = 1.4
"""Plants that stand close grow slender: a crown spans at most so many times their spacing."""

_USUAL_NAMES = {
    "conifer": "abies picea larix pseudotsuga thuja tsuga taxus cupressus chamaecyparis cedrus "
    "cryptomeria metasequoia sequoia sequoiadendron taxodium juniperus spruce fir larch cypress "
    "cedar hemlock redwood yew needleleaved coniferous fichte tanne lärche douglasie eibe "
    "nadelbaum épicéa sapin mélèze cèdre spar abeto スギ ヒノキ メタセコイア",
    "pine": "pinus kiefer föhre pino マツ クロマツ アカマツ",
    "birch": "betula aspen birke bouleau berk abedul シラカバ",
    "shrub": "bush scrub buxus ligustrum rhododendron strauch arbuste struik arbusto",
}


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
    usual = {word: model for model, words in _USUAL_NAMES.items() for word in words.split()}
    words = _words(name)
    runs = [  # The longest first, so that a species comes before its genus.
        words[first : first + count]
        for count in range(min(len(words), 6), 0, -1)
        for first in range(len(words) - count + 1)
    ]
    for names in ({key: key for key in dataset.models}, {key: key for key in GENERATED} | usual):
        if whole := {as_key(key): species for key, species in names.items()}.get(name):
            return whole
        by_words = {_words(key): species for key, species in names.items()}
        if found := next((by_words[run] for run in runs if run in by_words), None):
            return found
    return None


@cache
def _words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", as_key(name)))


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
    names = sorted({each.model for each in described.values()})
    if len(names) > MAX_MODELS:
        raise FarfieldError(
            f"{declared.plants}: uses {len(names)} models; {MAX_MODELS} is the most"
        )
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
        spread = meta["crown"] / meta["height"]
        height = each.height or (each.crown / spread if each.crown else meta["height"])
        crown = each.crown or height * spread
        if not (0.05 <= height <= TALLEST and crown <= TALLEST):
            raise FarfieldError(
                f"{each.model}: would be {height:.4g} m high and {crown:.4g} m wide; "
                f"give {name!r} a `height` in `models`"
            )
        forms[name] = SpeciesModel(names.index(each.model), height, crown)
    return SpeciesTable(tuple(shards), forms)
