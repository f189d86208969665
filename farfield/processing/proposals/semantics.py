"""Proposes that buildings and features can be picked."""

from farfield.processing.proposals.draft import Draft

_NOTE = "Not drawn: lets you pick, highlight and hide, by id or by attribute."


def propose(draft: Draft) -> None:
    meshes = {each.subject.name: each for each in draft.representations if each.kind == "mesh"}
    for dataset in draft.data("buildings") + draft.data("features"):
        info = draft.add(f"{dataset.name}_info", "semantics", dataset, _NOTE, features=dataset.name)
        # Of two models of one town, a pick should name the one that is drawn.
        info.active = dataset.name not in meshes or meshes[dataset.name].active
    for each in [each for each in draft.representations if each.kind == "reconstruction"]:
        info = draft.add(f"{each.name}_info", "semantics", each.subject, _NOTE, mesh=each.name)
        info.active, info.slow = each.active, each.slow
