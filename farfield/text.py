"""Turns the bytes of users' text files into text."""

import codecs
import re

UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
"""Encodings that the bytes themselves show. Any other answer of `encoding_of` is a guess."""

_UNMARKED = {
    "cp1252": "Windows-1252",
    "cp932": "Shift JIS",
    "utf-16-le": "UTF-16LE",
    "utf-16-be": "UTF-16BE",
}
"""The names of the answers that are neither UTF-8 nor stated by a byte order mark."""

_LEGACY = ("cp1252", "cp932")
"""Few, because one or two accented letters cannot tell single-byte code pages apart."""


def encoding_of(sample: bytes, declared: str | None = None) -> str:
    """The name of the Python codec for `sample`, which may end in the middle of a character.

    ASCII, and bytes that are not text at all, are "utf-8".
    """
    if declared:
        name = codecs.lookup(declared).name
        return "utf-8-sig" if name == "utf-8" else name
    import chardet

    ranked = chardet.detect_all(
        sample.removesuffix(b"\x1a"),  # DOS editors end a text file with Ctrl-Z.
        ignore_threshold=True,
        max_bytes=len(sample) + 1,
        include_encodings=("ascii", *UNICODE, *_LEGACY),
        compat_names=False,
    )
    # chardet gives a tie to Shift JIS, and a short Western text such as "Cañón" can be one.
    best = max(ranked, key=lambda found: (found["confidence"], found["encoding"] != "cp932"))
    return (best["encoding"] or "ascii").replace("ascii", "utf-8")


def decode(data: bytes, declared: str | None = None) -> str:
    """`data` as text, without a byte order mark. Bytes that cannot be decoded become U+FFFD."""
    return data.decode(encoding_of(data, declared), errors="replace").removeprefix("\ufeff")


def encoding_warnings(sample: bytes, declared: str | None = None) -> tuple[str, ...]:
    """A warning if the encoding of `sample` is a guess, or does not fit it."""
    encoding = encoding_of(sample, declared)
    if not declared and encoding in _UNMARKED:
        example = _word_with(r"[^\0-\x7f]", sample.decode(encoding, errors="replace"))
        return (
            f"its text is not UTF-8 and is guessed to be {_UNMARKED[encoding]}"
            f"{example and f', which gives {example!r}'}; "
            f'set `encoding` to "{encoding}" or to the right one',
        )
    # A U+FFFD in the file itself is valid, and a sample may end inside a letter.
    text = sample.decode(encoding, errors="replace")
    if text.removesuffix("\ufffd").count("\ufffd") <= sample.count("\ufffd".encode()):
        return ()
    example = _word_with("\ufffd", text)
    return (
        f"its text is not {declared or 'UTF-8'}, which gives {example!r}; "
        "set `encoding` to the right one",
    )


def _word_with(letter: str, text: str) -> str:
    found = re.search(letter, text)
    if not found:
        return ""
    before, after = text[: found.start()][-20:], text[found.start() :][:20]
    return re.split(r'[\s,;"|]', before)[-1] + re.split(r'[\t\r\n,;"|]', after)[0]
