"""Picking, highlighting and hiding in a small generated town on a slope."""

import json

import laspy
import numpy as np
import pyproj
import pytest
import shapely

import farfield
from farfield.catalog.scene import shard_names
from farfield.errors import CatalogError, UsageError
from tests.support.cities import CRS, X, Y, box_corners, solid, write_cityjson, write_footprints
from tests.support.commands import farfield as command
from tests.support.pixel_features import feature_ids, share_as_picked
from tests.support.rasters import write_raster

SIZE = (240, 160)
# West, south, east, north, height. "left" and "right" share a wall; "mid" is between two others.
HOUSES = {
    "front": (26, 10, 32, 16, 5.0),
    "mid": (24, 24, 36, 34, 12.0),
    "back": (18, 42, 42, 50, 22.0),
    "left": (50, 24, 58, 34, 9.0),
    "right": (58, 24, 66, 34, 9.0),
}
SOUTH = farfield.Camera((X + 36, Y - 28, 135), (X + 40, Y + 30, 108))
ABOVE = farfield.Camera((X + 40, Y + 31, 190), (X + 40, Y + 32, 100))


def ground(x, y):
    return 100 + 0.06 * x + 0.03 * y


def top(name):
    west, south, east, north, height = HOUSES[name]
    return ground((west + east) / 2, (south + north) / 2) + height


def surface(x, y):
    z = ground(x, y)
    for name, (west, south, east, north, _) in HOUSES.items():
        z = np.where((west < x) & (x < east) & (south < y) & (y < north), top(name), z)
    return z


def box(west, south, east, north):
    return shapely.box(X + west, Y + south, X + east, Y + north)


def beside(frame, name):
    """For each pixel, how far outside a house's footprint its point is; negative inside."""
    west, south, east, north, _ = HOUSES[name]
    x, y = frame.xyz[..., 0] - X, frame.xyz[..., 1] - Y
    return np.maximum.reduce([west - x, x - east, south - y, y - north])


def above_ground(frame):
    return frame.xyz[..., 2] - ground(frame.xyz[..., 0] - X, frame.xyz[..., 1] - Y)


def changed(one, other):
    return (one.color != other.color).any(axis=2)


def pixel_at(frame, x, y, z):
    away = np.linalg.norm(frame.xyz - (X + x, Y + y, z), axis=2)
    return np.unravel_index(np.nanargmin(away), away.shape)[::-1]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    for name, height, pixel in (("dtm", ground, 4.0), ("dsm", surface, 0.5)):
        centres = np.arange(-24, 104, pixel) + pixel / 2
        heights = height(*np.meshgrid(centres, centres[::-1])).astype(np.float32)
        write_raster(
            folder / f"{name}.tif", heights, west=X - 24, north=Y + 104, pixel=pixel, crs=CRS
        )
    shapes, heights = [box(*each[:4]) for each in HOUSES.values()], [h[4] for h in HOUSES.values()]
    uses = ["shed", "home", "office", "home", "shop"]
    write_footprints(folder / "houses.gpkg", shapes, id=list(HOUSES), height=heights, use=uses)
    write_footprints(folder / "outlines.gpkg", shapes, id=list(HOUSES))
    write_footprints(folder / "tower.gpkg", [box(27, 26, 33, 32)], id=["tower"], height=[25.0])
    road = shapely.LineString([(X, Y + 4), (X + 80, Y + 4)])
    write_footprints(
        folder / "parcels.gpkg",
        [box(14, 8, 46, 38), box(46, 8, 70, 38), road],
        id=["west", "east", "road"],
        ward=["old town", "old town", ""],
    )
    x, y = np.random.default_rng(0).uniform(0, 72, (2, 40_000))
    cloud = laspy.create(point_format=0)
    cloud.header.add_crs(pyproj.CRS(CRS))
    cloud.header.offsets = (X, Y, 0)
    cloud.x, cloud.y, cloud.z = X + x, Y + y, surface(x, y)
    cloud.write(folder / "scan.las")
    return folder


