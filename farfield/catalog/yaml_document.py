"""YAML as plain values, built from the parser's events so that lines and limits are known."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from farfield.catalog.document import Document
from farfield.catalog.problems import Key, quoted


def parse_yaml(text: str, document: Document) -> Any:
    try:
        return _Builder(yaml.parse(text, yaml.SafeLoader), document).stream()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = error.problem or ""
        if "'\\t'" in cause:
            cause += "; indent with spaces"
        elif "alias" in (error.context or ""):
            cause += "; put a glob that starts with * in quotes"
        document.refuse(f"not valid YAML: {cause}", mark.line + 1 if mark else None)
    except yaml.YAMLError as error:
        document.refuse(f"not valid YAML: {str(error).splitlines()[0]}")


def _plain(text: str) -> Any:
    """YAML 1.2's types: `no` is not false, `012` is not ten and `12:30` is not 750."""
    if text.lower() in ("", "~", "null"):
        return None
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return text


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


class _Builder:
    def __init__(self, events: Iterator[yaml.Event], document: Document) -> None:
        self.events = events
        self.document = document
        self.anchors: dict[str, Any] = {}

    def stream(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, ())
                if data is not None and value is not None:
                    self.document.refuse("holds a second document after ---", _line(event))
                data = value if data is None else data
        return data

    def value(self, event: yaml.Event, key: Key) -> Any:
        anchor, tag = getattr(event, "anchor", None), getattr(event, "tag", None)
        if isinstance(event, yaml.AliasEvent):
            if anchor not in self.anchors:
                message = f"no anchor {quoted(anchor)} ends before here; put a glob in quotes"
                self.document.refuse(message, _line(event))
            return self.copy(self.anchors[anchor], key, _line(event))
        if tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map)", tag):
            self.document.refuse(f"the tag {quoted(tag)} is not supported", _line(event))
        if isinstance(event, yaml.ScalarEvent):
            is_text = tag.endswith(":str") if tag else event.style is not None
            value = event.value if is_text else _plain(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(key)
        else:
            value = self.mapping(key)
        if anchor:
            self.anchors[anchor] = value
        return value

    def sequence(self, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.document.note((*key, len(items)), _line(event))
            items.append(self.value(event, (*key, len(items))))
        return items

    def mapping(self, key: Key) -> dict[str, Any]:
        table: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.document.refuse("a key must be plain text", _line(event))
            self.document.note((*key, event.value), _line(event), unique=True)
            table[event.value] = self.value(next(self.events), (*key, event.value))
        merged = table.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                self.document.refuse("<< merges only tables", self.document.lines[(*key, "<<")])
            table = base | table
        return table

    def copy(self, value: Any, key: Key, line: int) -> Any:
        """What an alias stands for, with each value counted against the limits."""
        self.document.note(key, line)
        if isinstance(value, dict):
            return {name: self.copy(item, (*key, name), line) for name, item in value.items()}
        if isinstance(value, list):
            return [self.copy(item, (*key, index), line) for index, item in enumerate(value)]
        return value
