"""Proposes to stand plants on the terrain."""

from farfield.processing.proposals.draft import Draft


def propose(draft: Draft) -> None:
    for plants in draft.data("plants"):
        if terrains := draft.shown("terrain"):
            terrain = draft.terrain_under(plants) or terrains[0].name
            note = "The plants, standing on the terrain."
            draft.add("trees", "vegetation", plants, note, plants=plants.name, terrain=terrain)
