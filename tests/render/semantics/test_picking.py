"""Picks on real data, against ray casts that know nothing of Farfield."""

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely

import farfield
from tests.support.cities import write_footprints
from tests.support.pixel_features import share_as_picked
from tests.support.ray_casts import AROUND, Blocks, march, pixel_rays

SIZE = (640, 360)


def build(folder, datasets, representations):
    declaration = farfield.Declaration(datasets=datasets, representations=representations)
    return farfield.build(declaration, output=folder / "scene.h5", jobs=1)


def samples(count):
    return np.random.default_rng(1).integers((2, 2), np.subtract(SIZE, 2), (count, 2))


def test_picks_on_tokyo_s_meshes_agree_with_a_ray_cast(data, tmp_path):
    x, y = 388_900, 3_950_700
    box = (x - 250, y - 250, x + 250, y + 250)
    _, _, wkb, (heights,) = pyogrio.raw.read(data / "tokyo-fuji/buildings.gpkg", bbox=box)
    shapes, ids = shapely.from_wkb(wkb), np.arange(len(wkb))
    path = write_footprints(tmp_path / "crop.gpkg", shapes, "EPSG:32654", height=heights, id=ids)
    scene = build(
        tmp_path,
        {"footprints": {"kind": "buildings", "path": path}},
        {
            "info": {"kind": "semantics", "features": "footprints"},
            "city": {"kind": "mesh", "buildings": "footprints"},
        },
    )
    blocks, agreed, surfaces = Blocks(shapes, heights), [], []
    cameras = [
        farfield.Camera((x - 60, y - 90, 70), (x, y, 15)),
        farfield.Camera((x + 100, y - 200, 260), (x, y, 0)),
        farfield.Camera((x - 900, y + 300, 350), (x, y, 0), fov=15),
    ]
    with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
        frames = [renderer.render(camera) for camera in cameras]
    for frame in frames:
        for pixel in samples(220):
            rays = pixel_rays(frame.camera, SIZE, pixel + AROUND)
            seen = {blocks.cast(np.array(frame.camera.eye), ray) for ray in rays}
            if len({index for index, _ in seen}) > 1:
                continue
            index, roof = min(seen)
            feature = frame.pick(*pixel).feature
            agreed.append((int(feature.id) if feature else -1) == index)
            if feature and agreed[-1] and len(seen) == 1:
                assert feature.attributes["height"] == pytest.approx(heights[index])
                surfaces.append((frame.pick(*pixel, "roof").feature is not None) == roof)
    print(f"Tokyo: {sum(agreed)} of {len(agreed)}; surfaces {sum(surfaces)} of {len(surfaces)}")
    assert len(surfaces) > 200
    assert np.mean(agreed) >= 0.99
    assert np.mean(surfaces) >= 0.99
    assert min(map(share_as_picked, frames)) >= 0.99


@pytest.fixture(scope="module")
def delft(data, tmp_path_factory):
    return build(
        tmp_path_factory.mktemp("delft"),
        {
            "dsm": {"kind": "elevation", "path": data / "delft/dsm_50cm.tif"},
            "bgt": {"kind": "buildings", "path": data / "delft/bgt_pand.sqlite"},
        },
        {
            "surface": {"kind": "terrain", "elevation": "dsm", "walls": False, "tolerance": 0.1},
            "info": {"kind": "semantics", "features": "bgt"},
        },
    )


def read_raster(path):
    with rasterio.open(path) as file:
        return file.read(1, masked=True).filled(np.nan), file.transform


def test_picks_on_delft_s_surface_model_agree_with_a_ray_cast(data, delft):
    raster = read_raster(data / "delft/dsm_50cm.tif")
    _, _, wkb, (ids,) = pyogrio.raw.read(data / "delft/bgt_pand.sqlite", columns=["gml_id"])
    shapes = shapely.from_wkb(wkb)
    outlines = shapely.multilinestrings(shapely.get_parts(shapely.boundary(shapes)))
    cameras = [
        farfield.Camera((84900, 447470, 70), (84930, 447535, 0), 45),
        farfield.Camera((84990, 447600, 130), (84940, 447530, 0), 35),
    ]
    with farfield.Renderer(delft, SIZE, without="shadows") as renderer:
        frames = [renderer.render(camera) for camera in cameras]
    agreed, on_buildings = [], 0
    for frame in frames:
        for pixel in samples(350):
            rays = pixel_rays(frame.camera, SIZE, pixel + AROUND)
            hits = np.array([march(raster, frame.camera.eye, ray) for ray in rays])
            if np.isnan(hits).any():
                continue
            seen = {tuple(ids[shapely.contains_xy(shapes, *hit[:2])]) for hit in hits}
            # A surface model blurs each outline by a sample to either side, and eaves overhang it.
            if len(seen) == 1 and outlines.distance(shapely.Point(hits[0])) > 1.0:
                feature, expected = frame.pick(*pixel).feature, seen.pop()
                agreed.append(((feature.id,) if feature else ()) == expected)
                on_buildings += len(expected)
    print(f"Delft: {sum(agreed)} of {len(agreed)}, {on_buildings} on buildings")
    assert 100 < on_buildings < len(agreed) - 100
    assert min(map(share_as_picked, frames)) >= 0.99
    assert np.mean(agreed) >= 0.99


def test_delft_s_openings_are_closed_at_the_height_of_its_ground_model(data, delft):
    ground, transform = read_raster(data / "delft/dtm_50cm.tif")
    _, _, wkb, _ = pyogrio.raw.read(data / "delft/bgt_pand.sqlite", columns=[])
    footprints = shapely.union_all(shapely.from_wkb(wkb))
    camera = farfield.Camera((84940, 447500, 260), (84940, 447530, 0), 40)
    with farfield.Renderer(delft, SIZE, without="shadows") as renderer:
        before = renderer.render(camera).xyz
        renderer.hide("type = Building")
        after = renderer.render(camera).xyz
    assert np.isnan(after[np.isfinite(before)]).mean() < 0.005
    x, y, z = after[shapely.contains_xy(footprints, after[..., 0], after[..., 1])].T
    column, row = (x - transform.c) / transform.a, (y - transform.f) / transform.e
    error = np.abs(z - ground[row.astype(int), column.astype(int)])
    print(f"floors: median {np.median(error):.2f} m, 99th {np.percentile(error, 99):.2f} m")
    assert len(error) > 10_000
    assert np.median(error) < 0.25
    assert np.percentile(error, 99) < 1.0