def build(files, name, **representations):
    datasets = {
        **{each: {"kind": "elevation", "path": files / f"{each}.tif"} for each in ("dtm", "dsm")},
        **{
            each: {"kind": "buildings", "path": files / f"{each}.gpkg"}
            for each in ("houses", "outlines", "tower")
        },
        "parcels": {"kind": "features", "path": files / "parcels.gpkg", "parent": "ward"},
        "scan": {"kind": "points", "path": files / "scan.las"},
    }
    declaration = farfield.Declaration(datasets=datasets, representations=representations)
    return farfield.build(declaration, output=files / f"{name}.h5", jobs=1)


DRAWN = {
    "ground": {"kind": "terrain", "elevation": "dtm"},
    "city": {"kind": "mesh", "buildings": "houses", "terrain": "ground"},
}


@pytest.fixture(scope="module")
def town(files):
    return build(
        files,
        "town",
        **DRAWN,
        info={
            "kind": "semantics",
            "features": "houses",
            "replace": {"new": "mid"},
            "plan": "before",
        },
        land={"kind": "semantics", "features": "parcels"},
        new={"kind": "mesh", "buildings": "tower", "terrain": "ground"},
        new_info={"kind": "semantics", "features": "tower"},
    )


@pytest.fixture(scope="module")
def open_renderer(town):
    with farfield.Renderer(town, SIZE, without="shadows") as renderer:
        yield renderer


@pytest.fixture
def renderer(open_renderer):
    yield open_renderer
    open_renderer.highlight(None)
    open_renderer.hide(None)
    open_renderer.use_semantics(None)
    open_renderer.restyle({"info.plan": "before"})


def test_a_pick_gives_the_feature_at_each_level(renderer):
    frame = renderer.render(SOUTH)
    wall = pixel_at(frame, 30, 24, top("mid") - 2)
    picked = frame.pick(*wall)
    assert picked.xyz == pytest.approx(frame.xyz[wall[::-1]], abs=1e-6)
    assert (picked.feature.id, picked.feature.attributes["use"]) == ("mid", "home")
    assert picked.feature.position == pytest.approx((X + 30, Y + 29, ground(30, 29)), abs=0.05)
    face = frame.pick(*wall, "surface").feature
    assert (face.type, face.parents) == ("WallSurface", ("mid",))
    assert (face.attributes["azimuth"], face.attributes["slope"]) == (180, 90)
    assert frame.pick(*wall, "roof").feature is None
    assert (
        frame.pick(*pixel_at(frame, 30, 29, top("mid")), "roof").feature.attributes["area"] == 120
    )
    assert frame.pick(0, 0).xyz is None


def test_the_interaction_model_is_swapped_without_a_rebuild(renderer, files):
    roof, lawn = (54, 29, top("left")), (54, 15, ground(54, 15))

    def picks(*places, level="part"):
        frame = renderer.render(ABOVE)
        features = [frame.pick(*pixel_at(frame, *place), level).feature for place in places]
        return [feature and feature.id for feature in features]

    assert picks(roof, lawn, (20, 5, ground(20, 5))) == ["left", "east", "road"]
    renderer.use_semantics("land")
    assert picks(roof, lawn) == ["east", "east"]
    assert picks(roof, level="building") == ["old town"]
    renderer.use_semantics(
        build(files, "apart", other={"kind": "semantics", "features": "outlines"})
    )
    assert picks(roof, (54, 45, ground(54, 45))) == ["left", None]


def test_a_feature_keeps_its_number_whichever_models_are_in_use(renderer, files):
    both = renderer.render(ABOVE)
    assert set(feature_ids(both).flat) == {"", *HOUSES, "old town", "road"}
    assert share_as_picked(both) >= 0.99
    renderer.use_semantics("info")
    houses = renderer.render(ABOVE)
    own = np.isin(feature_ids(both), list(HOUSES))
    assert np.array_equal(houses.feature, np.where(own, both.feature, -1))
    renderer.use_semantics(
        build(files, "apart", other={"kind": "semantics", "features": "outlines"})
    )
    foreign = renderer.render(ABOVE)
    assert foreign.features[: len(both.features)] == both.features == houses.features
    assert set(feature_ids(foreign).flat) == {"", *HOUSES}
    assert share_as_picked(foreign) >= 0.99


