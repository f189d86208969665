"""The classes of some well-known maps of land cover."""

from collections.abc import Collection, Mapping

Scheme = Mapping[int, tuple[str, str]]
"""Each code's colour and name."""

SCHEMES: Mapping[str, Scheme] = {
    "worldcover": {
        10: ("#006400", "Tree cover"),
        20: ("#ffbb22", "Shrubland"),
        30: ("#ffff4c", "Grassland"),
        40: ("#f096ff", "Cropland"),
        50: ("#fa0000", "Built-up"),
        60: ("#b4b4b4", "Bare or sparse vegetation"),
        70: ("#f0f0f0", "Snow and ice"),
        80: ("#0064c8", "Permanent water"),
        90: ("#0096a0", "Herbaceous wetland"),
        95: ("#00cf75", "Mangroves"),
        100: ("#fae6a0", "Moss and lichen"),
    },
    "nlcd": {
        11: ("#466b9f", "Open water"),
        12: ("#d1def8", "Perennial ice and snow"),
        21: ("#dec5c5", "Developed, open space"),
        22: ("#d99282", "Developed, low intensity"),
        23: ("#eb0000", "Developed, medium intensity"),
        24: ("#ab0000", "Developed, high intensity"),
        31: ("#b3ac9f", "Barren land"),
        41: ("#68ab5f", "Deciduous forest"),
        42: ("#1c5f2c", "Evergreen forest"),
        43: ("#b5c58f", "Mixed forest"),
        52: ("#ccb879", "Shrub and scrub"),
        71: ("#dfdfc2", "Grassland"),
        81: ("#dcd939", "Pasture and hay"),
        82: ("#ab6c28", "Cultivated crops"),
        90: ("#b8d9eb", "Woody wetlands"),
        95: ("#6c9fb8", "Herbaceous wetlands"),
    },
}
_FEWEST_TELLING = 6


def scheme_of(name: str, codes: Collection[int], palette: Mapping[int, str]) -> Scheme:
    """The one that a file is named for or coloured by, if any. Round codes alone prove nothing."""
    codes = set(codes) - {0}
    for label, scheme in SCHEMES.items():
        if codes and codes <= scheme.keys():
            coloured = all(palette.get(code) == scheme[code][0] for code in codes)
            telling = sum(code % 5 > 0 for code in codes) >= _FEWEST_TELLING
            if label in name.lower() or coloured or telling:
                return scheme
    return {}
