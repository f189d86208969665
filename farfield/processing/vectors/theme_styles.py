"""The styles that `init` gives the themes of OpenStreetMap: true widths and natural colours."""

from farfield.aliases import Json

_WATER = "#45728c"
_COVER = {
    **{"park": "#759456", "grass": "#819e5c", "pitch": "#6b9660", "field": "#b9b878"},
    **{"wood": "#4f7040", "scrub": "#7d9455", "orchard": "#86a35c", "sand": "#dccfa4"},
}
_ROADS = {
    "motorway trunk": ("#55585e", 12),
    "primary": ("#5d6066", 11),
    "secondary": ("#62656b", 9),
    "tertiary motorway_link trunk_link primary_link secondary_link": ("#686b70", 7),
    "residential unclassified tertiary_link road": ("#707378", 6),
    "living_street service": ("#808286", 3.5),
    "pedestrian": ("#c2b9aa", 5),
    "track": ("#b09c78", 2.5),
    "cycleway": ("#b08a7c", 1.8),
    "footway path steps bridleway": ("#cfc6b4", 1.6),
}
"""For each kind of highway: a colour, and metres across."""
_STREAMS = {"river": 10, "canal": 8, "stream": 2, "ditch": 1, "drain": 1}


def _roads() -> Json:
    kinds = {kind: each for names, each in _ROADS.items() for kind in names.split()}
    return {
        **{"color": "#808286", "color_by": "highway", "width_by": "highway"},
        "colormap": {kind: color for kind, (color, _) in kinds.items()},
        "width": {kind: f"{metres} m" for kind, (_, metres) in kinds.items()},
    }


_STYLES: dict[str, Json] = {
    "green": {"color_by": "cover", "colormap": _COVER, "width": 0},
    "waterways": {
        **{"color": _WATER, "width_by": "waterway"},
        "width": {kind: f"{metres} m" for kind, metres in _STREAMS.items()},
    },
    "water": {"fill": _WATER, "width": 0},
    "roads": _roads(),
    "railways": {"color": "#4b4541", "width": "1.6 m"},
}
"""From the lowest up."""


def theme_style(theme: str) -> Json:
    order = 1 + list(_STYLES).index(theme)
    return _STYLES[theme] | {"shade": True, "legend": False, "ground_cover": True, "order": order}
