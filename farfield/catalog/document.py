"""Parses TOML, JSON and YAML files into plain values, with the line of every key."""

import json
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from farfield.catalog.problems import DeclarationError, KeyPath, Problem, Severity, dotted
from farfield.text import UNICODE, encoding_of

MAX_BYTES = 4 << 20
MAX_DEPTH = 32
MAX_VALUES = 200_000
"""Counted with YAML's aliases expanded."""

SUFFIXES = (".toml", ".json", ".yaml", ".yml")

_TOKEN = re.compile(
    r'''"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{3,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#.*|[\[\]{}=:,.\n]|[^\s\[\]{}=:,."'#]+"""
)


@dataclass
class Document:
    """A file's values. One without a file stands for a declaration that was made in Python."""

    file: str | None = None
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    """The problems that did not stop the parser."""

    def problem(self, key: KeyPath, message: str, severity: Severity = "error") -> Problem:
        """A problem at the line of the key, or of the nearest table around it."""
        places = (self.lines.get(key[:length]) for length in range(len(key), 0, -1))
        return Problem(message, self.file, next(filter(None, places), None), dotted(key), severity)

    def refuse(self, message: str, line: int | None = None) -> NoReturn:
        raise DeclarationError([*self.problems, Problem(message, self.file, line)]) from None

    def note(self, key: KeyPath, line: int, *, unique: bool = False) -> None:
        """Record a key's line, and enforce the limits on depth and size."""
        if len(key) > MAX_DEPTH:
            self.refuse(f"values are nested more than {MAX_DEPTH} deep", line)
        if len(self.lines) > MAX_VALUES:
            self.refuse(f"more than {MAX_VALUES:,} values; name many files by a glob", line)
        if unique and key in self.lines:
            message = f"given twice; it is also on line {self.lines[key]}"
            self.problems.append(Problem(message, self.file, line, dotted(key)))
        self.lines.setdefault(key, line)


def read_document(path: Path) -> Document:
    """Parse a file by its suffix. Raises `DeclarationError` if it cannot be parsed."""
    document = Document(str(path))
    text = _read_text(path, document)
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        from farfield.catalog.yaml_document import parse_yaml

        document.data = parse_yaml(_keep_windows_paths(text), document)
    elif suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{")):
        document.data = _parse_json(_keep_windows_paths(text), document)
    else:
        document.data = _parse_toml(_keep_windows_paths(text), document)
    if document.data is None:
        document.data = {}
    if not isinstance(document.data, dict):
        document.refuse("expected tables of keys and values at the top", 1)
    document.data.pop("$schema", None)  # Tells editors where the schema is.
    return document


def _read_text(path: Path, document: Document) -> str:
    try:
        if path.is_dir():
            document.refuse("is a folder; expected a TOML, JSON or YAML file")
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        document.refuse(f"cannot be read: {error.strerror}")
    encoding = encoding_of(raw)
    text = re.sub(r"\r+\n|\r", "\n", raw.decode(encoding, errors="replace")).removesuffix("\x1a")
    if re.search(r"[\0-\x08]", text[:4096]):
        document.refuse("is a binary file; expected TOML, JSON or YAML")
    if len(raw) > MAX_BYTES:
        document.refuse(f"is larger than {MAX_BYTES >> 20} MiB; expected a short text file")
    if doubtful := re.search("\ufffd" if encoding in UNICODE else r"[^\0-\x7f]", text):
        line = text.count("\n", 0, doubtful.start()) + 1
        message = f"is not UTF-8 and was read as {encoding.replace('cp', 'Windows-')}"
        if encoding in UNICODE:
            message = f"is cut short, or has a character that is not {encoding}"
        message += "; save it as UTF-8"
        document.problems.append(Problem(message, document.file, line, severity="warning"))
    return text


def _keep_windows_paths(text: str) -> str:
    r"""Double the backslashes of "tiles\north.tif", where nobody means a line break by \n."""

    def repair(match: re.Match[str]) -> str:
        token = match[0]
        if not token.startswith('"') or token.startswith('"""') or "\\" not in token:
            return token
        escapes = re.findall(r"\\(u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|.)", token)
        letters = {escape for escape in escapes if len(escape) == 1} - set('\\"/ ')
        names_file = re.search(r'(\.[A-Za-z]\w{0,7}|\*)"$', token)
        if letters - set("btnfr") or (letters and names_file):
            return token.replace("\\", "\\\\")
        return token

    return _TOKEN.sub(repair, text) if "\\" in text else text


def _parse_json(text: str, document: Document) -> Any:
    _locate_keys(text, document, assignment=":")
    try:
        return json.loads(text) if text.strip() else None
    except json.JSONDecodeError as error:
        document.refuse(f"not valid JSON: {error.msg}{_hint(text, error.lineno)}", error.lineno)
    except (ValueError, RecursionError):
        document.refuse("not valid JSON: a value is too long or nested too deeply")


def _parse_toml(text: str, document: Document) -> Any:
    _locate_keys(text, document, assignment="=")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        number = re.search(r"\d+", place)
        line = int(number[0]) if number else text.rstrip().count("\n") + 1
        if any(problem.line == line and problem.key for problem in document.problems):
            raise DeclarationError(document.problems) from None  # Named already: given twice.
        document.refuse(f"not valid TOML: {cause}{_hint(text, line)}", line)
    except (ValueError, RecursionError):
        document.refuse("not valid TOML: a value is too long or nested too deeply")


_HINTS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotes (") instead of typographic ones'),
    ("[\xa0\u200b\u3000]", "the line holds an unusual space; type it again"),
    (r"[=:]\s*-?\d+,\d", "write decimals with a point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*-?[\d.]+\s*[a-z]+\s*$", "write numbers without a unit"),
    (r"=\s*(?!true|false)[A-Za-z*./]", "put text in quotes"),
    (r"^\s*(//|/\*)", "this format has no such comments"),
    (r"^\s*[\]}]", "look for a comma after the last item before it"),
)


def _hint(text: str, line: int) -> str:
    content = text.split("\n")[line - 1][:500]
    return next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, content)), "")


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for match in _TOKEN.finditer(text):
        if not match[0].startswith("#"):
            yield match[0], line
        line += match[0].count("\n")


def _unquoted(token: str) -> str:
    if token.startswith('"') and "\\" in token:
        try:
            return str(json.loads(token))
        except ValueError:
            pass
    return token[1:-1] if token[0] in "\"'" else token


@dataclass
class _OpenScope:
    """A table or list that is being scanned."""

    key: KeyPath
    items: int | None = None
    """How many items came before; None for a table."""
    value: KeyPath | None = None
    """The key whose value is being scanned."""


def _locate_keys(text: str, document: Document, assignment: str) -> None:
    """Find the lines of TOML's or JSON's keys, which the standard parsers do not tell.

    It runs before them, to enforce the limits, and leaves errors of syntax to them.
    """
    toml = assignment == "="
    stack = [_OpenScope((), value=None if toml else ())]
    words: list[str] = []
    brackets = 0
    last_table: dict[KeyPath, int] = {}  # Of each array of tables.
    headed: set[KeyPath] = set()
    for token, line in _tokens(text):
        top = stack[-1]
        if token == "\n":
            if toml and len(stack) == 1:
                top.value, words, brackets = None, [], 0
        elif toml and len(stack) == 1 and top.value is None and token in ("[", "]"):
            if token == "[":
                brackets += 1
            elif words:
                top.key = ()
                for position, word in enumerate(words, 1):
                    top.key += (word,)
                    last = position == len(words)
                    document.note(top.key, line, unique=last and top.key in headed)
                    if last and brackets > 1:
                        last_table[top.key] = last_table.get(top.key, -1) + 1
                    if top.key in last_table:
                        top.key += (last_table[top.key],)
                        document.note(top.key, line)
                headed.add(top.key)
                words = []
        elif token in ("]", "}"):
            if len(stack) > 1:
                stack.pop()
        elif token == ",":
            top.value = None
            if top.items is not None:
                top.items += 1
        elif top.items is None and top.value is None:
            if token == assignment and words:
                for length in range(1, len(words) + 1):
                    top.value = (*top.key, *words[:length])
                    document.note(top.value, line, unique=length == len(words))
                words = []
            elif token != ".":
                words.append(_unquoted(token))
        else:
            if top.value is None:
                top.value = (*top.key, top.items or 0)
                document.note(top.value, line)
            if token in ("[", "{"):
                stack.append(_OpenScope(top.value, 0 if token == "[" else None))
