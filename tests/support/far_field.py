"""A town of coloured blocks with far fields, and plain numpy decoders of them."""

import numpy as np
import shapely
from scipy import ndimage

import farfield
from farfield.catalog.declaration import Declaration
from farfield.catalog.far_field import pcf
from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.lightfield import lta, payload
from farfield.catalog.scene import open_shard, shard_names
from farfield.catalog.streams import StreamReader
from farfield.processing.build import run_build
from tests.support.cities import (
    CRS,
    X,
    Y,
    box_corners,
    build_city,
    random_town,
    solid,
    write_cityjson,
    write_footprints,
    write_gabled_town,
)
from tests.support.rasters import write_raster

SIDE, PITCH, WIDTH, HEIGHT = 512.0, 16.0, 7.0, 12.0
MIDDLE = np.array([X + SIDE / 2, Y + SIDE / 2, 100.0])
TOWER = np.array([X + 102.0, Y + 390.0, 220.0])
"""The middle of its roof."""
COLOURS = {
    "above": (0.9, 0.1, 0.1),
    "south": (0.1, 0.9, 0.1),
    "east": (0.1, 0.1, 0.9),
    "north": (0.9, 0.9, 0.1),
    "west": (0.1, 0.9, 0.9),
}
SIDES = {"north": 0, "east": 90, "south": 180, "west": 270}
QUICK = {"replaces": "city", "texel": 4, "directions": 5}
FAR_FIELDS = {
    "lta": {"kind": "lightfield", "samples": 3, **QUICK},
    "pcf": {"kind": "lightfield", "samples": 3, "codec": "pcf", **QUICK},
    "voxels": {"kind": "voxels", **QUICK},
}


def ground_at(x, y):
    return MIDDLE[2] + 0.03 * (x - MIDDLE[0]) + 2 * np.sin((y - Y) / 60)


def write_blocks(path, corners, heights):
    """Red roofs, and another colour on each side."""
    objects, vertices = {}, []
    for (x, y), height in zip(corners, heights, strict=True):
        paint = {"paint": {"values": [[0, 0, 1, 2, 3, 4]]}}
        geometry = solid(len(vertices), material=paint)
        objects[f"block-{len(objects)}"] = {"type": "Building", "geometry": [geometry]}
        vertices += box_corners(x, y, WIDTH, WIDTH, height + 1, float(ground_at(x, y)) - 1)
    materials = [{"name": name, "diffuseColor": colour} for name, colour in COLOURS.items()]
    return write_cityjson(path, objects, vertices, appearance={"materials": materials})


def grid_of_blocks(count, west=X, south=Y):
    steps = 2 + PITCH * np.arange(count)
    return [(west + x, south + y) for y in steps for x in steps]


def declare(folder, far_fields, *, ground=True, sun=None, blocks=None):
    """For `city.json` in the folder, unless `blocks` is another dataset."""
    datasets = {"blocks": blocks or {"kind": "buildings", "path": str(folder / "city.json")}}
    representations = {"city": {"kind": "mesh", "buildings": "blocks"}, **far_fields}
    if ground:
        along = np.arange(-256, 1024, 8.0) + 4
        heights = ground_at(X + along, Y + along[::-1, None]).astype(np.float32)
        write_raster(folder / "dtm.tif", heights, west=X - 256, north=Y + 1024, pixel=8, crs=CRS)
        datasets["dtm"] = {"kind": "elevation", "path": str(folder / "dtm.tif")}
        representations["ground"] = {"kind": "terrain", "elevation": "dtm"}
        representations["city"] |= {"terrain": "ground"} if blocks else {}
    scene = {"sun": sun or {"azimuth": 215, "elevation": 50}}
    return Declaration(scene=scene, datasets=datasets, representations=representations)


def build(folder, far_fields, jobs=1, **keys):
    report = run_build(declare(folder, far_fields, **keys), output=folder / "scene.h5", jobs=jobs)
    return farfield.open(report.catalog), report


def build_town(folder):
    corners = grid_of_blocks(int(SIDE / PITCH))
    tall = [np.hypot(*(np.add(corner, WIDTH / 2) - TOWER[:2])) < 4 for corner in corners]
    heights = np.where(tall, TOWER[2] - ground_at(*TOWER[:2]), HEIGHT)
    write_blocks(folder / "city.json", corners, heights.tolist())
    datasets = {"info": {"kind": "semantics", "features": "blocks"}}
    return build(folder, FAR_FIELDS | datasets)[0]


