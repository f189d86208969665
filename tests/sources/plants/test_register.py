"""Tree registers with the columns that cities publish."""

import math

import numpy as np
import pytest

from farfield.catalog.datasets.plants import Plants
from farfield.processing.vegetation.species import known_species
from farfield.sources.placement import Placement
from farfield.sources.plants.reader import recognise, survey
from farfield.sources.plants.register import read_register
from farfield.sources.plants.sizes import to_sizes
from farfield.sources.survey import Source

NAN = math.nan


def write(folder, header, *rows, name="data.csv"):
    lines = [f"x;y;{header}", *(f"{n};5;{row}" for n, row in enumerate(rows, 1))]
    (path := folder / name).write_text("\n".join(lines), "utf-8")
    return path


def read(path, **keys):
    """Each tree's model, height and crown, and the warnings."""
    dataset = Plants(path=str(path), **keys)
    found = survey(dataset, path)
    register = read_register(dataset, Source(path, "", found, Placement(), found.bounds))
    models = [known_species(dataset, name) or dataset.default for name in register.species]
    sizes = np.column_stack([register.heights, register.crowns]).ravel().tolist()
    return models, sizes, [*found.warnings, *register.warnings]


CITIES = {
    "Konstanz": (
        "baumId;HoeheM;KronendurchmesserM;StammumfangCM;Name_lat",
        ["1;18;8;90;Tilia cordata", "2;13;5;70;Picea abies"],
    ),
    "Berlin": (
        "art_dtsch;art_bot;kronedurch;stammumfg;baumhoehe",
        ["Winter-Linde;Tilia cordata;8;90;18", "Rotfichte;;5;70;13"],
    ),
    "Wien": (
        "GATTUNG_ART;BAUMHOEHE;BAUMHOEHE_TXT;KRONENDURCHMESSER;KRONENDURCHMESSER_TXT",
        ["Tilia cordata (Linde);4;16-20 m;3;7-9 m", "Picea abies (Fichte);3;11-15 m;2;4-6 m"],
    ),
    "Paris": (
        "GENRE;ESPECE;CIRCONFERENCE (cm);HAUTEUR (m);rayon_couronne",
        ["Tilia;cordata;90;18;4", "Calocedrus;decurrens;70;13;2,5"],
    ),
    "Amsterdam": (
        "soortnaam;boomhoogteklasseActueel;kroondiameterklasse",
        ["Ulmus minor;e. 15 tot 21 m.;6 tot 10 m.", "Taxus baccata;d. 12 tot 14 m.;tot 5 m."],
    ),
    "Madrid": (
        "CODIGO_ESP;ESPECIE;PERIMETRO;ALTURA_TOTAL;DIAMETRO_COPA",
        ["PHI;Platanus x hispanica;0,9;18;8", "CSE;Cupressus sempervirens;0,7;13;5"],
    ),
    "Tokyo": ("樹種;樹高(m);枝張(cm);幹周(cm)", ["イチョウ;18;800;90", "ヒマラヤスギ;13;500;70"]),
    "feet": (
        "CommonName;TreeHeightFt;CanopySpreadFt",
        ["Pin Oak;59.055;26.247", "Eastern Redcedar;42.651;16.404"],
    ),
}


@pytest.mark.parametrize("city", CITIES)
def test_a_citys_register(tmp_path, city):
    path = write(tmp_path, CITIES[city][0], *CITIES[city][1])
    expected = (["broadleaf", "conifer"], pytest.approx([18, 8, 13, 5], abs=0.01), [])
    assert read(path) == expected
    assert read(path, **recognise(path).keys) == expected


@pytest.mark.parametrize(
    ("header", "value", "keys", "guess"),
    [
        ("dbh_cm", "50", {}, None),
        ("StammumfangCM", "157", {}, None),
        ("kokoluokka", "30 - 70 cm", {}, None),
        ("Stammumfang", "157", {}, "in cm"),
        ("ST_UMFANG", "1,57", {}, "in m"),
        ("tree_dbh", "19.7", {}, "in in"),
        ("thickness", "500", {"trunk": "thickness", "trunk_unit": "mm"}, None),
        ("around", "157", {"girth": "around", "trunk_unit": "cm"}, None),
    ],
)
def test_a_trunk_half_a_metre_thick_gives_the_height(tmp_path, header, value, keys, guess):
    _, sizes, warnings = read(write(tmp_path, f"genus;{header}", f"Tilia;{value}"), **keys)
    assert sizes[0] == pytest.approx(16.3, abs=0.1)
    assert [guess in warning and "`trunk_unit`" in warning for warning in warnings] == (
        [True] if guess else []
    )


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("6-10 m", 8),
        ("5m \u2013 10m", 7.5),
        ("de 5 à 10 mètres", 7.5),
        ("10\uff5e15m", 12.5),
        ("0,5 tot 1 m.", 0.75),
        ("> 35 m", 35),
        ("24 m. en hoger", 24),
        ("20-40 ft", 9.144),
        ("ca. 12 m", 12),
        ("nicht bekannt", NAN),
        ("Klasse 3", NAN),
        ("12.5.2020", NAN),
    ],
)
def test_a_class_is_its_middle(text, metres):
    assert to_sizes(np.array([text], object))[0] == pytest.approx(metres, nan_ok=True)


