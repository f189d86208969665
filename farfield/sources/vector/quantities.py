"""Finds the column that holds a quantity, and its unit, from the words of the column's name."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import accumulate

from farfield.sources.vector.columns import UNIT_SUFFIX, find_column
from farfield.sources.vector.vocabulary import METRES, NAMINGS, WORDS, Naming, Quantity

_DBASE_WIDTH = 10
"""Shapefiles cut a column's name off here."""
_LONGEST_NAME = 80
_MOST_LISTED = 40
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa", "æ": "ae"})
_ALWAYS_OPTIONAL = {"filler", "year", *METRES}
_CLEARANCE = "maxheight"
"""In OpenStreetMap, the limit for vehicles."""

Reading = tuple[str, ...]
"""The meaning of each word of a name."""


def column_for(columns: Iterable[str], quantity: Quantity) -> str | None:
    """The column that most likely holds a quantity."""
    return next(iter(columns_for(columns, quantity)), None)


def columns_for(columns: Iterable[str], quantity: Quantity) -> list[str]:
    """All columns whose names say that they hold a quantity, the most likely first."""
    naming = NAMINGS[quantity]
    names = [name for name in columns if quantity == "z" or not _is_false_friend(name)]
    usual = [found for name in naming.usual.split() if (found := find_column(names, [name]))]
    ranks = {name: rank for name in names if (rank := _rank(name, naming)) is not None}
    return list(dict.fromkeys(usual + sorted(ranks, key=ranks.__getitem__)))


def coordinate_columns(
    columns: Sequence[str], by_words: bool = True
) -> tuple[str | None, str | None]:
    """The columns of x and y, or else of longitude and latitude."""

    def usual(*quantities: Quantity) -> str | None:
        return find_column(columns, (n for each in quantities for n in NAMINGS[each].usual.split()))

    pairs = [(usual("x", "longitude"), usual("y", "latitude"))]
    if by_words and not all(pairs[0]):
        # Degrees first, since they tell the CRS.
        pairs += [(column_for(columns, "longitude"), column_for(columns, "latitude"))]
        pairs += [(column_for(columns, "x"), column_for(columns, "y"))]
    return next(filter(all, pairs), pairs[0])


def is_usual(column: str, quantity: Quantity) -> bool:
    """Whether the name is one of the quantity's whole names. Any other match is a guess."""
    return find_column([column], NAMINGS[quantity].usual.split()) is not None


def has_meaning(column: str, meaning: str) -> bool:
    """Whether a word of the name has this meaning, which is one of those in `WORDS`."""
    return any(meaning in words.split() for reading in _readings(column) for words in reading)


def named_unit(column: str, otherwise: float) -> float:
    """Metres for each unit of a column such as `Height (ft)`, `crown_cm` or `StammumfangCM`."""
    if len(column) < 3:
        return otherwise
    last = [_vocabulary().get(word, "") for word in _words(column)[1:][-1:]]
    meanings = next(iter(_readings(column)), last)
    # Before anything else, "in" is the preposition.
    units = [each for each in meanings if each in METRES and each != "in"]
    if not units and "in" in meanings[-1:] and not column.endswith("_"):
        units = ["in"]
    return METRES[units[-1]] if units else otherwise


def revisions(
    columns: Sequence[str], quantity: Quantity, declared: str | None = None
) -> tuple[str, ...]:
    """For `Survey.revisions`: the column and unit, unless a whole name and a suffix give them."""
    plain = find_column(columns, [declared] if declared else NAMINGS[quantity].usual.split())
    column = plain if declared else column_for(columns, quantity)
    unit = named_unit(column or "", 0.0)
    if column == plain and (not unit or UNIT_SUFFIX.search((column or "").strip())):
        return ()
    return (f"{quantity}: {column}, {unit}",)


def unmatched_warning(columns: Sequence[str], what: str, keys: Sequence[str]) -> str:
    """Says that no column was found for `what`, which there are, and the keys that name one."""
    listed = ", ".join(columns[:_MOST_LISTED]) + (", ..." if len(columns) > _MOST_LISTED else "")
    named = " or ".join(f"`{key}`" for key in keys)
    return f"no column was recognised as {what}; set {named} to one of: {listed or 'none'}"


def _is_false_friend(name: str) -> bool:
    """Such as `Height (above sea level)`, which is a usual name but for its brackets."""
    return name == _CLEARANCE or any(_vocabulary().get(word) == "other" for word in _words(name))


def _rank(name: str, naming: Naming) -> int | None:
    optional = _ALWAYS_OPTIONAL | set(naming.optional.split())
    readings = [set(" ".join(reading).split()) for reading in _readings(name)]
    for rank, meanings in enumerate(naming.meanings):
        needed = set(meanings.split())
        if any(needed <= reading <= needed | optional for reading in readings):
            return rank
    return None


@lru_cache(maxsize=4096)
def _readings(name: str) -> tuple[Reading, ...]:
    """The name as the fewest known words; several ways if its last is cut off, or none at all."""
    words = _words(name)
    letters = "".join(words)
    if len(letters) > _LONGEST_NAME:
        return ()
    breaks = {0, *accumulate(map(len, words))}
    best: dict[int, Reading] = {0: ()}
    for stop in range(1, len(letters) + 1):
        ways = [
            (*before, meaning)
            for start, before in best.items()
            if (meaning := _meaning(letters, start, stop, breaks))
        ]
        if ways:
            best[stop] = min(ways, key=len)
    if len(letters) in best:
        return (best[len(letters)],)
    if _DBASE_WIDTH not in (len(name), len(name.encode(errors="replace"))):
        return ()
    for start, before in best.items():
        rest = letters[start:]
        endings = {meaning for word, meaning in _vocabulary().items() if word.startswith(rest)}
        if len(rest) > 1 and endings:
            return () if "other" in endings else tuple((*before, end) for end in sorted(endings))
    return ()


def _meaning(letters: str, start: int, stop: int, breaks: set[int]) -> str | None:
    word, alone = letters[start:stop], start in breaks and stop in breaks
    if word.isdecimal() and alone:
        return "year" if re.fullmatch(r"(19|20)\d\d", word) else "number"
    meaning = _vocabulary().get(word)
    if len(word) < 5 and not alone and not breaks.isdisjoint(range(start + 1, stop)):
        return None
    if alone or len(word) > 2 or not word.isascii():
        return meaning
    # Almost any name could be spelt from words of one or two letters.
    at_an_end = stop in breaks or (start in breaks and meaning in ("x", "y", "count"))
    joins = meaning in ("filler", "in") and start not in breaks
    return meaning if len(letters) > 4 and (at_an_end or joins) else None


def _words(name: str) -> list[str]:
    """Split at marks, digits, changes of case, and Latin letters after Japanese ones."""
    gap = r"(?<=[a-zß-ÿ])(?=[A-Z])|(?<=[\u3040-\u9fff])(?=[A-Za-z])"
    spaced = re.sub(gap, " ", unicodedata.normalize("NFKC", name[:200]))
    return re.findall(r"\d+|[^\W\d_]+", _without_accents(spaced))


def _without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ø", "o"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _vocabulary() -> dict[str, str]:
    return {
        _without_accents(spelling): meaning
        for meaning, words in WORDS.items()
        for word in words.split()
        for spelling in (word, word.translate(_UMLAUTS))
    }
