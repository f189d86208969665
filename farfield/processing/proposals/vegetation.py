"""Proposes to stand plants on the terrain."""

from farfield.catalog.datasets.plants import MODEL_SUFFIXES
from farfield.processing.proposals.draft import Draft


def propose(draft: Draft) -> None:
    terrains = draft.shown("terrain")
    registers = draft.data("plants") if terrains else []
    models = _take_models(draft) if registers else {}
    for plants in registers:
        if models:
            plants.keys |= {"models": models, "default": next(iter(models))}
            plants.notes.append("Name the keys of `models` like the species that they stand for.")
            if "mix" in plants.keys:
                plants.keys["mix"] = dict.fromkeys(models, 1)
        terrain = draft.terrain_under(plants) or terrains[0].name
        note = "The plants, standing on the terrain."
        draft.add("trees", "vegetation", plants, note, plants=plants.name, terrain=terrain)


def _take_models(draft: Draft) -> dict[str, str]:
    """3D models that have no place in the scene, given with plants, are those plants' models."""
    models: dict[str, str] = {}
    for dataset in draft.data("buildings"):
        if not dataset.sources and dataset.files[0].suffix.lower() in MODEL_SUFFIXES:
            models |= {path.stem: draft.relative(path) for path in dataset.files}
            draft.datasets.remove(dataset)
            draft.representations[:] = [
                r for r in draft.representations if r.subject is not dataset
            ]
    return models
