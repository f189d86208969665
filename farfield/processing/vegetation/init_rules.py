"""The `init` rule that proposes vegetation for each dataset of plants."""

import csv
import io
import re
from pathlib import Path

from farfield.catalog.datasets.plants import MODEL_SUFFIXES, TALLEST
from farfield.errors import FarfieldError
from farfield.processing.terrain import init_rules as ground
from farfield.sources import boxes
from farfield.sources.crs import LOCAL
from farfield.sources.placement import Placement
from farfield.sources.recognition.draft import Draft, DraftDataset
from farfield.sources.survey import Source, Survey

_PLANT_NAME = re.compile(r"(?<![a-z])(tree|plant|bush|shrub|baum|arbre)", re.IGNORECASE)


def propose(draft: Draft) -> None:
    wanted = draft.data("plants") or len(draft.data("buildings")) == len(draft.datasets)
    models = _take_models(draft) if wanted else {}
    if not draft.datasets:
        _line_up(draft, models)
    terrains = draft.shown("terrain")
    registers = draft.data("plants") if terrains else []
    for plants in registers:
        if models:
            paths = {path.stem: draft.relative(path) for path in models}
            plants.keys |= {"models": paths, "default": next(iter(paths))}
            plants.notes.append("Name the keys of `models` like the species that they stand for.")
            if "mix" in plants.keys:
                plants.keys["mix"] = dict.fromkeys(paths, 1)
        terrain = draft.terrain_under(plants) or terrains[0].name
        note = "The plants, standing on the terrain."
        draft.add("trees", "vegetation", plants, note, plants=plants.name, terrain=terrain)


def _take_models(draft: Draft) -> dict[Path, tuple[float, float]]:
    """Move the 3D models that are plants out of the draft, each with its height and crown."""
    models: dict[Path, tuple[float, float]] = {}
    for dataset in draft.data("buildings"):
        if dataset.files[0].suffix.lower() not in MODEL_SUFFIXES:
            continue
        sizes = {path: size for path in dataset.files if (size := _plant_size(path))}
        if len(sizes) == len(dataset.files):
            models |= sizes
            draft.datasets.remove(dataset)
            draft.representations[:] = [
                r for r in draft.representations if r.subject is not dataset
            ]
    return models


def _plant_size(path: Path) -> tuple[float, float] | None:
    """Height and crown, or None for a building: leaves are cut out, whereas glass is not."""
    from farfield.sources.plants.model_files import read_model  # trimesh loads slowly

    try:
        model = read_model(path)[0]
    except FarfieldError:
        return None
    leaves = model.is_leaf[model.triangles[:, 0]] & (model.opaque_areas > 0)
    is_plant = leaves.mean() > 0.25 or _PLANT_NAME.search(path.stem)
    return (model.height, model.crown) if is_plant and model.crown < 3 * model.height else None


def _line_up(draft: Draft, models: dict[Path, tuple[float, float]]) -> None:
    """Given only models, add a register that puts them in a row on level ground."""
    rows, x = [], 0.0
    for model, (height, crown) in models.items():
        width = 1.3 * (crown if height <= TALLEST else 15 * crown / height)  # Else not in metres.
        rows.append((round(x + width / 2, 1), 0, model.stem))
        x += width
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([("x", "y", "species"), *rows])
    path = draft.output.with_name(f"{draft.output.stem}_plants.csv")
    draft.new_files |= {path: text.getvalue(), path.with_suffix(".prj"): LOCAL}
    box = boxes.union((place, 0, place, 0) for place, *_ in rows)
    plants = DraftDataset(name="plants", kind="plants", files=[path], count=len(rows))
    plants.sources = [Source(path, "", Survey(None, box), Placement(), box)]
    plants.notes = ["Only models of plants were given, so they stand in a row."]
    draft.datasets.append(plants)
    ground.propose(draft)
