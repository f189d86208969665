"""Logs a build's warnings, and keeps them for its report and its receipt."""

import logging
from collections.abc import Iterable

from farfield.catalog.document import Document
from farfield.catalog.problems import KeyPath

log = logging.getLogger("farfield")

KeyedWarning = tuple[KeyPath | None, str]
"""A message with its key in the declaration, whose line may differ when it is repeated."""


class BuildWarnings:
    def __init__(self, document: Document) -> None:
        self._document = document
        self.entries: list[KeyedWarning] = []
        self.texts: list[str] = []

    def add(self, warnings: Iterable[KeyedWarning]) -> None:
        for key, message in warnings:
            self.entries.append((key, message))
            self.texts.append(message if key is None else str(self._document.problem(key, message)))
            log.warning("%s", self.texts[-1])