def build_random_town(folder, far_fields, **keys):
    """Turned houses of many shapes and heights, with the mesh's own facades, around `MIDDLE`."""
    shapes, heights = random_town(576, SIDE - 16)
    shapes = shapely.transform(shapes, lambda xy: xy + SIDE / 2)
    path = write_footprints(folder / "city.gpkg", shapes, height=heights)
    blocks = {"kind": "buildings", "path": str(path), "height": "height"}
    return build(folder, far_fields, blocks=blocks, **keys)[0]


def build_gabled_town(folder, far_fields, *, textured):
    """Around (X, Y, 0). Its houses stand on a lattice, and their walls face four ways."""
    place = {"west": X - 640, "north": Y + 640, "pixel": 20, "crs": CRS}
    ground = write_raster(folder / "dtm.tif", np.zeros((64, 64), np.float32), **place)
    houses = write_gabled_town(folder, 676, SIDE, textured=textured)
    scene = {"sun": {"azimuth": 215, "elevation": 35}}
    return build_city(folder, houses, ground, more=far_fields, scene=scene)[0]


def towards_eye(azimuth, elevation):
    a, e = np.radians(azimuth), np.radians(elevation)
    return np.array([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])


def camera(azimuth, elevation, metres_a_pixel, rows=96, distance=6000.0, target=MIDDLE):
    fov = 2 * np.degrees(np.arctan(metres_a_pixel * rows / 2 / distance))
    return farfield.Camera(target + distance * towards_eye(azimuth, elevation), target, fov)


def renderer(scene, name=None, size=(96, 96), **options):
    """The city and its ground, with one far field or with none."""
    layers = [n for n in ("ground", "city", name) if n in scene.manifest.representations]
    options = {"layers": layers, "without": "atmosphere"} | options
    return farfield.Renderer(scene, size, **options)


def family(scene, name, level):
    """The shard of the first family of a level."""
    shards = (open_shard(scene, shard) for shard in shard_names(scene, name))
    return next(s for s in shards if len(s.nodes) and s.nodes["level"][1] == level)


def stored_lumispheres(shard):
    """(rows, columns, directions, channels) of a light field's tile, and its hemisphere."""
    slots = [payload.WEIGHTS_SLOT, payload.LUMISPHERES_SLOT]
    parts = shard.nodes["parts"][1:, slots].max(axis=0)
    weights, shared = (StreamReader(shard.part(part)) for part in parts)
    side, terms = shard.parts["shape"][parts[0], :2].tolist()
    hemisphere, blocks = Hemisphere(side), (payload.BLOCKS,) * 2
    coded = payload.coded_texels(weights.take(np.uint8, *blocks) > 0)
    shared.take(np.uint8, *blocks, 4)
    if shard.parts["form"][parts[0]] == payload.LTA:
        values = lta_values(
            lta.TensorTerms.unpack(shared, hemisphere, terms),
            lta.unpack_planes(weights, terms, coded.sum()),
        )
    else:
        values = pcf_values(
            pcf.Clusters.unpack(shared, hemisphere), pcf.Weights.unpack(weights, coded.sum())
        )
    tile = np.zeros((*coded.shape, *values.shape[1:]), np.float32)
    tile[coded] = values
    return tile, hemisphere


def lta_values(terms, planes):
    weights = np.hstack([plane.codebook[plane.indices] for plane in planes]) / 255 - 128 / 255
    products = terms.lumispheres[:, :, None].astype(float) * terms.colours[:, None, :]
    return terms.mean + np.tensordot(weights, products, 1)


def pcf_values(clusters, weights):
    vectors = clusters.vectors * clusters.scales[..., None].astype(np.float32)
    shares = (weights.steps / weights.largest()[:, weights.cluster]).T
    own = vectors[weights.cluster]
    reduced = own[:, 0] + np.einsum("nc,ncd->nd", shares, own[:, 1:])
    return clusters.mean + np.tensordot(reduced, clusters.basis.astype(float), 1)


def in_patch(hemisphere, direction):
    """Row and column in the parabolic map, whose rim is 10 degrees above the horizon."""
    place = direction[1::-1] / (1 + direction[2]) / np.tan(np.radians(40))
    return (place / max(np.linalg.norm(place), 1) + 1) / 2 * (hemisphere.side - 1)


def seen_from(values, hemisphere, direction):
    """Interpolates (..., directions, channels) between the four nearest directions."""
    place = in_patch(hemisphere, direction)[:, None]
    shares = [
        ndimage.map_coordinates(1.0 * (hemisphere.patch == each), place, order=1, mode="nearest")[0]
        for each in range(len(hemisphere.directions))
    ]
    return np.einsum("...dc,d->...c", values, np.array(shares, np.float32))
