"""The contract that every kind of representation keeps, on one small scene that has them all."""

import json
import shutil
import threading
import time

import numpy as np
import pytest

import farfield
from farfield.catalog.nodes import NONE
from farfield.catalog.scene import all_shard_names, open_shard, shard_names
from farfield.lod.camera import perspective
from farfield.processing.build import run_build
from farfield.render.engine import Engine
from farfield.render.settings import Settings
from farfield.vk.device import Device
from tests.support.cluster import cluster
from tests.support.everything import (
    DRAWN,
    KINDS,
    SPACING,
    camera_on,
    options_for,
    write_tile,
)

SIZE = 96, 72


@pytest.fixture(scope="module")
def scene(everything):
    return everything


def family_pairs(scene, name):
    for shard in (open_shard(scene, each) for each in shard_names(scene, name)):
        for node in shard.nodes[shard.nodes["child_count"] > 0]:
            holder = shard if node["link"] == NONE else open_shard(scene, shard.links[node["link"]])
            yield node, holder.nodes[node["first_child"] :][: node["child_count"]]


def _roots(scene, name):
    entry = scene.manifest.representations[name]
    return scene.catalog.page.nodes[entry.first_root :][: entry.root_count]


def test_the_scene_has_every_kind(scene):
    assert {name: each["kind"] for name, each in scene.info()["representations"].items()} == {
        k: k for k in KINDS
    }
    assert json.dumps(scene.info(), allow_nan=False)
    assert not farfield.validate(scene.path, deep=True).problems


@pytest.mark.parametrize("name", DRAWN)
def test_a_parent_holds_its_children_and_is_no_finer(scene, name):
    pairs = list(family_pairs(scene, name))
    assert pairs
    for parent, children in pairs:
        assert len(children) == parent["child_count"]
        assert (children["low"] >= parent["low"] - 1e-6).all()
        assert (children["high"] <= parent["high"] + 1e-6).all()
        assert (children["error"] <= parent["error"]).all()
        assert (children["texel"] <= parent["texel"]).all()


@pytest.mark.parametrize("name", DRAWN)
def test_it_is_drawn_the_same_every_time_and_with_or_without_occlusion(scene, name):
    options = options_for(name)
    seen = camera_on(name)
    with farfield.Renderer(scene, SIZE, without="shadows", **options) as renderer:
        first = renderer.render(seen)
        renderer.render(renderer.overview(), realtime=True)
        again = renderer.render(seen)
    with farfield.Renderer(scene, SIZE, without="shadows,occlusion", **options) as renderer:
        unculled = renderer.render(seen)
    assert first.stats["nodes"][name] > 0
    assert first.stats["max_error_px"] <= 1
    assert np.array_equal(first.color, again.color)
    assert np.array_equal(first.color, unculled.color)
    points = first.xyz[~np.isnan(first.xyz[..., 0])]
    view = perspective(seen, SIZE)
    slack = 4 * view.project(points)[:, 2:] / view.focal
    roots = _roots(scene, name)
    low, high = roots["low"].min(axis=0), roots["high"].max(axis=0)
    assert len(points) > 20
    if KINDS[name].drapes:  # the points are the terrain's
        return
    assert np.mean((points > low - slack) & (points < high + slack)) > 0.99


def test_damaged_parts_decode_to_their_stated_size_or_are_refused(scene):
    device, random = Device(), np.random.default_rng(0)
    engine = Engine(scene, device, 1 << 28, Settings())
    for drawing in (each for each in engine.passes if each.declaration.drawn):
        tried = set()
        for shard in (open_shard(scene, name) for name in shard_names(scene, drawing.name)):
            for index, part in enumerate(shard.parts):
                if (sort := (part["pool"], part["form"])) in tried:
                    continue
                tried.add(sort)
                data = np.frombuffer(shard.part(index), np.uint8)
                size = drawing.decode(part, data.tobytes()).nbytes
                for _ in range(25):
                    damaged = data[
                        : random.choice([len(data), random.integers(len(data) + 1)])
                    ].copy()
                    places = random.integers(max(len(damaged), 1), size=random.integers(1, 9))
                    damaged[places[places < len(damaged)]] = random.integers(256)
                    try:
                        decoded = drawing.decode(part, damaged.tobytes())
                    except ValueError:
                        continue
                    assert decoded.nbytes == size, (drawing.name, sort)
        assert tried
    device.close()


def test_a_changed_removed_or_added_tile_leaves_the_shards_of_another_alone(scene, tmp_path):
    shutil.copytree(scene.path.parent, tmp_path / "copy")
    declaration = tmp_path / "copy" / "scene.toml"
    assert run_build(declaration, jobs=1).shards_built == 0
    write_tile(declaration.parent, 1, seed=5)
    _check_only_the_east_is_new(scene, farfield.build(declaration, jobs=1))
    for path in declaration.parent.glob("*_1.*"):
        path.unlink()
    write_tile(declaration.parent, 2)
    _check_only_the_east_is_new(scene, farfield.build(declaration, jobs=1))


def _check_only_the_east_is_new(scene, changed):
    for name in KINDS:
        before, after = (set(shard_names(each, name)) for each in (scene, changed))
        assert after - before, name
        assert before & after, name
        assert _western_shards(scene, name) <= after, name


def _western_shards(scene, name):
    """Those that depend on nothing of the eastern site.

    A bake that is coarse enough to draw the mesh's ancestor of both sites depends on both. So
    does a root, which gets a parent when the scene grows.
    """
    middle = scene.bounds[0] + SPACING / 2
    nodes = np.concatenate([open_shard(scene, each).nodes for each in shard_names(scene, "mesh")])
    shared = nodes[(nodes["low"][:, 0] < middle) & (nodes["high"][:, 0] > middle)]
    coarse = shared["error"].min() if KINDS[name].bakes_light else np.inf
    return {
        shard.name
        for shard in (open_shard(scene, each) for each in shard_names(scene, name))
        if len(shard.nodes)
        and shard.nodes["high"][:, 0].max() < scene.bounds[0] + SPACING / 8
        and shard.nodes["texel"].max() < coarse
        and shard.nodes["level"].max() < _roots(scene, name)["level"].max()
    }


def test_a_cluster_that_loses_a_worker_builds_the_same_bytes(scene, tmp_path):
    output = tmp_path / "scene.h5"
    with cluster(tmp_path, workers=2) as (address, (_, victim, _)):

        def kill_one_midway():
            while len(list(output.with_suffix(".data").glob("*.h5"))) < 6:
                time.sleep(0.01)
            victim.kill()

        threading.Thread(target=kill_one_midway, daemon=True).start()
        built = farfield.build(scene.path.with_suffix(".toml"), output=output, scheduler=address)
        assert victim.poll() is not None
    assert all_shard_names(built) == all_shard_names(scene)
    for name in all_shard_names(scene):
        paths = (each.path.with_suffix(".data") / f"{name}.h5" for each in (built, scene))
        assert len({path.read_bytes() for path in paths}) == 1
