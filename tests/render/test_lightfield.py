"""Light fields and voxels as they are drawn, on a town with another colour on each side."""

import shutil
from contextlib import closing
from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

import farfield
from farfield.catalog.far_field import pcf
from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.streams import StreamReader
from farfield.catalog.sun import Sun
from farfield.catalog.voxels import payload
from farfield.lod.camera import View, axes_towards
from farfield.lod.records import ViewParameters
from farfield.processing.far_field.projection import tone_mapped
from farfield.render.bake_renderer import BakeRenderer
from tests.support import far_field as far
from tests.support.cities import X, Y
from tests.support.far_field import COLOURS, MIDDLE, SIDES, TOWER, camera, renderer
from tests.support.levels import mean_light

CODECS = ("lta", "pcf")
KINDS = {"lta": "lightfield", "pcf": "lightfield", "voxels": "voxels"}
INNER = np.s_[42:54, 36:60]
"""Pixels that show blocks alone, in all views at 5 m a pixel."""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return far.build_town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def studio(town):
    with closing(BakeRenderer(town, (128, 128), shadow_side=128)) as opened:
        opened.change_rules({"lta": {"enabled": False}, "pcf": {"enabled": False}})
        opened.light(MIDDLE - 300, MIDDLE + 300)
        yield opened


def _alone(studio, name, direction, metres):
    """A parallel view of the town's middle in which only one far field is drawn."""
    studio.change_rules({n: {"enabled": False} for n in ("ground", "city", *KINDS) if n != name})
    eye, window = MIDDLE + 2000 * direction, (-metres, metres, -metres, metres)
    view = View(eye, axes_towards(-direction), (96, 96), window, 4000.0)
    shot = studio.render_views([view], error=3 * view.focal)[0]
    return shot.colour[..., :3].astype(float), view.positions(shot.depth)


@pytest.mark.parametrize(
    ("codec", "lookup", "quality"),
    [
        *(("lta", lookup, "fast") for lookup in ("cell", "vertex", "pixel")),
        ("lta", "vertex", "fine"),
        ("pcf", "vertex", "fast"),
        ("pcf", "vertex", "fine"),
    ],
)
def test_the_shaders_decode_what_numpy_decodes(town, studio, codec, lookup, quality):
    _assert_decoded(town, studio, codec, lookup, quality)


def test_terms_beyond_those_that_fit_into_varyings_are_decoded_too(town, tmp_path):
    folder = shutil.copytree(town.path.parent, tmp_path / "town")
    scene, _ = far.build(folder, {"lta": far.FAR_FIELDS["lta"] | {"terms": 24}})
    with closing(BakeRenderer(scene, (128, 128), shadow_side=128)) as studio:
        studio.change_rules({"lta": {"enabled": False}})
        studio.light(MIDDLE - 300, MIDDLE + 300)
        for lookup in ("cell", "vertex", "pixel"):
            _assert_decoded(scene, studio, "lta", lookup, "fast")


def _assert_decoded(town, studio, codec, lookup, quality):
    studio.engine.restyle({f"{codec}.lookup": lookup, f"{codec}.filter": quality})
    tile, hemisphere = far.stored_lumispheres(far.family(town, codec, 9))
    for azimuth, elevation in ((0, 90), (118, 52), (303, 24)):
        direction = far.towards_eye(azimuth, elevation)
        colour, xyz = _alone(studio, codec, direction, 45.0)
        texels = ((xyz[..., :2] - (X, Y)) / 4 + 8 - 0.5).transpose(2, 0, 1)[::-1]
        image = far.seen_from(tile, hemisphere, direction)
        expected = np.dstack(
            [ndimage.map_coordinates(image[..., c], texels, order=1) for c in range(3)]
        )
        on_sheet = xyz[..., 2] < MIDDLE[2] + 20
        assert on_sheet.mean() > 0.9
        assert expected[on_sheet].std(axis=0).max() > 0.04
        assert np.abs(tone_mapped(colour) - expected.clip(0, 1))[on_sheet].max() < 0.025


