import json
from datetime import datetime

import numpy as np
import pyproj
import pytest

import farfield
from tests.support.rasters import write_raster

# Golden, Colorado, for which NREL's solar position report (Reda and Andreas) works an example.
PLACE, TIME = (-105.1786, 39.742476), datetime.fromisoformat("2003-10-17T12:30:30-07:00")
AZIMUTH, ELEVATION = 194.34024, 39.88838
# A neighbouring UTM zone, whose north is almost four degrees off the true one here.
CRS, HEIGHT = "EPSG:32612", 30.0
TO_SCENE = pyproj.Transformer.from_crs("EPSG:4326", CRS, always_xy=True)
FOOT = np.round(TO_SCENE.transform(*PLACE))


@pytest.fixture(scope="module")
def pole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pole")
    level = np.full((120, 120), 50, np.float32)
    write_raster(folder / "flat.tif", level, west=FOOT[0] - 60, north=FOOT[1] + 60, crs=CRS)
    ring = (FOOT + 0.4 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])).tolist()
    feature = {"type": "Feature", "properties": {"height": HEIGHT}}
    feature["geometry"] = {"type": "Polygon", "coordinates": [ring]}
    (folder / "pole.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    declaration = farfield.Declaration(
        scene={"crs": CRS},
        datasets={
            "flat": {"kind": "elevation", "path": folder / "flat.tif"},
            "pole": {
                "kind": "buildings",
                "path": folder / "pole.geojson",
                "crs": CRS,
                "height": "height",
            },
        },
        representations={
            "ground": {"kind": "terrain", "elevation": "flat"},
            "town": {"kind": "mesh", "buildings": "pole", "terrain": "ground"},
        },
    )
    return farfield.build(declaration, output=folder / "scene.h5", jobs=1)


def shaded_ground(scene, camera):
    frames = []
    # Ambient occlusion comes with the shadows, and would darken the ground all around the pole.
    for without in ("ambient", "ambient,shadows"):
        with farfield.Renderer(
            scene, (400, 400), sun=farfield.Sun(time=TIME), without=without
        ) as renderer:
            frames.append(renderer.render(camera))
    shaded = frames[0].color.sum(axis=2) < 0.85 * frames[1].color.sum(axis=2)
    return frames[0].xyz[shaded & (frames[0].xyz[..., 2] < 50.1)][:, :2] - FOOT


@pytest.mark.parametrize(
    ("eye", "target", "fov"),
    [((6, 18, 110), (6, 18, 50), 50), ((9, 30, 70), (9, 36, 50), 40)],
    ids=["from above", "with the pole out of view"],
)
def test_a_poles_shadow_has_the_length_and_bearing_of_its_time_and_place(pole, eye, target, fov):
    reach = HEIGHT / np.tan(np.radians(ELEVATION))
    tip = pyproj.Geod(ellps="WGS84").fwd(*PLACE, AZIMUTH - 180, reach)[:2]
    along = np.subtract(TO_SCENE.transform(*tip), TO_SCENE.transform(*PLACE))
    along /= np.linalg.norm(along)
    points = shaded_ground(
        pole, farfield.Camera(*(np.add(p, (*FOOT, 0)) for p in (eye, target)), fov)
    )
    assert len(points) > 200
    assert (points @ along).max() == pytest.approx(reach + 0.4, abs=0.5)
    aside = points @ (along[1], -along[0])
    assert np.abs(aside).max() < 0.8
    assert abs(aside.mean()) < 0.1


def test_smooth_ground_does_not_shadow_itself_but_a_ridge_shades_its_valley(ridges):
    def darkened(elevation):
        sun, pictures = farfield.Sun(azimuth=180, elevation=elevation), []
        for without in ("", "shadows"):
            with farfield.Renderer(ridges, (192, 108), sun=sun, without=without) as renderer:
                pictures.append(renderer.render().color.astype(int))
        return np.mean((pictures[1] - pictures[0]).max(axis=2) > 3)

    assert darkened(75) < 0.001
    assert darkened(7) > 0.03
