"""The `init` rule that proposes semantics, so that buildings and features can be picked."""

from contextlib import suppress

import numpy as np

from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.elevation import Elevation
from farfield.errors import FarfieldError
from farfield.sources.extracts.themes import has_themes
from farfield.sources.raster import mosaic
from farfield.sources.recognition.datasets import model_of
from farfield.sources.recognition.draft import Draft, DraftDataset, DraftRepresentation

_NOTE = "Not drawn: lets you pick, highlight and hide, by id or by attribute."
_MOST_FEATURES = 2000
"""More take long to widen into solids, and `vectors` can pick them without."""
_SAMPLED = 300
_COARSEST = 5.0


def propose(draft: Draft) -> None:
    meshes = {each.subject.name: each for each in draft.representations if each.kind == "mesh"}
    buildings = draft.data("buildings")
    layers = [(each.files, each.keys.get("layer")) for each in buildings]
    others = [d for d in draft.data("features") if (d.files, d.keys.get("layer")) not in layers]
    others = [each for each in others if not has_themes(each.files[0])]
    for dataset in buildings + others:
        info = draft.add(f"{dataset.name}_info", "semantics", dataset, _NOTE, features=dataset.name)
        # Of two models of one town, a pick should name the one that is drawn.
        info.active = dataset.name not in meshes or meshes[dataset.name].active
        photographed = [e for e in draft.shown("photomesh") if e.subject.overlap(dataset)]
        rivals = [e for e in draft.shown("mesh") if e.subject.overlap(dataset) > 0.5]
        if photographed and not rivals:
            info.active = True
            info.keys |= {"surface": photographed[0].name}
            info.keys |= {"terrain": under} if (under := draft.terrain_under(dataset)) else {}
        info.active &= dataset.kind == "buildings" or dataset.count <= _MOST_FEATURES
        if info.active and dataset.name in meshes and meshes[dataset.name].active:
            _leave_to_surface_model(draft, meshes[dataset.name], info)
    for each in [each for each in draft.representations if each.kind == "reconstruction"]:
        info = draft.add(f"{each.name}_info", "semantics", each.subject, _NOTE, mesh=each.name)
        info.active, info.slow = each.active, each.slow


def _leave_to_surface_model(
    draft: Draft, mesh: DraftRepresentation, info: DraftRepresentation
) -> None:
    """Turn the mesh off if the terrain already shows its buildings: it would stand on them."""
    under = [each for each in draft.shown("terrain") if each.name == mesh.keys.get("terrain")]
    bare = [ground for _, ground in draft.surfaces]
    if under and under[0].subject not in bare and _holds_buildings(under[0].subject, mesh.subject):
        mesh.notes = [f"{under[0].name} is a surface model that shows these buildings already."]
        info.keys["terrain"] = under[0].name
        for each in draft.representations:
            each.active &= each is not mesh and each.keys.get("replaces") != mesh.name


def _holds_buildings(elevation: DraftDataset, footprints: DraftDataset) -> bool:
    surface, dataset = model_of(elevation), model_of(footprints)
    assert isinstance(surface, Elevation) and isinstance(dataset, Buildings)
    source = footprints.sources[0]
    if source.survey.details["format"] != "footprints":
        return False
    made_up = any("transform" not in each.survey.details for each in elevation.sources)
    if made_up or mosaic.resolution_of(elevation.sources) > _COARSEST:
        return False
    # These load numba, which most runs of `init` can do without.
    from farfield.processing.semantics.fitting import BUILDING_COVER
    from farfield.processing.semantics.ground_estimation import DemHeights, measure_sites
    from farfield.sources.buildings.polygons import polygons_of
    from farfield.sources.buildings.reader import read_batches

    with suppress(FarfieldError):  # the build reports a broken file
        grid = mosaic.grid_of(surface, elevation.sources)
        raster = DemHeights(surface, tuple(elevation.sources), grid)
        for batch in read_batches(dataset, source, piece=(0, _SAMPLED)):
            site = measure_sites(polygons_of(batch.prisms), raster, BUILDING_COVER)
            return bool(2 * site.raised.sum() > np.isfinite(site.highest).sum())
    return False
