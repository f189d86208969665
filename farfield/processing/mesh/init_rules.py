"""The `init` rule that proposes a mesh for each dataset of buildings."""

from farfield.sources.recognition.draft import Draft, DraftDataset
from farfield.sources.recognition.part_files import join_part_files


def propose(draft: Draft) -> None:
    join_part_files(draft)
    for buildings in sorted(
        draft.data("buildings"), key=lambda each: (-each.confidence, -each.count)
    ):
        rivals = [each for each in draft.shown("mesh") if each.subject.overlap(buildings) > 0.5]
        # Single models stand among a city's buildings; two cities in one place would flicker.
        rivals = [each for each in rivals if min(each.subject.count, buildings.count) > 1]
        note = "The buildings."
        if rivals:
            note = f"These lie where {rivals[0].name} is; draw one or the other."
        terrain = draft.terrain_under(buildings)
        mesh = draft.add("city", "mesh", buildings, note, buildings=buildings.name, terrain=terrain)
        mesh.active = not rivals
        _offer_heights(draft, buildings)


def _offer_heights(draft: Draft, buildings: DraftDataset) -> None:
    """Name a raster for the footprints that state no height."""
    if "height" in buildings.keys or any(source.survey.heights for source in buildings.sources):
        return
    surfaces = [surface for surface, _ in draft.surfaces if surface.overlap(buildings)]
    relative = draft.building_heights(buildings)
    if surfaces:
        buildings.keys["surface"] = surfaces[0].name
    elif relative:
        buildings.keys |= {"surface": relative[0].name, "surface_above_ground": True}
