"""Proposes a `photomesh` of each textured mesh for `farfield init`."""

from farfield.sources.recognition.draft import Draft


def propose(draft: Draft) -> None:
    for surface in draft.data("photogrammetry"):
        draft.add("model", "photomesh", surface, "The textured mesh.", surface=surface.name)
