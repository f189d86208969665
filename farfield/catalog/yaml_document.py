"""Parses YAML with PyYAML, adding the lines of keys, size limits and YAML 1.2's types."""

import re
from typing import Any

import yaml

from farfield.catalog.document import Document
from farfield.catalog.problems import KeyPath, quoted

_PLAIN = "?"
"""YAML's tag for a scalar without quotes, whose text decides its type."""


def parse_yaml(text: str, document: Document) -> Any:
    try:
        loader, data = _YamlLoader(text, document), None
        while loader.check_node() and (node := loader.get_node()):
            value = loader.construct_object(node)
            if data is not None and value is not None:
                document.refuse("holds a second document after ---", _line(node))
            data = value if data is None else data
        return data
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


def _plain(text: str) -> bool | float | str | None:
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


def _line(item: yaml.Event | yaml.Node) -> int:
    return item.start_mark.line + 1 if item.start_mark else 1


class _YamlLoader(yaml.BaseLoader):
    """Checks the limits while the library composes, so that a hostile file is refused early."""

    def __init__(self, text: str, document: Document) -> None:
        super().__init__(text)
        self.document = document
        self.key: KeyPath = ()

    def compose_node(self, parent: yaml.Node | None, index: int | yaml.Node | None) -> Any:
        event, outer = self.peek_event(), self.key  # type: ignore[no-untyped-call]
        if isinstance(index, yaml.Node):
            self.key += (index.value,)
            self.document.note(self.key, _line(index), unique=True)
        elif index is not None:
            self.key += (index,)
            self.document.note(self.key, _line(event))
        elif parent and not isinstance(event, yaml.ScalarEvent):
            self.document.refuse("a key must be plain text", _line(event))
        if not isinstance(event, yaml.AliasEvent):
            self.anchors.pop(event.anchor, None)  # YAML allows an anchor's name to be used again
        elif event.anchor in self.anchors and self.anchors[event.anchor].end_mark:
            self._note_all(self.construct_object(self.anchors[event.anchor]), self.key, event)
        else:
            message = f"no anchor {quoted(event.anchor)} ends before here; put a glob in quotes"
            self.document.refuse(message, _line(event))
        node = super().compose_node(parent, index)
        self.key = outer
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if not re.fullmatch(r"\?|tag:yaml.org,2002:(str|int|float|bool|null|seq|map)", node.tag):
            self.document.refuse(f"the tag {quoted(node.tag)} is not supported", _line(node))
        if isinstance(node, yaml.ScalarNode) and not node.tag.endswith(":str"):
            return _plain(node.value)
        return super().construct_object(node, deep)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Keys stay text. PyYAML's own merging of `<<` can take exponential time."""
        table = {key.value: self.construct_object(value) for key, value in node.value}
        merged = table.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                line = next(_line(key) for key, _ in node.value if key.value == "<<")
                self.document.refuse("<< merges only tables", line)
            table = base | table
        return table

    def _note_all(self, value: object, key: KeyPath, alias: yaml.Event) -> None:
        """Count each value that an alias stands for against the limits."""
        self.document.note(key, _line(alias))
        if isinstance(value, dict | list):
            for name, item in value.items() if isinstance(value, dict) else enumerate(value):
                self._note_all(item, (*key, name), alias)


_YamlLoader.add_implicit_resolver(_PLAIN, re.compile(""), None)
