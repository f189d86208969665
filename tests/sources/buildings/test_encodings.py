"""City models and OBJ files whose text is not UTF-8."""

import json

import pytest

from farfield.sources.buildings.reader import read_batches
from tests.support.cities import CRS, X, Y, box_corners, solid
from tests.support.rasters import located

RING = f"{X} {Y} 0 {X + 1} {Y} 0 {X} {Y + 1} 0"
FILES = {
    "a.obj": f"o NAME\nv {X} {Y} 0\nv {X + 1} {Y} 0\nv {X} {Y + 1} 0\nf 1 2 3\no b\nf 1 2 3\n",
    "a.city.json": json.dumps(
        {
            "type": "CityJSON",
            "CityObjects": {"NAME": {"type": "Building", "geometry": [solid()]}},
            "vertices": box_corners(),
        }
    ),
    "a.gml": '<CityModel xmlns:gml="http://www.opengis.net/gml"><cityObjectMember>'
    f'<Building gml:id="NAME"><lod1MultiSurface><Polygon><LinearRing><posList>{RING}</posList>'
    "</LinearRing></Polygon></lod1MultiSurface></Building></cityObjectMember></CityModel>",
}


@pytest.mark.parametrize("name", FILES)
def test_the_encoding_is_asked_for_and_followed(tmp_path, name):
    (tmp_path / name).write_text(FILES[name].replace("NAME", "Школа"), "cp1251")
    city = {"kind": "buildings", "path": name, "crs": CRS}
    _, found = located(tmp_path, a=city)
    assert "`encoding`" in (found.problems or found.warnings)[0].message
    declaration, found = located(tmp_path, a=city | {"encoding": "cp1251"})
    (batch,) = read_batches(declaration.datasets["a"], found.sources["a"][0])
    assert (batch.objects.ids[0], found.warnings) == ("Школа", [])
