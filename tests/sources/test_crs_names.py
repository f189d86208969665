import pytest
from pyproj import CRS

from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from tests.support.cities import box_corners, solid, write_cityjson
from tests.support.rasters import located

URL = "http://www.opengis.net/def/crs"


@pytest.mark.parametrize(
    ("name", "horizontal", "vertical"),
    [
        ("urn:ogc:def:crs:EPSG:2056, crs:EPSG:5728", 2056, 5728),
        ("urn:ogc:def:crs,crs:EPSG::2056,crs:EPSG::5728", 2056, 5728),
        ("urn:ogc:def:crs,crs:EPSG:6.12:3068,crs:EPSG:6.12:5783", 3068, 5783),
        ("urn:ogc:def:crs, crs:EPSG:10.076:2056 , crs:EPSG:10.076:5728", 2056, 5728),
        ("urn:ogc:def:crs:EPSG::2056 urn:ogc:def:crs:EPSG::5728", 2056, 5728),
        ("urn:ogc:def:crs:EPSG::2056+5728", 2056, 5728),
        ("urn:x-ogc:def:crs:EPSG:6.6:2056", 2056, None),
        (f"{URL}-compound?1={URL}/EPSG/0/2263&2={URL}/EPSG/0/6360", 2263, 6360),
        (f"{URL}/EPSG/0/2056+5728", 2056, 5728),
        (f"{URL}/EPSG/0/7415", 28992, 5709),
        ("http://www.opengis.net/gml/srs/epsg.xml#25832", 25832, None),
        ("https://epsg.io/2056", 2056, None),
        ("EPSG:2056+5728", 2056, 5728),
        ("epsg:2056;epsg:5728", 2056, 5728),
        ("EPSG:5728+2056", 2056, 5728),
        ("EPSG:4979+5773", 4326, 5773),
        ("EPSG::2056", 2056, None),
        ("urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH", 25832, 7837),
        ("urn:adv:crs:etrs89_utm33*de_dhhn92_nh", 25833, 5783),
        ("urn:adv:crs:DE_DHDN_3GK3_HE100*DE_DHHN12_NOH", 31467, 7699),
        ("urn:adv:crs:DE_42-83_3GK4", 2398, None),
        ("urn:adv:crs:DE_PD-83_3GK4", 3397, None),
        ("urn:adv:crs:DE_RD-83_3GK5", 3399, None),
        ("CRS:84", 4326, None),
        ("WGS84 UTM 15N", 32615, None),
        ("WGS84 UTM 56S", 32756, None),
    ],
)
def test_both_parts_of_a_name_are_read(name, horizontal, vertical):
    assert CRS(systems.horizontal(name)).equals(CRS(horizontal), ignore_axis_order=True)
    found = systems.vertical(name)
    assert (found and found.name) == (vertical and CRS(vertical).name)


@pytest.mark.parametrize("name", ["EPSG:25832+4937", "urn:adv:crs:ETRS89_UTM32*ETRS89_h"])
def test_ellipsoidal_heights_beside_a_projection(name):
    assert (systems.horizontal(name), systems.vertical(name)) == ("EPSG:25832", systems.ELLIPSOIDAL)


@pytest.mark.parametrize("name", ["EPSG:2056+25832", "EPSG:2056+99999", "EPSG:2056,5728,5729"])
def test_codes_that_make_no_compound_are_refused(name):
    with pytest.raises(FarfieldError, match="not a known CRS"):
        systems.parse(name)


def test_a_file_keeps_its_place_if_only_its_vertical_code_is_unknown(tmp_path):
    objects = {"a": {"type": "Building", "geometry": [solid()]}}
    metadata = {"referenceSystem": "EPSG:32632+99999"}
    write_cityjson(tmp_path / "a.json", objects, box_corners(), metadata=metadata)
    _, found = located(tmp_path, a={"kind": "buildings", "path": "a.json"})
    assert found.crs == "EPSG:32632"
    assert "only EPSG:32632" in found.warnings[0].message
