"""Source files as triangles, by the plainest reading and with no code of Farfield's."""

import json
import xml.etree.ElementTree as ElementTree

import mapbox_earcut
import numpy as np
import pyogrio.raw
import pyproj
import shapely


def face_triangles(rings):
    """In the plane that fits the face best."""
    points = np.concatenate(rings)
    local = points - points[0]
    if len(points) < 3 or not local.any():
        return np.zeros((0, 3, 3))
    if len(points) == 3:
        return points[None]
    axes = np.linalg.svd(local - local.mean(axis=0), full_matrices=False)[2]
    ends = np.cumsum([len(ring) for ring in rings]).astype(np.uint32)
    return points[mapbox_earcut.triangulate_float64(local @ axes[:2].T, ends).reshape(-1, 3)]


def footprints(path, default_height=9.0):
    """Valid polygons, and the height of each."""
    meta, _, wkb, columns = pyogrio.raw.read(path)
    fields = list(meta["fields"])
    heights = columns[fields.index("height")] if "height" in fields else [default_height] * len(wkb)
    shapes = shapely.force_2d(shapely.from_wkb(wkb))
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    polygons, rows = shapely.get_parts(shapes, return_index=True)
    return polygons, np.asarray(heights, float)[rows]


def extruded(polygons, heights):
    """The triangles of walls and roofs."""
    rings, of_ring = shapely.get_rings(polygons, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    low = np.column_stack([xy, np.zeros(len(xy))])
    high = np.column_stack([xy, heights[of_ring[ring]]])
    a, b, c, d = low[starts], low[starts + 1], high[starts + 1], high[starts]
    pieces = shapely.constrained_delaunay_triangles(polygons)
    pieces, of_piece = shapely.get_parts(pieces, return_index=True)
    roofs = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
    roofs = np.dstack([roofs, np.repeat(heights[of_piece, None], 3, axis=1)])
    return np.concatenate([np.stack([a, b, c], axis=1), np.stack([a, c, d], axis=1), roofs])


def city_model(path, crs):
    """For each whole object the triangles of its highest level, with no floor of a building."""
    objects = _citygml(path, crs) if path.suffix == ".gml" else _cityjson(path)
    solids = [(np.concatenate(list(map(face_triangles, faces))), kind) for faces, kind in objects]
    return [_without_floor(triangles) if building else triangles for triangles, building in solids]


def _without_floor(triangles):
    return triangles[triangles[..., 2].max(axis=1) > triangles[..., 2].min() + 0.02]


def _cityjson(path):
    text = path.read_text(encoding="utf-8")
    documents = list(map(json.loads, text.splitlines() if path.suffix == ".jsonl" else [text]))
    transform = documents[0].get("transform", {"scale": 1, "translate": 0})
    for document in documents:
        vertices = (
            np.reshape(document["vertices"], (-1, 3)) * transform["scale"] + transform["translate"]
        )
        items = document["CityObjects"]
        for item in items.values():
            if not item.get("parents"):
                faces = []
                for each in [item, *(items[name] for name in item.get("children", []))]:
                    levels = [g for g in each.get("geometry", []) if float(g["lod"]) >= 1]
                    for best in sorted(levels, key=lambda g: float(g["lod"]))[-1:]:
                        surfaces = (
                            best["boundaries"][0] if best["type"] == "Solid" else best["boundaries"]
                        )
                        semantics = best.get("semantics", {"values": [None] * len(surfaces)})
                        kinds = [each["type"] for each in semantics.get("surfaces", [])]
                        for rings, kind in zip(
                            surfaces, np.ravel(semantics["values"]), strict=True
                        ):
                            if kind is None or kinds[kind] != "GroundSurface":
                                faces.append([vertices[ring] for ring in rings])
                yield faces, item["type"] == "Building"


def _citygml(path, crs):
    model = ElementTree.parse(path).getroot()
    name = next((each.get("srsName") for each in model.iter() if each.get("srsName")), None)
    place = None
    if name:  # the axes are in the order that the CRS prescribes
        source = pyproj.CRS(name).to_2d()
        place = pyproj.Transformer.from_crs(source, crs, always_xy=True).transform
        order = [1, 0] if source.axis_info[0].direction == "north" else [0, 1]

    def ring(element):
        points = np.array(" ".join(element.itertext()).split(), float).reshape(-1, 3)
        return np.column_stack([*place(*points[:, order].T), points[:, 2]]) if place else points

    for member in model.findall("{*}cityObjectMember"):
        for level in ("lod2", "lod1", "tin"):
            holders = [each for each in member.iter() if each.tag.split("}")[1].startswith(level)]
            shapes = [
                s
                for h in holders
                for tag in ("Polygon", "Triangle")
                for s in h.findall(f".//{{*}}{tag}")
            ]
            floors = {s for h in member.findall(".//{*}GroundSurface") for s in h.iter()}
            if shapes := [shape for shape in shapes if shape not in floors]:
                faces = [
                    [ring(each) for each in shape.findall(".//{*}LinearRing")] for shape in shapes
                ]
                yield faces, member[0].tag.endswith("Building")
                break
