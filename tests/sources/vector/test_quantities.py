import random
from typing import get_args

import pytest

from farfield.sources.vector import quantities
from farfield.sources.vector.quantities import column_for, named_unit
from farfield.sources.vector.vocabulary import Quantity

NAMES = {
    "building_height": "height|HoeheM|Gebäudehöhe|GEBAEUDEHOEHE|GEBAEUDEHO|Gebaeudehoehe_m|"
    "BldgHeight|BLDG_HEIGH|bldgHeightFt|BUILDING_H|height_above_ground|AVG_HEIGHT|hgt_median_m|"
    "hauteur_totale|HAUTEUR_BA|Hauteur du bâtiment (m)|gebouwhoogte|pandhoogte|altura_edificio|"
    "altezza_m|byggnadshöjd|korkeus|wysokość|建物高さ|高さ\uff08\uff4d\uff09|"
    "計測高さ|relative_hoehe|Height_2019",
    "storeys": "building:levels|NumFloors|NUM_STORIES|no_of_floors|FloorCount|Geschosszahl|"
    "AnzahlGeschosse|ANZ_GESCHO|anzahlDerOberirdischenGeschosse|nombre_d_etages|NB_NIVEAUX|"
    "aantal_bouwlagen|num_plantas|numero_piani|kerrosluku|地上階数|階数|building_l|b_levels",
    "base_height": "min_height|minHeight|base_height_ft",
    "tree_height": "HoeheM|BAUMHOEHE|Baumhöhe in m|TreeHeightFt|TREE_HEIGH|hauteurenm|HAUTEUR (m)|"
    "ALTURA_TOTAL|ALTURA_TOT|boomhoogteklasseActueel|trädhöjd|樹高(m)|HEIGHT_RANGE|canopy_height|"
    "tree_ht|Height in metres",
    "crown_diameter": "KronendurchmesserM|KRONENDURC|kronedurch|KRONE_DM|Kronenbreite|CrownDiam|"
    "CROWN_DIAM|canopy_spread_ft|Spread in metres|diametre_couronne|diametre_du_houppier|"
    "DIAMETRO_COPA|diam_chioma|kroondiameter|枝張り\uff08\uff4d\uff09|樹冠幅",
    "crown_radius": "crown_radius|KRONENRADI|rayon_couronne|radio_copa",
    "trunk_girth": "StammumfangCM|stammumfg|STAMMUMFAN|circonferenceencm|CIRCONFERENCE (cm)|"
    "CIRCONFERE|PERIMETRO|stamomtrek|girth|幹周(cm)|circumference",
    "trunk_diameter": "tree_dbh|DBH|DBHcm|BHD|Stammdurchmesser|STAMMDURCH|stamdiameterklasse|"
    "Diameter Breast Height|胸高直径",
    "species": "Name_lat|baumnamelat|baumgattunglat|art_bot|art_dtsch|GATTUNG_ART|GENRE|"
    "LIBELLE FRANCAIS|soortnaam|Soortnaam_NL|NOMBRE_CIENTIFICO|nom_cientific|suku|spc_common|"
    "ScientificName|SCIENTIFIC|COMMON_NAM|Botanical Name|puulaji|trädslag|樹種名|学名",
    "x": "X_COORD|X_Koordinate|coordenada_x|X_ETRS89|Ostwert|UTM32_X|Easting (m)",
    "latitude": "Lat|LATITUD|lat_wgs84|GPS Latitude|geo_lat|緯度",
}
FALSE_FRIENDS = (
    "ground_height|GROUNDELEV|Geländehöhe|GELAENDEHO|HOEHE_GELA|hoehe_nn|Höhe (m ü. NN)|elevation|"
    "Height (above sea level)|height_asl|abs_height|maaiveldhoogte|altitude_sol|標高|地盤高|"
    "crown_base_height|Kronenansatzhöhe|KRONENANSA|crown_height|CROWN_HEIG|stammhoehe|枝下高|"
    "height_accuracy|HEIGHT_ACC|height_source|HEIGHT_SRC|hoehe_genauigkeit|precision_hauteur|"
    "roof:height|floor_height|Geschosshöhe|floor_area|Geschossfläche|floors_underground|地下階数|"
    "level|height_min|hgt_mincm|maxheight|crown_condition|CROWN_COND|crown_area|species_code|"
    "weight|name|width|Shape_Leng|length|Breite|stump_diam|start_date|part|date|address|SHAPE_Area"
)


@pytest.mark.parametrize("quantity", NAMES)
def test_names_are_found_among_false_friends(quantity):
    others = FALSE_FRIENDS.split("|")
    names = NAMES[quantity].split("|")
    assert [name for name in names if column_for([*others, name], quantity) != name] == []


def test_false_friends_are_no_quantity():
    found = {
        name: quantity
        for name in FALSE_FRIENDS.split("|")
        for quantity in get_args(Quantity)
        if quantity != "z" and column_for([name], quantity)
    }
    assert found == {}


def test_any_style_of_a_name_gives_its_quantity_and_unit():
    rng = random.Random(1)
    phrases = {
        "building_height": ["building height", "gebäude höhe", "hauteur totale", "altura edificio"],
        "crown_diameter": ["crown width", "kronen durchmesser", "diamètre couronne"],
        "trunk_girth": ["trunk girth", "stamm umfang", "stam omtrek", "perímetro tronco"],
    }
    units = {"m": 1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048, "in": 0.0254}
    for _ in range(500):
        quantity, unit = rng.choice(list(phrases)), rng.choice(list(units))
        words = rng.choice(phrases[quantity]).split()
        if rng.random() < 0.5:
            words = [word.replace("ä", "ae").replace("ö", "oe") for word in words]
        case = rng.choice([str.lower, str.upper, str.title])
        name = rng.choice(["", "_", " ", "-"]).join(map(case, words))
        name += rng.choice(["_{}", " ({})", " [{}]", "{}", " in {}"]).format(case(unit))
        assert (column_for(["id", name], quantity), named_unit(name, 7)) == (name, units[unit])


@pytest.mark.parametrize(
    ("name", "unit"),
    [("height", 7), ("HEIGHT_IN_", 7), ("stem", 7), ("min", 7), ("myValueCM", 0.01), ("m", 7)],
)
def test_a_unit_is_a_word_of_its_own(name, unit):
    assert named_unit(name, 7) == unit


def test_only_a_column_that_is_found_or_scaled_by_its_words_is_a_revision():
    assert column_for(["BldgHeightFt", "hoehe"], "building_height") == "hoehe"
    for columns in (["BldgHeightFt", "hoehe"], ["Height (ft)"], ["name"]):
        assert quantities.revisions(columns, "building_height") == ()
    for columns in (["BldgHeightFt"], ["Height (mm)"], ["Höhe (m ü. NN)"]):
        assert quantities.revisions(columns, "building_height")
    assert quantities.revisions(["tallness_ft"], "building_height", "tallness_ft") == ()
    assert quantities.revisions(["tallnessFt"], "building_height", "tallnessFt")
