"""Proposes to draw each point cloud."""

from farfield.processing.proposals.draft import Draft


def propose(draft: Draft) -> None:
    for cloud in draft.data("points"):
        draft.add("cloud", "points", cloud, "The point cloud.", points=cloud.name)