def test_the_voxel_shader_decodes_what_numpy_decodes(town, studio):
    shard, hemisphere = far.family(town, "voxels", 9), Hemisphere(5)
    node = shard.nodes[1]
    own, shared = node["parts"][[payload.VOXELS_SLOT, payload.CLUSTERS_SLOT]]
    streams, count = StreamReader(shard.part(own)), int(shard.parts["shape"][own, 0])
    places = np.column_stack([np.cumsum(streams.take("<i2", count)) for _ in range(3)])
    weights = pcf.Weights.unpack(streams, count)
    values = far.pcf_values(
        pcf.Clusters.unpack(StreamReader(shard.part(shared)), hemisphere), weights
    )
    middles = (places + np.array([-7.5, -7.5, node["extra"][payload.FLOOR] + 0.5])) * 4 + (X, Y, 0)
    direction = far.towards_eye(200, 40)
    colour, xyz = _alone(studio, "voxels", direction, 45.0)
    expected = far.seen_from(values, hemisphere, direction)[:, :3].clip(0)
    drawn = np.argwhere(np.isfinite(xyz[..., 0]))[::97]
    assert len(drawn) > 50
    for row, column in drawn:
        offsets = middles - xyz[row, column]
        candidates = (np.abs(offsets @ direction) < 0.01) & (np.linalg.norm(offsets, axis=1) < 6)
        assert np.abs(expected[candidates] - colour[row, column]).max(axis=1).min() < 0.025


@pytest.fixture(scope="module")
def views():
    sides = {side: camera(azimuth, 20, 5.0) for side, azimuth in SIDES.items()}
    return sides | {"above": camera(180, 89, 5.0)}


def _mean_light(frame):
    return ((frame.color[INNER][..., :3] / 255) ** 2.2).mean(axis=(0, 1))


def _tint(light):
    return np.divide(light, sum(light))


def _likeliest_paints(seen):
    """Roofs and ground show from every side, so what tells the sides apart is the rest."""
    tints, paints = (np.array([_tint(each[side]) for side in SIDES]) for each in (seen, COLOURS))
    tints, paints = tints - tints.mean(axis=0), paints - paints.mean(axis=0)
    paints /= np.linalg.norm(paints, axis=1, keepdims=True)
    return [list(SIDES)[index] for index in (tints @ paints.T).argmax(axis=1)]


@pytest.fixture(scope="module")
def references(town, views):
    with renderer(town, supersample=4) as drawing:
        return {side: _mean_light(drawing.render(view)) for side, view in views.items()}


@pytest.mark.parametrize("codec", CODECS)
def test_each_side_shows_its_own_colour(town, views, references, codec):
    with renderer(town, codec) as drawing:
        frames = {side: drawing.render(view) for side, view in views.items()}
    for frame in frames.values():
        assert frame.stats["nodes"].keys() == {"terrain", "lightfield"}
    seen = {side: _mean_light(frame) for side, frame in frames.items()}
    assert seen["above"].argmax() == 0
    assert _likeliest_paints(seen) == list(SIDES)
    for side, colour in seen.items():
        distances = {other: np.abs(colour - references[other]).max() for other in references}
        assert min(distances, key=distances.get) == side
        assert distances[side] < 0.04


def test_each_side_of_the_voxels_shows_its_own_colour(town):
    """Their points bloat the roofs, but their depth tells roofs from walls."""
    seen = {}
    with renderer(town, "voxels", error=0.5) as drawing:
        for side, azimuth in SIDES.items():
            frame = drawing.render(camera(azimuth, 50, 5.0))
            assert frame.stats["nodes"].keys() == {"terrain", "voxels"}
            x, y, z = frame.xyz.transpose(2, 0, 1)
            height, light = z - far.ground_at(x, y), (frame.color[..., :3] / 255) ** 2.2
            seen[side] = light[(height > 1.5) & (height < 8)].mean(axis=0)
            assert light[(height > 10) & (height < 15)].mean(axis=0).argmax() == 0
    assert _likeliest_paints(seen) == list(SIDES)


@pytest.mark.parametrize("codec", CODECS)
def test_it_is_nearer_the_truth_than_one_sample_at_every_level(town, codec):
    for metres in (5.0, 9.0):
        view = camera(160, 35, metres)
        pictures = []
        for name, samples in ((None, 4), (None, 1), (codec, 1)):
            with renderer(town, name, supersample=samples, error=0.99 if name else 0.1) as drawing:
                pictures.append(drawing.render(view).color[INNER][..., :3].astype(float))
        aliased, filtered = (np.square(each - pictures[0]).mean() for each in pictures[1:])
        assert filtered < 0.6 * aliased


@pytest.mark.parametrize("name", ["lta", "voxels"])
def test_the_tower_stays_geometry_and_is_not_baked(town, name):
    with renderer(town, name) as drawing:
        frame = drawing.render(camera(180, 25, 5.0, target=TOWER))
    assert "mesh" not in frame.stats["nodes"]
    assert np.nanmax(frame.xyz[..., 2]) == pytest.approx(TOWER[2], abs=1.0)
    if name == "lta":  # its green south wall would lie on the ground north of it
        tile, hemisphere = far.stored_lumispheres(far.family(town, name, 9))
        green = far.seen_from(tile, hemisphere, far.towards_eye(180, 45))[..., 1]
        column, row = ((TOWER[:2] - (X, Y)) / 4 + 8).astype(int)
        behind, beside = (green[row + 8 : row + 24, c].mean() for c in (column, column - 8))
        assert behind < 1.25 * beside


