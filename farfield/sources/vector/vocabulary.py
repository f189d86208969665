"""The table of column names: the words that people use, and the quantities that they add up to."""

from typing import Literal, NamedTuple

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}

WORDS = {
    # What is measured.
    "building": "building buildings bldg bldng bld build structure gebäude geb bauwerk haus "
    "bâtiment bâti bat gebouw pand edificio edifici edif edificação prédio fabbricato byggnad "
    "byggnads bygning bygnings rakennus rakennuksen budynek budynku budova budovy 建物 建築物",
    "tree": "tree trees plant baum arbre boom árbol árvore albero pianta träd træ tre puu puun "
    "drzewo drzewa strom stromu дерева 樹木",
    "crown": "crown crwn crn canopy krone kronen kron kr schirm kroon krona couronne couron "
    "houppier houp copa capçada chioma coroana latvus latvuksen korona korony koruna koruny "
    "крона кроны 樹冠",
    "trunk": "trunk stem st stamm stam stamme tronc tronco fusto fût runko rungon pień pnia kmen "
    "kmene breast breastheight atbreastheight brusthöhen ствола 幹 胸高",
    # Which measure.
    "height": "height heights hgt hght ht h höhe hoeh bhöhe hauteur haut hoogte altura alçada "
    "altezza höjd højde høyde korkeus wysokość wys výška magasság înălțime высота 高さ 高",
    "diameter": "diameter diam dia dm width breadth durchmesser durchm durch breite diamètre "
    "largeur breedte doorsnede diámetro ancho anchura larghezza largura bredd bredde halkaisija "
    "läpimitta leveys średnica śr szerokość průměr šířka átmérő amplada diametru диаметр ширина "
    "直径 径 幅",
    "radius": "radius rad r rayon straal radio raggio raio radie säde promień 半径",
    "girth": "girth circumference circumf circ umfang umfg umf circonférence circonferen circonf "
    "omtrek perímetro perímetre circunferencia circonferenza omkrets omfång omkreds ympärys "
    "ympärysmitta obwód obvod обхват окружность 周 周り 周長 回り",
    "storeys": "storeys stories storys floors flrs levels lvls geschosse vollgeschosse stockwerke "
    "etagen étages niveaux bouwlagen verdiepingen plantas pisos andares pavimentos piani våningar "
    "etager etasjer kerrokset kondygnacje kondygnacji podlaží этажность этажей",
    "storey": "storey story floor level geschoss vollgeschoss stockwerk étage niveau bouwlaag "
    "våning kerros kerrosten 階",
    "count": "count cnt number num no nr nb nbr nbre n anzahl anz zahl aantal número antal antall "
    "luku lkm määrä liczba počet 数",
    "species": "species spp spc sp art arten espèce essence soort especie specie essenza laji slag "
    "gatunek druh taxon вид порода 種 種名",
    "genus": "genus gattung genre geslacht género genere släkte slægt suku rodzaj rod 属 属名",
    "name": "name nm nom naam nombre nome namn navn nimi nazwa název libellé bezeichnung название "
    "名 名称",
    "latin": "latin latein scientific scient sci botanical botanic botan bot wet wts wis "
    "cient lac "
    "lateinisch lateinischer botanisch botanischer wissenschaftlich wissenschaftlicher wiss "
    "scientifique botanique latijn latijnse wetenschappelijk wetenschappelijke científico "
    "cientific scientifico latino latinsk vetenskapligt tieteellinen łacińska latinský",
    "common": "common com vernacular english deutsch deutscher deut deu dtsch dt ger français "
    "commun vernaculaire nederlands nederlandse ned nl común comune comum vulgar volgare "
    "castellano popular català svenskt svensk dansk norsk suomenk suomenkielinen polska český",
    "x": "x east easting eastings rechtswert rechts ostwert ost oost este itä",
    "y": "y north northing northings hochwert hoch nordwert nord noord norte pohjoinen",
    "z": "z",
    "longitude": "longitude lon long lng längengrad longitud longitudine lengtegraad pituusaste "
    "długośćgeograficzna долгота 経度",
    "latitude": "latitude lat breitengrad latitud latitudine breedtegraad leveysaste "
    "szerokośćgeograficzna широта 緯度",
    "coordinate": "coordinate coordinates coord coords koordinate koordinaat koordinat koord "
    "coordonnée coordenada coordinata coördinaat koordinaatti point pos position geo gps decimal "
    "dd deg degrees utm wgs etrs epsg lv rd lambert gk bng",
    # Words that qualify a measure.
    "total": "total tot totale overall gesamt totaal 全",
    "mean": "mean avg average median mittel mittlere moyenne moy gemiddelde gem media ns ew",
    "max": "max maximum maximal maximale máxima massima top 最高 最大",
    "relative": "relative rel relativ relatieve relativa agl aboveground aboveterrain übergrund "
    "übergelände oberirdisch oberirdische oberirdischen horssol bovengronds bovengrondse "
    "sobrerasante fuoriterra nadziemnych nadzemních 地上",
    "base": "base bottom",
    "class": "class range category klasse classe clase rango txt text",
    "filler": "of the d de del della di du des der da do en i s measured meas estimated est approx "
    "actual current actueel aktuell gemessen gemessene geschätzt lidar value 計測 の",
    # Words that are several of these in one.
    "tree height": "canopyheight baumh altárbol altpianta famagasság 樹高",
    "building height": "altedif altedificio",
    "total height": "alttotal alttot",
    "relative height": "relhmax",
    "crown diameter": "crownd kronend kdm diamcour candiam spread sprd crownspread canopyspread "
    "envergure 枝張 枝張り 枝幅 葉張 葉張り",
    "trunk diameter": "dbh bhd dap dhp diameteratbreastheight diameterbreastheight",
    "trunk girth": "gbh stu 目通り",
    "tree species": "樹種",
    "building storeys": "buildingl blevels",
    "count storeys": "nombredétages nombreétages nombredeniveaux nombreniveaux",
    "latin name": "latnaam namelat latname nomlat naamlat nombrelatino nombrecientífico 学名",
    "latin species": "artlat specieslat latboomsoort",
    "latin genus": "gattunglat genuslat",
    "common name": "nombrecomún nombrevulgar 和名",
    # Units.
    "m": "m meter meters metre metres metern metro metros metri mtr м メートル",
    "cm": "cm centimeter centimeters centimetre centimetres zentimeter см",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "ft": "ft feet foot",
    "in": "in inch inches",
    # False friends: a name with one of these is about something else.
    "other": "accuracy error uncertainty precision confidence quality source method date code "
    "absolute abs sea asl amsl msl nn nhn nap ngf üm müm meer snm msnm elevation altitude "
    "ellipsoid ellipsoidal genauigkeit quelle gelände boden maaiveld condition density 標高 海抜",
}
"""For each meaning, its words. Case and accents do not count, and umlauts may be spelt out."""


