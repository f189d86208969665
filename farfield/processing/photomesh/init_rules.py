"""Proposes a `photomesh` of each textured mesh for `farfield init`."""

from farfield.sources.recognition.draft import Draft, DraftDataset


def propose(draft: Draft) -> None:
    # Drone software saves one mesh in several formats, which would flicker.
    for surface in sorted(draft.data("photogrammetry"), key=lambda each: -each.count):
        rivals = [each for each in draft.shown("photomesh") if each.subject.overlap(surface) > 0.9]
        rivals = [each for each in rivals if surface.area > 0.8 * each.subject.area]
        note = "The textured mesh."
        if rivals:
            note = f"This lies where {rivals[0].name} is; draw one or the other."
        # In its own light, a mesh with no colours would be a flat silhouette.
        is_plain = {source.survey.details.get("plain") for source in surface.sources} == {True}
        keys = {"surface": surface.name, "relight": is_plain or None}
        draft.add("model", "photomesh", surface, note, **keys).active = not rivals
        if not rivals:
            _take_over(draft, surface)


def _take_over(draft: Draft, surface: DraftDataset) -> None:
    """Turn off the buildings that lie mostly within a mesh, through which they would poke."""
    for city in draft.shown("mesh"):
        shared = city.subject.overlap(surface) * min(city.subject.area, surface.area)
        # A tileset's objects stand on its surfaces, and are not in them.
        if shared > 0.5 * city.subject.area and city.subject.files != surface.files:
            city.notes = [f"{surface.name} is a textured mesh that shows these buildings already."]
            city.active = False
