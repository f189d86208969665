"""What a term of a selection means: an id, ids with commas between, or a filter."""

from collections.abc import Container, Iterable

from farfield.catalog.semantics.filters import Predicate, filter_over, is_filter
from farfield.errors import UsageError

FACE_MARK = "#"


def possible_ids(term: str) -> list[str]:
    """The ids that a term could name.

    An id may hold commas and signs, so the whole term comes first.
    """
    return [term, *_listed(term)]


def face_of(name: str) -> tuple[str, int] | None:
    """Split a surface's id into its feature's id and its number; None for other ids."""
    owner, mark, number = name.rpartition(FACE_MARK)
    return (owner, int(number)) if mark and number.isdecimal() and len(number) < 9 else None


def meaning(term: str, ids: Container[str], attributes: Iterable[str]) -> list[str] | Predicate:
    """A term's ids or its filter, among features that have these ids and attributes."""
    if term in ids:
        return [term]
    if is_filter(term):
        return filter_over(term, attributes)
    for name in _listed(term):
        if name not in ids:
            raise UsageError(
                f"no feature has the id {name!r}; `farfield pick` tells a feature's id, "
                'and a filter looks like "height > 20"'
            )
    return _listed(term)


def passes_nothing(term: str) -> str:
    return f"no feature passes the filter {term!r}"


def _listed(term: str) -> list[str]:
    return [each.strip() for each in term.split(",") if each.strip()]
