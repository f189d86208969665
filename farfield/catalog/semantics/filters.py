"""Attribute filters such as `height > 50 and use in (office, shop)`. Parsed, never evaluated.

As in SQL, a comparison with a missing value is unknown, and so is its negation.
"""

import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from farfield.aliases import Json
from farfield.catalog.problems import advice
from farfield.errors import UsageError

Predicate = Callable[[Mapping[str, object]], bool | None]
Record = tuple[str, str, Json]
"""A feature's id, type and attributes."""

_TOKEN = re.compile(
    r"""\s*(?:(?P<quote>["'`])(?P<quoted>.*?)(?P=quote)"""
    r"""|(?P<sign><=|>=|!=|<>|==|[=<>~(),])|(?P<word>[^\s"'`=<>~!(),]+))""",
    re.S,
)
_MARKS = re.compile(r"[=<>~]|\bin\s*\(|\sis\s+(not\s+)?null\b", re.I)
_SIGNS: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_DEEPEST = 50


class _FilterToken(NamedTuple):
    kind: str
    text: str


def is_filter(text: str) -> bool:
    return _MARKS.search(text) is not None


def parse_filter(text: str, attribute: Callable[[str], str] = str) -> Predicate:
    """`attribute` gives the key that a name stands for, or raises."""
    parser = _FilterParser(text, attribute)
    test = parser.joined("or", 0)
    if parser.tokens:
        raise parser.expected("'and', 'or' or the end")
    return test


def spelling_among(name: str, names: Iterable[str]) -> str | None:
    """The name itself if it is there, else the first that differs only in case."""
    alike = [each for each in names if each.casefold() == name.casefold()]
    return name if name in alike else next(iter(alike), None)


def filter_over(text: str, attributes: Iterable[str]) -> Predicate:
    """A filter that may name only these attributes, in any case, and `id` and `type`."""
    names = list(dict.fromkeys([*attributes, "id", "type"]))

    def attribute(name: str) -> str:
        if (known := spelling_among(name, names)) is None:
            raise UsageError(f"no feature has the attribute {name!r}; {advice(name, names)}")
        return known

    return parse_filter(text, attribute)


def passing_rows(
    test: Predicate, records: Iterable[Record], parents: Iterable[int]
) -> Iterator[int]:
    """A part has its parent's attributes too, and is not listed beside a parent that passes."""
    inherited: list[Json] = []
    passed: list[bool] = []
    for row, (parent, (name, kind, own)) in enumerate(zip(parents, records, strict=False)):
        inherited.append(own if parent < 0 else inherited[parent] | own)
        covered = parent >= 0 and passed[parent]
        passed.append(covered or bool(test({"type": kind, **inherited[row], "id": name})))
        if passed[row] and not covered:
            yield row


class _FilterParser:
    def __init__(self, text: str, attribute: Callable[[str], str]) -> None:
        self.text, self.attribute = text, attribute
        self.tokens: list[_FilterToken] = []
        at = 0
        while match := _TOKEN.match(text, at):
            kind = match.lastgroup or ""
            self.tokens.append(_FilterToken(kind, match[kind]))
            at = match.end()
        if rest := text[at:].strip():
            cause = "a quote is not closed" if rest[0] != "!" else "write 'not' or '!='"
            raise UsageError(f"the filter {text!r} cannot be read from {rest!r} on: {cause}")
        self.tokens.reverse()

    def expected(self, what: str) -> UsageError:
        found = repr(self.tokens[-1].text) if self.tokens else "its end"
        return UsageError(f"the filter {self.text!r} has {found} where {what} should be")

    def takes(self, word: str) -> bool:
        ahead = self.tokens[-1] if self.tokens else _FilterToken("", "")
        found = ahead.kind != "quoted" and ahead.text.lower() == word
        if found:
            self.tokens.pop()
        return found

    def require(self, word: str) -> None:
        if not self.takes(word):
            raise self.expected(repr(word))

    def operand(self, what: str) -> str:
        if not self.tokens or self.tokens[-1].kind == "sign":
            raise self.expected(what)
        return self.tokens.pop().text

    def joined(self, word: str, depth: int) -> Predicate:
        tests: list[Predicate] = []
        while not tests or self.takes(word):
            tests.append(self.joined("and", depth) if word == "or" else self.single(depth))
        return _joined(tests, decisive=word == "or")

    def single(self, depth: int) -> Predicate:
        if depth > _DEEPEST:
            raise UsageError(f"a filter may be nested at most {_DEEPEST} deep")
        if self.takes("not"):
            return _negated(self.single(depth + 1))
        if self.takes("("):
            test = self.joined("or", depth + 1)
            self.require(")")
            return test
        return self.comparison(self.attribute(self.operand("an attribute's name")))

    def comparison(self, key: str) -> Predicate:
        if self.takes("is"):
            missing = not self.takes("not")
            self.require("null")
            return lambda values: (values.get(key) is None) == missing
        if self.takes("not"):
            self.require("in")
            return _negated(self.one_of(key))
        if self.takes("in"):
            return self.one_of(key)
        if self.takes("~"):
            piece = self.operand("a value").casefold()
            return lambda values: (
                None if (value := values.get(key)) is None else piece in str(value).casefold()
            )
        for sign, compare in _SIGNS.items():
            if self.takes(sign):
                return _compared(key, compare, self.operand("a value"))
        raise self.expected("one of = != < <= > >= ~ in is")

    def one_of(self, key: str) -> Predicate:
        self.require("(")
        tests: list[Predicate] = []
        while not tests or self.takes(","):
            tests.append(_compared(key, operator.eq, self.operand("a value")))
        self.require(")")
        return _joined(tests, decisive=True)


def _joined(tests: list[Predicate], decisive: bool) -> Predicate:
    def test(values: Mapping[str, object]) -> bool | None:
        result: bool | None = not decisive
        for each in tests:
            if (answer := each(values)) is decisive:
                return decisive
            result = None if answer is None else result
        return result

    return tests[0] if len(tests) == 1 else test


def _negated(test: Predicate) -> Predicate:
    return lambda values: None if (answer := test(values)) is None else not answer


def _compared(key: str, compare: Callable[[Any, Any], bool], text: str) -> Predicate:
    """Numbers compare as numbers, also where a file holds them as text."""
    number, ordering = as_number(text), compare not in (operator.eq, operator.ne)

    def test(values: Mapping[str, object]) -> bool | None:
        if (value := values.get(key)) is None:
            return None
        if isinstance(value, bool):
            return compare(str(value).lower(), text.lower())
        own = None if number is None else as_number(value)
        if own is not None:
            return compare(own, number)
        if ordering and (number is not None or not isinstance(value, str)):
            return None
        return compare(str(value), text)

    return test


def as_number(value: object) -> float | None:
    """A number, also one that is held as text."""
    if isinstance(value, int | float):
        return value
    if not isinstance(value, str) or not re.fullmatch(r"[-+]?[\d.,]{1,99}([eE][-+]?\d+)?", value):
        return None
    try:  # as a float, a long id would equal its neighbours
        return int(value) if value.isdecimal() else float(value.replace(",", "."))
    except ValueError:
        return None
