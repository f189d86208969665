"""Turns the bytes of users' text files into text."""

import chardet

UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
"""Encodings that the bytes themselves show. Any other answer of `encoding_of` is a guess."""

_LEGACY = ("cp1252", "cp932")
"""Few, because one or two accented letters cannot tell single-byte code pages apart."""


def encoding_of(sample: bytes) -> str:
    """The name of the Python codec for `sample`, which may end in the middle of a character.

    ASCII, and bytes that are not text at all, are "utf-8".
    """
    ranked = chardet.detect_all(
        sample.removesuffix(b"\x1a"),  # DOS editors end a text file with Ctrl-Z.
        ignore_threshold=True,
        max_bytes=len(sample) + 1,
        include_encodings=UNICODE + _LEGACY,
        compat_names=False,
    )
    # chardet gives a tie to Shift JIS, and a short Western text such as "Cañón" can be one.
    best = max(ranked, key=lambda found: (found["confidence"], found["encoding"] != "cp932"))
    return best["encoding"] or "utf-8"


def decode(data: bytes) -> str:
    """`data` as text, without a byte order mark. Bytes that cannot be decoded become U+FFFD."""
    return data.decode(encoding_of(data), errors="replace")