@pytest.mark.parametrize("name", ["mid", "left"])
def test_a_highlight_colours_its_feature_and_nothing_before_behind_or_beside_it(renderer, name):
    plain = renderer.render(SOUTH)
    renderer.highlight(name)
    lit = changed(plain, renderer.render(SOUTH))
    own = (beside(plain, name) < 0.01) & (above_ground(plain) > 0.1)
    own &= plain.xyz[..., 2] < top(name) + 0.01
    assert own.sum() > 300
    assert lit[own].all()
    assert not lit[~(beside(plain, name) < 0.35)].any()
    assert not lit[(beside(plain, "right") < 0.01) & (beside(plain, "left") > 0.1)].any()


def test_a_highlight_works_from_inside_the_proxy(renderer):
    camera = farfield.Camera((X + 20, Y + 12, 104), (X + 50, Y + 30, 104), 80)
    plain = renderer.render(camera)
    renderer.highlight("west")
    lit = changed(plain, renderer.render(camera))
    x, y = plain.xyz[..., 0] - X, plain.xyz[..., 1] - Y
    beyond = np.maximum.reduce([14 - x, x - 46, 8 - y, y - 38])
    assert min((beyond < -0.2).sum(), (beyond > 0.2).sum()) > 1000
    assert lit[beyond < -0.2].all()
    assert not lit[~(beyond < 0.3)].any()


def test_one_surface_can_be_highlighted(renderer):
    plain = renderer.render(SOUTH)
    renderer.highlight(plain.pick(*pixel_at(plain, 30, 24, 110), "wall").feature.id)
    lit = plain.xyz[changed(plain, renderer.render(SOUTH))]
    assert len(lit) > 200
    assert np.abs(lit[:, 1] - Y - 24).max() < 0.3


def test_ids_and_filters_select(renderer):
    def ids(selection):
        return sorted(feature.id for feature in renderer.find(selection))

    assert ids("HEIGHT > 8 and use != home") == ["back", "right"]
    assert ids(["mid, front", "use = shop"]) == ["front", "mid", "right"]
    assert ids("height > 99") == []
    with pytest.raises(UsageError, match="did you mean 'height'"):
        renderer.highlight("heigth > 3")
    with pytest.raises(UsageError, match="no feature has the id 'nowhere'"):
        renderer.hide("mid,nowhere")


def test_hiding_leaves_the_ground_and_the_neighbour_s_wall(renderer):
    camera = farfield.Camera((X + 38, Y + 8, 130), (X + 56, Y + 29, 106))
    plain = renderer.render(camera)
    renderer.hide("left")
    frame = renderer.render(camera)
    was = (beside(plain, "left") < 0.01) & (above_ground(plain) > 0.1)
    assert np.isfinite(frame.xyz[was]).all()
    site = (beside(frame, "left") < 0.5) & (beside(frame, "right") > 0.1)
    assert site.sum() > 300
    assert np.abs(above_ground(frame)[site]).max() < 0.25
    assert (beside(frame, "right")[was] < 0.01).sum() > 300
    through = (beside(frame, "right") < -0.3) & (frame.xyz[..., 2] < top("right") - 0.3)
    assert not through.any()
    assert not changed(plain, frame)[~(beside(plain, "left") < 0.4)].any()
    assert frame.pick(*pixel_at(frame, 58, 29, 108)).feature.id == "right"
    assert frame.pick(*pixel_at(frame, 54, 29, 104), "part").feature.id == "east"
    renderer.hide(None)
    assert not changed(plain, renderer.render(camera)).any()


