import numpy as np
import pyproj
import pytest
from PIL import Image

from farfield.sources.buildings.batch import SurfaceType
from tests.support.cities import BOX_FACES, CRS, Refused, X, Y, box_corners, read, volume


def polygons(corners, name="p"):
    rings = (" ".join(str(v) for at in (*face, face[0]) for v in corners[at]) for face in BOX_FACES)
    return [
        f'<gml:surfaceMember><gml:Polygon gml:id="{name}{at}"><gml:exterior>'
        f'<gml:LinearRing gml:id="{name}ring{at}"><gml:posList>{ring}</gml:posList>'
        "</gml:LinearRing></gml:exterior></gml:Polygon></gml:surfaceMember>"
        for at, ring in enumerate(rings)
    ]


def solid(members, lod=1):
    shell = f"<gml:exterior><gml:Shell>{''.join(members)}</gml:Shell></gml:exterior>"
    return f"<lod{lod}Solid><gml:Solid>{shell}</gml:Solid></lod{lod}Solid>"


def building(content, name="a"):
    return (
        f'<cityObjectMember><b:Building gml:id="{name}">{content}</b:Building></cityObjectMember>'
    )


def write(path, content, crs=CRS, version=2, prolog=""):
    spaces = (
        f'xmlns="http://www.opengis.net/citygml/{version}.0" xmlns:b="building" xmlns:app="app" '
        f'xmlns:gml="http://www.opengis.net/gml{"/3.2" * (version == 3)}" '
        'xmlns:xlink="http://www.w3.org/1999/xlink"'
    )
    envelope = f'<gml:boundedBy><gml:Envelope srsName="{crs}"/></gml:boundedBy>'
    path.write_text(f"{prolog}<CityModel {spaces}>{envelope}{content}</CityModel>", "utf-8")
    return path


@pytest.mark.parametrize("version", [1, 2, 3])
def test_typed_surfaces_of_the_highest_level_are_read_once(tmp_path, version):
    kinds = [
        "GroundSurface",
        "RoofSurface",
        "WallSurface",
        "WallSurface",
        "WallSurface",
        "ClosureSurface",
    ]
    held = "boundary" if version == 3 else "b:boundedBy"
    typed = "".join(
        f"<{held}><b:{kind}><lod2MultiSurface><gml:MultiSurface>{member}</gml:MultiSurface>"
        f"</lod2MultiSurface></b:{kind}></{held}>"
        for kind, member in zip(kinds, polygons(box_corners(height=9)), strict=True)
    )
    links = [f'<gml:surfaceMember xlink:href="#p{at}"/>' for at in range(6)]
    attributes = '<b:measuredHeight uom="m">9.5</b:measuredHeight>'
    attributes += '<b:function codeSpace="c">1000</b:function>'
    attributes += (
        "<genericAttribute><StringAttribute><name>zip</name><value>12</value>"
        "</StringAttribute></genericAttribute>"
        if version == 3
        else '<stringAttribute name="zip"><value>12</value></stringAttribute>'
    )
    content = attributes + solid(polygons(box_corners(), "q")) + solid(links, 2) + typed
    path = write(tmp_path / "a.gml", building(content), version=version)
    batch, warnings = read(path)
    assert (volume(batch.triangles.corners), warnings) == (pytest.approx(720), "")
    assert np.bincount(batch.triangles.surface).tolist() == [6, 2, 2, 0, 0, 2]
    assert batch.objects.attributes[0] == {"measuredHeight": 9.5, "function": "1000", "zip": "12"}
    assert volume(read(path, lod=1)[0].triangles.corners) == pytest.approx(480)


def test_parts_and_installations_have_a_parent_and_rooms_are_skipped(tmp_path):
    def child(held, kind, x):
        shape = solid(polygons(box_corners(X + x), kind), 2)
        return f'<b:{held}><b:{kind} gml:id="{kind}">{shape}</b:{kind}></b:{held}>'

    content = child("consistsOfBuildingPart", "BuildingPart", 0) + child("interiorRoom", "Room", 20)
    content += child("outerBuildingInstallation", "BuildingInstallation", 40)
    objects = read(write(tmp_path / "a.gml", building(content)))[0].objects
    assert objects.types.tolist() == ["Building", "BuildingPart", "BuildingInstallation"]
    assert objects.parent.tolist() == [-1, 0, 0]


