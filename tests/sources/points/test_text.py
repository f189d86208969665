import pytest

from farfield.sources.points.text import TextFile


def points(path, encoding=None):
    cloud = TextFile(path, (), None, encoding)
    return cloud.read(cloud.spans()[0]).xyz.tolist(), cloud.warnings


@pytest.mark.parametrize(
    "header", ["Hochwert;Rechtswert;Höhe (m)", "Y_COORD;X_COORD;Z_COORD", "緯度;経度;標高"]
)
def test_a_header_in_other_words_orders_the_axes(tmp_path, header):
    (path := tmp_path / "a.csv").write_text(f"{header}\n20;10;3\n21;11;4\n", "utf-8")
    assert points(path) == ([[10, 20, 3], [11, 21, 4]], ())


def test_a_legacy_encoding_is_declared_or_warned_of(tmp_path):
    (path := tmp_path / "a.xyz").write_text("Широта Долгота Высота\n20 10 3\n21 11 4\n", "cp1251")
    assert points(path, "cp1251") == ([[10, 20, 3], [11, 21, 4]], ())
    assert "`encoding`" in points(path)[1][0]
