"""Proposes that buildings and features can be picked."""

from farfield.processing.proposals.draft import Draft


def propose(draft: Draft) -> None:
    for dataset in draft.data("buildings") + draft.data("features"):
        note = "Not drawn: lets you pick, highlight and hide by attribute."
        draft.add(f"{dataset.name}_info", "semantics", dataset, note, features=dataset.name)
