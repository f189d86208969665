"""Chooses the coarser pages that stand in for those which a streamed frame has no time to draw."""

from collections.abc import Container, Sequence

from farfield.render.shadows.pages import MOST_COARSENING, PageKey


def nearest_above(
    key: PageKey, present: Container[PageKey], levels: int = MOST_COARSENING
) -> PageKey | None:
    """The page itself, or else the finest one over it within so many levels."""
    return next((page for n in range(levels + 1) if (page := key.above(n)) in present), None)


def finest_cover(keys: Sequence[PageKey], present: Container[PageKey], most: int) -> list[PageKey]:
    """At most so many new pages, which leave the worst served of `keys` as well served as can be.

    `keys` run from fine to coarse. If no such pages reach them all, the first are served.
    """
    distances = [
        (key, page.level - key.level if (page := nearest_above(key, present)) else None)
        for key in keys
    ]
    for levels in range(MOST_COARSENING + 1):
        cover: dict[PageKey, None] = {}
        for key, distance in distances:
            if (distance is None or distance > levels) and not nearest_above(key, cover, levels):
                cover[key.above(levels)] = None
                if len(cover) > most:
                    break
        else:
            break
    return list(cover)[:most]
