import io
import json

import numpy as np
import pytest

from farfield.catalog.problems import quoted
from farfield.cli.terminal import show_json

VALUE = {"Straße": "東京 🏠", "odd": "\x1b\x9b\u202e\udc80\n"}


@pytest.mark.parametrize(
    ("encoding", "console", "plain"),
    [
        ("utf-8", False, "ß東京🏠"),
        ("cp932", True, "東京"),
        ("cp1252", True, "ß"),
        ("cp1252", False, ""),
        ("ascii", True, ""),
    ],
)
def test_json_keeps_the_text_that_the_output_can_carry(monkeypatch, encoding, console, plain):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    stream.isatty = lambda: console
    monkeypatch.setattr("sys.stdout", stream)
    show_json(VALUE)
    text = stream.buffer.getvalue().decode(encoding)
    assert json.loads(text) == VALUE
    assert "".join(each for each in text if not each.isascii()) == plain


def test_a_quoted_value_hides_numpy_s_types():
    assert quoted((np.float64(1.5), np.int32(2), np.True_)) == "(1.5, 2, True)"
    assert quoted("np.float64(1)") == "'np.float64(1)'"
