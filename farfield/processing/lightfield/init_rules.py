"""The `init` rule that proposes a light field for a large city."""

from farfield.sources.recognition.draft import Draft

LARGE_CITY = 20_000
"""Buildings. With fewer, the mesh alone is fast from any distance."""


def propose(draft: Draft) -> None:
    for city in draft.shown("mesh"):
        if city.subject.count >= LARGE_CITY:
            note = 'Stands in for the distant city. Other kinds that do: "relief" and "voxels".'
            name = f"{city.name}_far"
            far = draft.add(name, "lightfield", city.subject, note, replaces=city.name)
            far.slow = True