@pytest.mark.parametrize("name", KINDS)
def test_no_switch_makes_a_jump_on_an_approach(town, name):
    pictures, kinds = [], []
    with renderer(town, name, (24, 24), without="atmosphere,shadows,occlusion") as drawing:
        for metres in np.geomspace(7.5, 1.7, 100):
            frame = drawing.render(camera(200, 40, metres, rows=24))
            pictures.append(frame.color[..., :3].astype(float))
            kinds.append(frozenset(frame.stats["nodes"]) - {"terrain"})
    own = KINDS[name]
    assert (kinds[0], kinds[-1]) == ({own}, {"mesh"})
    assert kinds.count({own, "mesh"}) >= 12
    steps = np.abs(np.diff(pictures, axis=0)).mean(axis=(1, 2, 3))
    assert (steps < 1.6 * ndimage.median_filter(steps, 9, mode="mirror")).all()


def test_buildings_fade_in_from_085_to_11_of_the_threshold(town):
    """Seen from above, the sheet lies below the roofs, so depth tells who drew each pixel."""
    with renderer(town, "lta", without="shadows,occlusion", with_="lightfield") as drawing:
        for ratio, share in ((0.83, 0.0), (0.9, 0.2), (0.975, 0.5), (1.05, 0.8), (1.12, 1.0)):
            view = camera(180, 89.9, 4 / 1.5 / ratio, distance=60_000.0)
            x, y, z = drawing.render(view).xyz[24:72, 24:72].transpose(2, 0, 1)
            sheet = np.abs(z - far.ground_at(x, y) - 8) < 2.5
            assert 1 - sheet.mean() == pytest.approx(share, abs=0.06)


def test_shallow_views_take_the_next_rung_unless_the_buildings_are_too_small_to_see(town):
    with renderer(town, "lta", without="shadows") as drawing:
        assert "lightfield" in drawing.render(camera(180, 20, 5.0)).stats["nodes"]
        assert "lightfield" not in drawing.render(camera(180, 3, 5.0)).stats["nodes"]
        assert "mesh" not in drawing.render(camera(180, 3, 16.0)).stats["nodes"]


def test_switches_and_another_sun_choose_the_rung(town):
    def kinds(**options):
        with farfield.Renderer(town, (96, 96), **{"without": "shadows"} | options) as drawing:
            return set(drawing.render(camera(180, 40, 5.0)).stats["nodes"]) - {"terrain"}

    assert kinds() == {"lightfield"}
    assert kinds(with_="voxels") == kinds(without="lightfield,shadows") == {"voxels"}
    assert kinds(without="lightfield,voxels,shadows") == {"mesh"}
    assert kinds(sun=Sun(azimuth=100, elevation=50)) == {"mesh"}


def test_without_shadows_the_baked_ones_are_lifted(tmp_path):
    far.write_blocks(tmp_path / "city.json", far.grid_of_blocks(32)[::2], [far.HEIGHT] * 512)
    scene, _ = far.build(
        tmp_path, {"lta": far.FAR_FIELDS["lta"]}, sun={"azimuth": 250, "elevation": 25}
    )
    light = {}
    for name in (None, "lta"):
        for without in ("atmosphere", "atmosphere,shadows"):
            with renderer(scene, name, without=without, supersample=2) as drawing:
                light[name, without] = _mean_light(drawing.render(camera(200, 45, 4.0))).sum()
    shaded, lit, baked, lifted = light.values()
    assert lit > 1.05 * shaded
    assert abs(lifted - lit) < 0.5 * abs(baked - lit)


def test_a_highlighted_feature_falls_back_to_geometry_and_picks_work(town):
    view = camera(180, 60, 5.0, target=np.array([X + 261.5, Y + 261.5, MIDDLE[2] + far.HEIGHT]))
    with farfield.Renderer(town, (97, 97), without="shadows") as drawing:
        frame = drawing.render(view)
        assert "mesh" not in frame.stats["nodes"]
        assert frame.pick(48, 48).feature.id == "block-528"
        drawing.highlight("block-528")
        assert set(drawing.render(view).stats["nodes"]).isdisjoint({"lightfield", "voxels"})
        drawing.highlight(None)
        assert "lightfield" in drawing.render(view).stats["nodes"]


