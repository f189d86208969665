"""Makes the demo's buildings pickable, and proposes a tower in the place of an office block."""

import json
from pathlib import Path

import shapely
import shapely.affinity

from farfield.demo.landscape import Landscape

_DECLARATION = """
[representations.village_info]
kind = "semantics"
mesh = "village"

[representations.info]
kind = "semantics"
features = "buildings"
# highlight = "use = shop and built < 1750"
"""

_PLAN = """\
replace = {{ proposal = "{replaced}" }}
plan = "before"  # see the proposal with `--set info.plan=after`

[datasets.proposed_tower]
kind = "buildings"
path = "proposed_tower.geojson"

[representations.proposal]
kind = "mesh"
buildings = "proposed_tower"
terrain = "ground"
"""

_STEPS, _STEP_HEIGHT, _TWIST = 9, 12.2, 7.0


def write(folder: Path, landscape: Landscape) -> str:
    quarter = json.loads((folder / "new_quarter.geojson").read_bytes())
    if not quarter["features"]:
        return _DECLARATION
    sites = [(shapely.geometry.shape(each["geometry"]), each) for each in quarter["features"]]
    site, office = max(sites, key=lambda pair: pair[0].area)
    half = 0.33 * site.area**0.5
    core = site.centroid.buffer(half, cap_style="square")
    quarter["features"] = [
        {
            "type": "Feature",
            "geometry": shapely.affinity.rotate(core, step * _TWIST).__geo_interface__,
            "properties": {"min_height": step * _STEP_HEIGHT, "height": (step + 1) * _STEP_HEIGHT},
        }
        for step in range(_STEPS)
    ]
    (folder / "proposed_tower.geojson").write_text(json.dumps(quarter), encoding="utf-8")
    return _DECLARATION + _PLAN.format(replaced=office["properties"]["id"])