def test_heights_that_look_like_feet(tmp_path):
    path = write(tmp_path, "height", *range(30, 70))
    assert '`z_unit = "ft"`' in read(path)[2][0]
    assert read(path, z_unit="m")[2] == []


def test_the_numbers_of_classes_are_no_sizes(tmp_path):
    _, sizes, (warning,) = read(write(tmp_path, "genus;Höhenklasse", "Tilia;2", "Acer;3"))
    assert np.isnan(sizes).all()
    assert "Höhenklasse" in warning


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("a;b;c", "12;5;L", "`height` or `crown` or `species` or `trunk`"),
        ("height;kd;species", "12;5;Tilia", "`crown`"),
        ("height;crown;kind", "12;5;L", "`species`"),
        ("id;height;species;planted;age", "1;12;Tilia;1990;35", None),
        ("id", "1", None),
    ],
)
def test_unmatched_keys_are_named_with_the_columns(tmp_path, header, row, keys):
    warnings = read(write(tmp_path, header, row))[2]
    ending = f"set {keys} to one of: x, y, {header.replace(';', ', ')}"
    assert [warning[-len(ending) :] for warning in warnings] == ([ending] if keys else [])


def test_the_species_is_found_by_its_values(tmp_path):
    path = write(tmp_path, "street;f2", "Pine Street;Picea abies", "Oak Ave;Tilia cordata")
    models, _, warnings = read(path)
    assert models == ["conifer", "broadleaf"]
    assert "'f2'; `species`" in warnings[0]


def test_a_column_of_codes_stays_the_species_where_models_name_them(tmp_path):
    path = write(tmp_path, "species;genus", "7;Tilia")
    assert read(path, models={7: "birch"})[0] == ["7"]


@pytest.mark.parametrize(
    ("name", "header", "row", "is_register"),
    [
        ("a.csv", "species;count", "Parus major;3", False),
        ("a.csv", "ART;HOEHE", "Mastleuchte;8", False),
        ("a.csv", "name;height", "Linden Road;8", False),
        ("power_plants.csv", "name", "Nord", False),
        ("baumarkt.csv", "name", "Nord", False),
        ("a.csv", "Baumhöhe", "8", True),
        ("a.csv", "species;height", "X1;8", True),
        ("Strassenbaeume2024.csv", "nr", "1", True),
        ("baumkataster.csv", "nr", "1", True),
    ],
)
def test_which_points_are_trees(tmp_path, name, header, row, is_register):
    assert bool(recognise(write(tmp_path, header, row, name=name))) == is_register


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("conifer", "x Cupressocyparis leylandii|Weißtanne|Laerche|Epicea|fijnspar|Ель|カラマツ"),
        ("pine", "Waldkiefer|Pin noir|grove den|Tall|metsämänty|Сосна обыкновенная"),
        ("birch", "Hängebirke|zilverberk|rauduskoivu"),
        ("broadleaf", "Pin Oak|Stieleiche|Quercus robur|Érable|ケヤキ|tall maple"),
    ],
)
def test_names_in_many_languages(model, names):
    dataset = Plants(path="a.csv", default="pine" if model == "broadleaf" else "broadleaf")
    assert {known_species(dataset, name) for name in names.split("|")} == {model}


def test_only_the_trees_of_an_openstreetmap_extract_grow(tmp_path):
    tags = ['k="natural" v="tree"/><tag k="height" v="12"', 'k="amenity" v="bench"']
    nodes = (f'<node id="{n}" lat="47" lon="9"><tag {t}/></node>' for n, t in enumerate(tags, 1))
    (path := tmp_path / "a.osm").write_text(f'<osm version="0.6">{"".join(nodes)}</osm>')
    assert read(path)[1] == pytest.approx([12, NAN], nan_ok=True)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("HOEHE;BAUMHOEHE;KRONE", "412;18;8"),
        ("高さcm;樹冠幅m", "1800;8"),
        ("ALT_TOTAL;diam_houp", "18;8"),
        ("Высота;Диаметр кроны", "18;8"),
    ],
)
def test_sizes_are_found_beside_altitudes_and_in_any_script(tmp_path, header, row):
    assert read(write(tmp_path, header, row))[1] == pytest.approx([18, 8])
