"""Proposes a `points` representation of each point cloud for `farfield init`."""

from farfield.sources.recognition.draft import Draft


def propose(draft: Draft) -> None:
    for cloud in draft.data("points"):
        draft.add("cloud", "points", cloud, "The point cloud.", points=cloud.name)