class Naming(NamedTuple):
    """How a quantity's column is named."""

    usual: str
    """Whole names, the best first. Any of them comes before one that is matched by its words."""
    meanings: tuple[str, ...] = ()
    """The sets of meanings, from `WORDS`, that the words of a name may have; the best first."""
    optional: str = ""
    """Meanings that may be there as well, like units and filler."""


Quantity = Literal[
    "building_height", "storeys", "base_height", "base_storey", "building_id", "feature_id",
    "tree_height", "crown_diameter", "crown_radius", "trunk_girth", "trunk_diameter", "species",
    "tree_id", "x", "y", "z", "longitude", "latitude", "geometry", "position",
]  # fmt: skip

NAMINGS: dict[Quantity, Naming] = {
    "building_height": Naming(
        "height measuredHeight building:height bldg_height render_height height_m heightroof hoehe "
        "höhe hoogte hauteur altura altezza measuredHe bldg_ht bldg_hgt hgt height_agl agl relh "
        "gebhoehe",
        ("building height", "relative height", "height", "mean height", "max height"),
        "building relative total",
    ),
    "storeys": Naming(
        "storeys storeysAboveGround building:levels levels floors num_floors stories geschosse "
        "bouwlagen etages storeysAbo nb_etages",
        ("relative storeys", "relative count storey", "storeys", "count storey", "max storeys"),
        "building count total",
    ),
    "base_height": Naming("min_height render_min_height", ("base height",), "building relative"),
    "base_storey": Naming("building:min_level min_level min_floor"),
    "building_id": Naming("id gml_id building_id osm_id uuid"),
    "feature_id": Naming("id gml_id osm_id uuid"),
    "tree_height": Naming(
        "height tree_height hoehe höhe baumhoehe baumhöhe hauteur hoogte altura 樹高",
        ("tree height", "height", "max height", "mean height", "class height"),
        "tree relative total",
    ),
    "crown_diameter": Naming(
        "crown crown_diameter diameter_crown crown_width crown_spread spread kronendurchmesser "
        "kronedurch kroondiameter 枝張",
        (
            "crown diameter",
            "mean crown diameter",
            "max crown diameter",
            "class crown diameter",
            "crown",
        ),
        "tree total",
    ),
    "crown_radius": Naming("", ("crown radius",), "tree mean max diameter"),
    "trunk_girth": Naming("", ("trunk girth", "girth", "class girth"), "tree trunk mean"),
    "trunk_diameter": Naming(
        "kokoluokka", ("trunk diameter", "class trunk diameter", "tree diameter"), "tree mean"
    ),
    "species": Naming(
        "species scientific_name latin_name taxon genus leaf_type spc_latin tree_species baumart "
        "gattung boomsoort essence espece especie 樹種",
        (
            *("latin name", "genus species", "genus", "latin species", "species"),
            *("common name", "common species", "common genus", "tree name", "latin"),
        ),
        "tree name latin species",
    ),
    "tree_id": Naming("id tree_id objectid"),
    "x": Naming(
        "x easting east xcoord coordx xcoordinate pointx utmx rechtswert e",
        ("x",),
        "coordinate number",
    ),
    "y": Naming(
        "y northing north ycoord coordy ycoordinate pointy utmy hochwert n",
        ("y",),
        "coordinate number",
    ),
    "z": Naming(
        "z h elev elevation alt altitude altitud altitudine cota cote quota kote 標高",
        ("z", "height"),
        "coordinate number",
    ),
    "longitude": Naming(
        "lon lng long longitude decimalLongitude längengrad 経度",
        ("longitude",),
        "coordinate number x",
    ),
    "latitude": Naming(
        "lat latitude decimalLatitude breitengrad 緯度",
        ("latitude",),
        "coordinate number y",
    ),
    "geometry": Naming("wkt geometry geom thegeom shape wktgeom geoshape wkbgeometry"),
    "position": Naming("geopoint2d geopoint latlon latlng latlong"),
}
