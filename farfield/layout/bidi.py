"""The Unicode Bidirectional Algorithm (UAX 9) for one line, without explicit embeddings."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby

# One letter for each class, so that the rules are substitutions. All others are neutral: "o".
_LETTERS = {"L": "L", "R": "R", "AL": "A", "EN": "e", "AN": "a", "ES": "+", "ET": "%", "CS": ","}
_LETTERS |= {"NSM": "m", "BN": "m"}
_CLOSING = dict(zip("([{（［", ")]}）］", strict=True))  # noqa: RUF001


def levels(text: str) -> list[int]:
    """Each character's embedding level. Those at odd levels run from right to left."""
    kinds = "".join(_LETTERS.get(unicodedata.bidirectional(each), "o") for each in text)
    if not re.search("[RAa]", kinds):
        return [0] * len(text)
    base = "R" if re.match("[^L]*[RA]", kinds) else "L"
    kinds = _neutrals(_brackets(text, _weak(base + kinds)[1:], base), base)
    raised = {"L": 2, "R": 1, "e": 2, "a": 2} if base == "R" else {"L": 0, "R": 1, "e": 2, "a": 2}
    return [raised[kind] for kind in kinds]


def visual_order(run_levels: Sequence[int]) -> list[int]:
    """The indices of runs from left to right (rule L2)."""
    order = list(range(len(run_levels)))
    for level in range(max(run_levels, default=0), 0, -1):
        groups = groupby(order, [each >= level for each in run_levels].__getitem__)
        order = [index for high, group in groups for index in list(group)[:: -1 if high else 1]]
    return order


def _weak(kinds: str) -> str:
    """Rules W1 to W7."""
    kinds = re.sub("(.)m+", lambda found: found[1] * len(found[0]), kinds)
    kinds = re.sub("A[^LR]*", lambda found: found[0].replace("e", "a"), kinds).replace("A", "R")
    kinds = re.sub("(?<=a),(?=a)", "a", re.sub("(?<=e)[+,](?=e)", "e", kinds))
    kinds = re.sub("%*e[e%]*", lambda found: "e" * len(found[0]), kinds)
    return re.sub("L[^R]*", lambda found: found[0].replace("e", "L"), re.sub("[+,%]", "o", kinds))


def _brackets(text: str, kinds: str, base: str) -> str:
    """Rule N0: both brackets of a pair take one direction."""
    for start, end in sorted(_pairs(text)):
        strong = re.sub("[ea]", "R", kinds)
        if inside := set(strong[start:end]) - {"o"}:
            before = (base + strong[:start]).rstrip("o")[-1]
            side = before if inside == {before} else base
            kinds = kinds[:start] + side + kinds[start + 1 : end] + side + kinds[end + 1 :]
    return kinds


def _pairs(text: str) -> Iterator[tuple[int, int]]:
    opened: list[int] = []
    for index, letter in enumerate(text):
        if letter in _CLOSING:
            opened.append(index)
        elif matching := [start for start in opened if _CLOSING[text[start]] == letter]:
            del opened[opened.index(matching[-1]) :]
            yield matching[-1], index


def _neutrals(kinds: str, base: str) -> str:
    """Rules N1 and N2."""

    def resolved(found: re.Match[str]) -> str:
        sides = {"L" if kind == "L" else "R" for kind in found.groups()}
        return (sides.pop() if len(sides) == 1 else base) * len(found[0])

    return re.sub("(?<=([^o]))o+(?=(.))", resolved, base + kinds + base)[1:-1]
