"""Proposes to recover buildings from a surface model, where nothing else shows them."""

from farfield.processing.proposals.draft import Draft

COARSEST = 2.5
"""Metres between samples. A coarser surface model shows no roofs."""


def propose(draft: Draft) -> None:
    for surface, ground in draft.surfaces:
        from farfield.processing.sources.mosaic import resolution_of

        if resolution_of(surface.sources) <= COARSEST:
            shown = draft.shown("mesh", "points", "reconstruction")
            note = "Buildings recovered from the surface model."
            roofs = draft.add(
                "roofs", "reconstruction", surface, note, surface=surface.name, ground=ground.name
            )
            roofs.active = not any(each.subject.overlap(surface) > 0.5 for each in shown)