def test_a_hidden_feature_casts_no_shadow(town):
    with farfield.Renderer(town, SIZE, sun=farfield.Sun(azimuth=270, elevation=40)) as renderer:
        plain = renderer.render(ABOVE)
        renderer.hide("back")
        frame = renderer.render(ABOVE)
    shaded, sunny = (pixel_at(plain, 55, y, ground(55, y))[::-1] for y in (46, 60))
    assert plain.color[shaded].sum() < 0.8 * plain.color[sunny].sum()
    assert np.abs(frame.color[shaded].astype(int) - frame.color[sunny]).max() < 6


def test_a_new_model_takes_the_place_of_a_hidden_one(renderer):
    before = renderer.render(ABOVE)
    renderer.restyle({"info.plan": "after"})
    after = renderer.render(ABOVE)
    for frame, name, height in ((before, "mid", 12), (after, "tower", 25)):
        picked = frame.pick(*pixel_at(frame, 30, 29, ground(30, 29) + height))
        assert picked.feature.id == name
        assert picked.xyz[2] == pytest.approx(ground(30, 29) + height, abs=0.1)
    assert above_ground(after)[np.abs(beside(after, "mid") + 0.5) < 0.3].max() < 0.25


@pytest.mark.parametrize("name", HOUSES)
def test_a_framed_feature_fills_the_middle_of_the_picture(renderer, name):
    frame = renderer.render(renderer.frame_on(name))
    own = (beside(frame, name) < 0.01) & (above_ground(frame) > 0.1)
    assert frame.pick(SIZE[0] // 2, SIZE[1] // 2).feature.id == name
    assert own.mean() > 0.08
    assert not (own[[0, -1]].any() or own[:, [0, -1]].any())


def test_with_no_selection_semantics_add_no_draw_and_no_load(files, monkeypatch):
    bare = build(files, "bare", **DRAWN)
    scene = build(files, "rich", **DRAWN, info={"kind": "semantics", "features": "houses"})
    own, read, files_read = f"{shard_names(scene, 'info')[0]}.h5", scene.shards.read, set()
    monkeypatch.setattr(scene.shards, "read", lambda n, *at: files_read.add(n) or read(n, *at))
    frames = []
    for each in (bare, scene):
        with farfield.Renderer(each, SIZE) as renderer:
            frames.append(renderer.render(SOUTH))
    for key in ("triangles", "nodes", "vulkan_calls", "loaded_bytes"):
        assert frames[0].stats[key] == frames[1].stats[key], key
    assert frames[1].stats["resident_bytes"] < frames[0].stats["resident_bytes"] + 1000
    assert not changed(*frames).any()
    assert files_read
    assert own not in files_read
    assert frames[1].pick(*pixel_at(frames[1], 30, 24, 110)).feature.id == "mid"
    assert own in files_read
    assert frames[0].pick(*pixel_at(frames[0], 30, 24, 110)).feature is None


@pytest.mark.parametrize(
    "drawn", [{"kind": "terrain", "elevation": "dsm"}, {"kind": "points", "points": "scan"}]
)
def test_bare_outlines_work_on_a_surface_model_and_on_points(files, drawn):
    scene = build(
        files, drawn["kind"], it=drawn, info={"kind": "semantics", "features": "outlines"}
    )
    with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
        plain = renderer.render(ABOVE)
        renderer.highlight("mid")
        lit = changed(plain, renderer.render(ABOVE))
        renderer.hide("mid")
        hidden = renderer.render(ABOVE)
    for name, (west, south, east, north, _) in HOUSES.items():
        pixel = pixel_at(plain, (west + east) / 2, (south + north) / 2, top(name))
        assert plain.pick(*pixel).feature.id == name
        assert plain.pick(*pixel, "roof").feature.parents == (name,)
    assert plain.pick(*pixel_at(plain, 44, 15, ground(44, 15))).feature is None
    assert share_as_picked(plain, among=above_ground(plain) > 0.1) >= 0.99
    assert lit[beside(plain, "mid") < -0.1].all()
    assert not lit[~(beside(plain, "mid") < 1.2)].any()
    assert np.isfinite(hidden.xyz[beside(plain, "mid") < 0]).mean() > 0.995
    assert np.abs(above_ground(hidden)[beside(hidden, "mid") < 0.5]).max() < 0.4


def test_parts_and_floors_of_a_city_model_are_told_apart(tmp_path):
    floors = [f"floor{number}" for number in range(7)]
    objects = {"block": {"type": "Building", "children": floors, "attributes": {"owner": "city"}}}
    vertices = []
    for number, name in enumerate(floors):
        objects[name] = {
            "type": "BuildingPart",
            "parents": ["block"],
            "attributes": {"let": number % 2 == 0, "rooms": [[{}], ["a"]]},
            "geometry": [solid(len(vertices))],
        }
        vertices += box_corners(height=3.0, z=3.0 * number)
    path = write_cityjson(tmp_path / "block.city.json", objects, vertices)
    declaration = farfield.Declaration(
        datasets={"block": {"kind": "buildings", "path": path}},
        representations={
            "city": {"kind": "mesh", "buildings": "block"},
            "info": {"kind": "semantics", "features": "block"},
        },
    )
    scene = farfield.build(declaration, output=tmp_path / "scene.h5", jobs=1)
    camera = farfield.Camera((X + 5, Y - 25, 10), (X + 5, Y, 10))
    with farfield.Renderer(scene, SIZE, without="shadows") as renderer:
        plain = renderer.render(camera)
        renderer.highlight("owner = city and let = true")
        lit = changed(plain, renderer.render(camera))
    floor, within = np.divmod(plain.xyz[..., 2], 3)
    clear = np.abs(within - 1.5) < 1.3
    assert clear.sum() > 2000
    assert (lit[clear] == (floor[clear] % 2 == 0)).all()
    pixel = pixel_at(plain, 5, 0, 10.5)
    assert plain.pick(*pixel).feature.attributes == {"owner": "city"}
    assert set(feature_ids(plain)[clear]) == {"block"}
    part = plain.pick(*pixel, "part").feature
    assert (part.id, part.parents, part.attributes["rooms"]) == (
        "floor3",
        ("block",),
        [[{}], ["a"]],
    )


def test_selections_stay_within_a_small_budget(town):
    with farfield.Renderer(
        town, SIZE, memory="24M", highlight="height > 9", hide="left"
    ) as renderer:
        frame = renderer.render(SOUTH)
    assert frame.stats["reserved_bytes"] <= 24 << 20
    assert not (above_ground(frame)[beside(frame, "left") < -0.5] > 0.25).any()


def test_a_damaged_shard_is_named(files):
    scene = build(files, "damaged", **DRAWN, info={"kind": "semantics", "features": "houses"})
    shard = files / "damaged.data" / f"{shard_names(scene, 'info')[0]}.h5"
    shard.write_bytes(shard.read_bytes()[:900])
    with pytest.raises(CatalogError, match=shard.name):
        farfield.Renderer(scene, SIZE, highlight="mid")


def test_the_commands_pick_frame_and_hide(town, tmp_path):
    small = town.path, "--size", "64x48"
    picked = command("pick", *small, "--focus", "use = office", "--pixel", "32,24").json
    assert (picked["feature"]["id"], picked["feature"]["attributes"]["height"]) == ("back", 22)
    down = "--eye", f"{X + 30},{Y + 45.9},200", "--target", f"{X + 30},{Y + 46},0"
    picked = command("pick", *small, *down, "--fov", 5, "--hide", "back").json
    assert picked["feature"] is None
    assert picked["xyz"][2] == pytest.approx(ground(30, 46), abs=0.3)
    stats = tmp_path / "stats.json"
    flags = "--focus", "mid", "--highlight", "mid", "-o", tmp_path / "a.png", "--stats", stats
    assert command("render", *small, *flags).status == 0
    assert json.loads(stats.read_text())["frames"][0]["triangles"]
    for wrong, message in [
        (("--pixel", "64,0"), "outside the picture"),
        (("--level", "rooof"), "did you mean 'roof'"),
        (("--highlight", "height >"), "where a value should be"),
        (("--semantics", "city"), "no semantics 'city'"),
        (("--focus", "height > 99"), "no feature to frame"),
    ]:
        outcome = command("pick", *small, *wrong)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
