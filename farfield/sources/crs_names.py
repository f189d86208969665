"""Translates the names that files give their CRS, where PROJ does not know the spelling."""

import re
from urllib.parse import unquote

# From the register of the German surveying authorities (AdV), and a few other national names.
_NAMED_CODES = {
    r"ETRS89_UTM(3[123])": 25800,
    r"DHDN_3GK([2-5])": 31464,
    r"42-83_3GK([345])": 2394,
    r"PD-83_3GK([34])": 3393,
    r"RD-83_3GK([45])": 3394,
    r"DHDN_Soldner": 3068,
    r"DHDN_Lat-Lon": 4314,
    r"ETRS89_Lat-Lon": 4258,
    r"ETRS89_X-Y-Z": 4936,
    r"ETRS89_(?:Lat-Lon-)?h\b": 4937,
    r"DHHN2016_NH": 7837,
    r"DHH?N92_NH": 5783,
    r"DHHN85_NOH": 5784,
    r"DHHN12_NOH": 7699,
    r"SNN76_NH": 5785,
    r"KRON86-NH": 9650,
    r"osgb:BNG": 27700,
}
_LON_LAT = re.compile(r"(?:^|[:/])CRS:?(84h?|83|27)$", re.IGNORECASE)
_UTM = re.compile(r"(?:WGS ?84 )?UTM (\d\d?) ?([NS])", re.IGNORECASE)
_CODE = re.compile(r"(?<![\d.])[1-9]\d{3,5}(?![\d.])")


def is_definition(text: str) -> bool:
    """Whether it is WKT, PROJJSON or a PROJ string, and so no mere name."""
    return bool(re.search(r"[\[{]|proj=|init=", text))


def codes(name: str) -> list[str]:
    """The one or two CRSs that a name joins, each as AUTHORITY:CODE; none if it is not known."""
    name = unquote(name).strip()
    if is_definition(name):
        return []
    if utm := _UTM.fullmatch(name):
        return [f"EPSG:{(32600 if utm[2].upper() == 'N' else 32700) + int(utm[1])}"]
    if lon_lat := _LON_LAT.search(name):
        return [f"OGC:CRS{lon_lat[1].lower()}"]
    found = [int(code) for code in _CODE.findall(name)] if "epsg" in name.lower() else []
    for pattern, first in _NAMED_CODES.items():
        if match := re.search(pattern, name, re.IGNORECASE):
            found.append(first + sum(map(int, match.groups())))
    return [f"EPSG:{code}" for code in dict.fromkeys(found)]


def prescribes_axis_order(name: str) -> bool:
    """Whether GML under this name has the registry's axis order. Short names are used for both."""
    return not re.search(r"^EPSG:|epsg\.xml#|_3GK|_Soldner", name, re.IGNORECASE)
