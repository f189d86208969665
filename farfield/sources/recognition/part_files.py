"""Declares Overture's files of building parts with the buildings that they belong to."""

from farfield.sources.buildings.reader import overture_type
from farfield.sources.recognition.draft import Draft, DraftDataset


def join_part_files(draft: Draft) -> None:
    for parts in _of_type(draft, "building_part"):
        hosts = [each for each in _of_type(draft, "building") if each.overlap(parts)]
        # One dataset cannot name two layers.
        if hosts and hosts[0].keys.get("layer") == parts.keys.get("layer"):
            # A declared column must be in every file. Undeclared, it is found where it is.
            hosts[0].keys = {k: v for k, v in hosts[0].keys.items() if parts.keys.get(k) == v}
            hosts[0].absorb(parts)
            draft.datasets.remove(parts)


def _of_type(draft: Draft, kind: str) -> list[DraftDataset]:
    return [
        each for each in draft.data("buildings") if set(map(overture_type, each.sources)) == {kind}
    ]
