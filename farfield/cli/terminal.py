"""Prints the commands' results and messages. Users' text gets no markup and no escape codes."""

import codecs
import io
import json
import logging
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Escape the control characters that a terminal would act on."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text))


def show(result: object = "") -> None:
    """Print a result on standard output."""
    print(printable(result))


def show_json(result: object) -> None:
    """Print text as text, and as JSON's escapes only what the output cannot carry."""
    encoding = codecs.lookup(sys.stdout.encoding or "utf-8").name
    # A program that reads JSON expects UTF-8, whatever the locale is.
    if not (sys.stdout.isatty() or encoding.startswith("utf")):
        encoding = "ascii"

    def spelt(match: re.Match[str]) -> str:
        plain = match[0].encode(encoding, "ignore") and not _CONTROLS.match(match[0])
        return match[0] if plain else json.dumps(match[0])[1:-1]

    print(re.sub(r"[^\n -~]", spelt, json.dumps(result, indent=2, default=str, ensure_ascii=False)))


def show_table(rows: Iterable[Sequence[object]], align: str = "") -> None:
    """Print rows in columns, aligned left unless `align` has a `>` for the column."""
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        columns = zip(row, align.ljust(len(row), "<"), widths, strict=True)
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in columns).rstrip())


def show_message(message: object) -> None:
    """Print a message on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def byte_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.2f} TB"


class _MessageHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        show_message(label + record.getMessage())


def configure_output() -> None:
    """Show the library's messages, and survive a locale that cannot spell a file's name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    log = logging.getLogger("farfield")
    if not any(isinstance(handler, _MessageHandler) for handler in log.handlers):
        log.addHandler(_MessageHandler())
        log.setLevel(logging.INFO)
