"""Proposes reconstruction for `farfield init`, active where nothing else shows the buildings."""

from farfield.sources.recognition.draft import Draft

COARSEST = 3.0
"""Metres between samples. A coarser surface model shows no roofs."""


def propose(draft: Draft) -> None:
    for terrain in draft.shown("terrain"):
        ground = terrain.subject
        absolute = [surface for surface, under in draft.surfaces if under is ground]
        for surface in absolute + draft.building_heights(ground):
            from farfield.sources.raster.mosaic import resolution_of

            if resolution_of(surface.sources) > COARSEST:
                continue
            shown = draft.shown("mesh", "photomesh", "points", "reconstruction")
            roofs = draft.add(
                "roofs",
                "reconstruction",
                surface,
                "Buildings recovered from the surface model.",
                surface=surface.name,
                ground=ground.name,
                above_ground=surface not in absolute or None,
                imagery=terrain.keys.get("imagery"),
            )
            roofs.active = not any(each.subject.overlap(surface) > 0.5 for each in shown)
