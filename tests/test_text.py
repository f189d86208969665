"""Users' text survives the encodings that it is saved in."""

import random

import pytest

from farfield.text import UNICODE, decode, encoding_of, encoding_warnings

WESTERN = ["Å", "Café", "Luleå", "Größe", "Rådhus €", "Cañón;Väg", "Mélèze;Chêne", "5 m²"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("name", WESTERN)
def test_a_short_western_text(name, encoding):
    text = f"x;y;name\r\n1;2;{name}\r\n"
    assert decode(text.encode(encoding)) == text
    assert (encoding_of(text.encode(encoding)) in UNICODE) == (encoding != "cp1252")


@pytest.mark.parametrize("name", WESTERN)
def test_one_value_in_windows_1252(name):
    assert decode(name.encode("cp1252")) == name


@pytest.mark.parametrize("text", ["経度,緯度\n", "1,2,イチョウ\n", "1,2,ケヤキ①,髙橋\n"])
def test_shift_jis(text):
    assert decode(text.encode("cp932")) == text


def test_one_accent_after_much_ascii():
    text = "1,2,oak\n" * 100_000 + "1,2,chêne\n"
    assert decode(text.encode("cp1252")) == text


@pytest.mark.parametrize(
    "sample",
    [
        b"",
        b"x,y\n",
        b"X_COORD;Y_COORD\n20;10;3\n21;11;4\n",
        "Rådhus Å".encode()[:-1],
        bytes(range(8)) * 9,
    ],
)
def test_what_counts_as_utf_8(sample):
    assert encoding_of(sample) == "utf-8"


@pytest.mark.parametrize(
    "encoding",
    ["cp1250", "cp1251", "cp1253", "cp850", "cp866", "koi8-r", "gbk", "big5", "euc-jp", "euc-kr"],
)
def test_no_legacy_text_is_read_in_silence(encoding):
    rng = random.Random(0)
    letters = "".join(filter(str.isalpha, map(chr, [*range(0xC0, 0x460), *range(0x4E00, 0x5000)])))
    letters = letters.encode(encoding, "ignore").decode(encoding)
    for length in [4, 8, 30, 300] * 5:
        text = f"x,y,name\n1,2,{''.join(rng.choices(letters, k=length))}\n"
        data = text.encode(encoding)
        assert "`encoding`" in encoding_warnings(data)[0]
        assert (decode(data, encoding), encoding_warnings(data, encoding)) == (text, ())
        assert encoding_warnings(text.encode()) == ()