@pytest.mark.parametrize("codec", CODECS)
def test_a_town_with_no_terrain_shows_what_lies_behind_it(tmp_path, codec):
    far.write_blocks(tmp_path / "city.json", far.grid_of_blocks(16)[::2], [far.HEIGHT] * 128)
    scene, _ = far.build(tmp_path, {codec: far.FAR_FIELDS[codec]}, ground=False)
    view, light = camera(180, 60, 4.0, target=MIDDLE - (128, 128, 0)), []
    for name, samples in ((None, 4), (codec, 1)):
        with renderer(scene, name, supersample=samples, without="atmosphere,shadows") as drawing:
            light.append(_mean_light(frame := drawing.render(view)))
    assert frame.stats["nodes"] == {"lightfield": 1}
    assert np.abs(light[0] - light[1]).max() < 0.05
    # Haze veils the sheet but not the backdrop, which must not show as a rim around the town.
    view, pictures = camera(180, 60, 4.0, target=MIDDLE - (128, 0, 0)), []
    for name in (None, codec):
        with renderer(scene, name, without="shadows") as drawing:
            pictures.append((frame := drawing.render(view)).color[..., :3].astype(float))
    rim = frame.xyz[..., 1] > Y + 270
    assert rim.sum() > 100
    assert np.abs((pictures[0] - pictures[1])[rim].mean(axis=0)).max() < 3.5


def test_voxels_with_no_terrain_keep_the_colour_of_their_buildings(tmp_path):
    far.write_blocks(tmp_path / "city.json", far.grid_of_blocks(16)[::2], [far.HEIGHT] * 128)
    scene, _ = far.build(tmp_path, {"voxels": far.FAR_FIELDS["voxels"]}, ground=False)
    view, light = camera(180, 50, 3.1, target=MIDDLE - (128, 128, 0)), []
    for name in None, "voxels":
        with renderer(scene, name) as drawing:
            frame = drawing.render(view)
            light.append(mean_light(frame.color[np.isfinite(frame.xyz[..., 0])]).sum())
    assert frame.stats["nodes"].keys() == {"voxels"}
    assert light[1] == pytest.approx(light[0], rel=0.08)


def test_a_dense_town_keeps_its_paving_and_its_floor_can_be_turned_off(tmp_path, monkeypatch):
    corners = [(X + 11 * x, Y + 11 * y) for x, y in np.ndindex(23, 23)]
    far.write_blocks(tmp_path / "city.json", corners, [far.HEIGHT] * len(corners))
    view = camera(180, 89, 4.0, target=MIDDLE - (128, 128, 0))
    scene, _ = far.build(tmp_path, {"lta": far.FAR_FIELDS["lta"]})

    def grassiness(name, samples):
        with renderer(scene, name, supersample=samples) as drawing:
            frame = drawing.render(view)
        assert ("lightfield" in frame.stats["nodes"]) == bool(name)
        return _tint(_mean_light(frame)) @ (0, 1, -1)

    baked, paved = grassiness("lta", 1), grassiness(None, 4)
    monkeypatch.setattr("farfield.render.terrain.draw.paving_of", lambda _: None)
    assert abs(baked - paved) < abs(baked - grassiness(None, 4))

    scene, _ = far.build(tmp_path, {"lta": far.FAR_FIELDS["lta"]}, ground=False)
    with renderer(scene, "lta", without="atmosphere,shadows") as drawing:
        floored = _mean_light(drawing.render(view))
        drawing.restyle({"city.floor": False})
        assert np.abs(_mean_light(drawing.render(view)) - floored).max() > 0.01


def test_a_starved_mesh_can_be_coarsened_to_its_roots_under_a_light_field(town):
    """Or no coarsening would free its pools, and a flight would end in an error."""
    near = far.camera(200, 60, 4, distance=300)
    with far.renderer(town, "lta", with_="lightfield", without="shadows") as renderer:
        engine, levels = renderer._engine, []
        selector, view = engine.streamer.selector, engine.settings.view(near, town.bounds)
        engine.start_frame()
        layer = engine.passes.index(engine.named("city"))
        for starved in 0, 60:
            for _ in range(starved):
                selector.residency.starved.add(layer)
                selector.coarsen()
            with mock.patch.object(selector, "relax", return_value=False):
                chosen = engine.streamer.complete(
                    lambda: engine.streamer.select(ViewParameters(view, 1.0)).choices
                )
            levels.append(set(chosen["row"][chosen["layer"] == layer].tolist()))
        first, count = selector._trees[layer].first_root, selector._trees[layer].root_count
    roots = set(range(first, first + count))
    assert levels[0] - roots and levels[1] == roots
