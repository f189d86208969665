"""Proposes a `points` representation of each point cloud for `farfield init`."""

from farfield.sources.recognition.draft import Draft


def propose(draft: Draft) -> None:
    for cloud in draft.data("points"):
        draft.add("cloud", "points", cloud, "The point cloud.", points=cloud.name)
        warnings = (text for source in cloud.sources[:1] for text in source.survey.warnings)
        cloud.notes += [f"Note: {text}." for text in warnings]