@pytest.mark.parametrize(
    ("name", "code", "north_first"),
    [
        ("http://www.opengis.net/def/crs/EPSG/0/4937", 4258, True),
        ("urn:ogc:def:crs,crs:EPSG::31467,crs:EPSG::5783", 31467, True),
        ("urn:ogc:def:crs,crs:EPSG::31467,crs:EPSG::5783", 31467, False),
        ("urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH", 25832, False),
    ],
)
def test_the_axis_order_is_found(tmp_path, name, code, north_first):
    corners = np.array(box_corners())
    x, y = pyproj.Transformer.from_crs(CRS, code, always_xy=True).transform(*corners[:, :2].T)
    stated = np.column_stack([y, x, corners[:, 2]] if north_first else [x, y, corners[:, 2]])
    batch, warnings = read(write(tmp_path / "a.gml", building(solid(polygons(stated))), name), CRS)
    assert batch.bounds()[0] == pytest.approx(corners[[0, 6]], abs=0.02)
    assert warnings == ""


def test_a_template_is_shared_between_objects(tmp_path):
    def implicit(x, geometry):
        return (
            "<lod2ImplicitRepresentation><ImplicitGeometry>"
            "<transformationMatrix>2 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1</transformationMatrix>"
            f"{geometry}<referencePoint><gml:Point><gml:pos>{X + x} {Y} 3</gml:pos></gml:Point>"
            "</referencePoint></ImplicitGeometry></lod2ImplicitRepresentation>"
        )

    shape = (
        f'<gml:MultiSurface gml:id="t">{"".join(polygons(box_corners(0, 0)))}</gml:MultiSurface>'
    )
    content = building(implicit(0, '<relativeGMLGeometry xlink:href="#t"/>'))
    content += building(implicit(50, f"<relativeGMLGeometry>{shape}</relativeGMLGeometry>"), "b")
    bounds = read(write(tmp_path / "a.gml", content))[0].bounds() - (X, Y, 0)
    assert bounds.tolist() == [[[0, 0, 3], [20, 8, 9]], [[50, 0, 3], [70, 8, 9]]]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("shared", [False, True])
def test_appearances_inside_or_after_their_objects(tmp_path, version, shared):
    Image.new("RGB", (4, 4)).save(tmp_path / "roof.png")
    uv = "0 0 1 0 1 0.5 0 0.5 0 0</app:textureCoordinates>"
    if version == 3:
        listed = f"<app:textureCoordinates>{uv}<app:ring>#pring1</app:ring>"
    else:
        listed = f'<app:textureCoordinates ring="#pring1">{uv}'
    appearance = (
        "<app:Appearance><app:surfaceData><app:ParameterizedTexture><app:imageURI>roof.png</app:imageURI>"
        f"<app:target><app:TexCoordList>{listed}</app:TexCoordList></app:target>"
        "</app:ParameterizedTexture></app:surfaceData><app:surfaceData><app:X3DMaterial>"
        "<app:diffuseColor>0 1 0</app:diffuseColor><app:target>#p2</app:target>"
        "</app:X3DMaterial></app:surfaceData></app:Appearance>"
    )
    shape = solid(polygons(box_corners()))
    if shared:
        content = f"{building(shape)}<app:appearanceMember>{appearance}</app:appearanceMember>"
    else:
        content = building(f"<app:appearance>{appearance}</app:appearance>{shape}")
    triangles = read(write(tmp_path / "a.gml", content, version=version))[0].triangles
    roof = triangles.surface == SurfaceType.ROOF
    assert (triangles.texture == np.where(roof, 0, -1)).all()
    assert triangles.uv[roof] == pytest.approx((triangles.corners[roof, :, :2] - (X, Y)) / (10, 16))
    assert (triangles.corners[triangles.color[:, 1] == 255, :, 1] == Y).sum() == 6


def test_a_broken_face_and_a_circular_link_are_counted(tmp_path):
    members = polygons(box_corners())
    members.append(polygons(box_corners(), "q")[0].replace("<gml:posList>", "<gml:posList>x "))
    members.append('<gml:surfaceMember gml:id="loop" xlink:href="#loop"/>')
    batch, warnings = read(write(tmp_path / "a.gml", building(solid(members))))
    assert volume(batch.triangles.corners) == pytest.approx(480)
    assert "broken faces, left out: 1 (a)" in warnings
    assert "not in the file: 1 (loop)" in warnings


def test_entities_are_not_read(tmp_path):
    (tmp_path / "other.txt").write_text("private")
    prolog = f'<!DOCTYPE CityModel [<!ENTITY e SYSTEM "{(tmp_path / "other.txt").as_uri()}">]>'
    content = building(f"<gml:name>&e;</gml:name>{solid(polygons(box_corners()))}")
    with pytest.raises(Refused, match=r"a.gml: it declares XML entities"):
        read(write(tmp_path / "a.gml", content, prolog=prolog))


def test_a_truncated_file_is_named(tmp_path):
    path = write(tmp_path / "a.gml", building(solid(polygons(box_corners()))))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(Refused, match=r"a.gml: it is cut short"):
        read(path)
