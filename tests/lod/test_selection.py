"""Selection and residency with no GPU, on an endless made-up quadtree and a shuffled loader."""

import numpy as np
import pytest

from farfield.catalog.container import Page
from farfield.catalog.nodes import PART, new_nodes
from farfield.errors import CatalogError
from farfield.lod.allocator import RangeAllocator
from farfield.lod.camera import Camera, corners, perspective
from farfield.lod.records import DRAW, Rules, ViewParameters
from farfield.lod.residency import LayerSource, Pool, Residency
from farfield.lod.selector import Selector
from farfield.lod.table import RESIDENT, NodeTable
from tests.support.loaders import ShuffledLoader

TOP, LEAF = 14, 4
SIZE = 160, 120
FROM_SPACE = perspective(Camera((8000, 8000, 60_000), (8000, 8000, 0)), SIZE)
QUARTERS = [(0, 0), (1, 0), (0, 1), (1, 1)]


def children(level, x, y):
    return [(level - 1, 2 * x + i, 2 * y + j) for i, j in QUARTERS]


def page_of(cells, inner=0):
    """Rows for these cells. The first `inner` have their children here, and the rest link."""
    nodes, parts = new_nodes(len(cells)), np.zeros(len(cells), PART)
    level, x, y = np.array(cells).T
    side = 2.0**level
    nodes["level"], nodes["cell"] = level, np.c_[x, y, 0 * x]
    nodes["low"], nodes["high"] = (
        np.c_[x * side, y * side, 0 * x],
        np.c_[(x + 1) * side, (y + 1) * side, 0 * x],
    )
    nodes["error"], nodes["child_count"] = side / 64, 4 * (level > LEAF)
    nodes["first_child"][:inner] = 4 + 4 * np.arange(inner)
    nodes["link"][inner:] = np.where(level[inner:] > LEAF, np.arange(len(cells) - inner), -1)
    nodes["parts"][:, 0] = np.arange(len(cells))
    parts["link"], parts["pool"], parts["size"] = -1, b"mesh", 1
    parts["decoded_size"], parts["shape"][:, :3] = 60 + (7 * x + 3 * y) % 40, cells
    return Page(nodes, parts, tuple(" ".join(map(str, cell)) for cell in cells[inner:]))


def read_page(name):
    first = children(*map(int, name.split()))
    return page_of(first + [cell for child in first for cell in children(*child)], inner=4)


class World:
    def __init__(self, seed=0, room=10**6, rows=20_000, broken=(), rules=None):
        def read_part(_shard, part, _decode):
            if tuple(part["shape"][:3]) in broken:
                raise CatalogError("broken")
            return np.zeros(part["decoded_size"], np.uint8)

        self.loader = ShuffledLoader(read_page, read_part, seed)
        self.table, self.space = NodeTable(rows, 2 * rows), RangeAllocator(room)
        layers = [LayerSource({b"mesh": 1}, None)]
        self.residency = Residency(self.table, {1: Pool(self.space)}, layers, self.loader)
        self.selector = Selector(self.residency)
        self.selector.add_layer(page_of([(TOP, 0, 0)]))
        self.selector.set_rules([rules or Rules()])

    def frame(self, view, share=1.0, streaming=True):
        self.loader.finish(share)
        list(self.residency.arrivals(10**9, block=False))
        self.selector.frame += 1
        self.selector.begin()
        selected = self.selector.select(ViewParameters(view, 1.0, streaming=streaming))
        self.selector.request(10**9, 64)
        self.selector.coarsen()
        self.complete = selected.complete and not self.selector.relax()
        self.choices = selected.choices[selected.choices["role"] == DRAW]
        return self.table.nodes[self.choices["row"]]

    def settle(self, view, streaming=True):
        for _ in range(2000):
            nodes = self.frame(view, streaming=streaming)
            if self.complete:
                return nodes
        raise AssertionError("it never settles")


def looking(x, y, z=60.0, heading=0.7):
    return perspective(Camera((x, y, z), (x + np.cos(heading), y + np.sin(heading), z - 0.4)), SIZE)


def seen_ground(view):
    """Where rays through the pixels meet the tree's square, by brute force."""
    rows, columns = np.mgrid[: SIZE[1] : 3, : SIZE[0] : 3] + 0.37
    eye, rays = view.rays(columns.ravel(), rows.ravel())
    ahead = -eye[2] / rays[rays[:, 2] < 0, 2]
    points = eye + rays[rays[:, 2] < 0] * ahead[:, None]
    inside = ((points[:, :2] > 0) & (points[:, :2] < 2**TOP)).all(axis=1)
    return points[inside], ahead[inside]


def covering(nodes, points):
    """For each point and node, whether the node's square holds the point."""
    place = points[:, None, :2]
    return ((place >= nodes["low"][:, :2]) & (place < nodes["high"][:, :2])).all(axis=2)


@pytest.mark.parametrize("seed", range(4))
def test_a_complete_selection_keeps_the_bound_and_wastes_little(seed):
    x, y, heading = np.random.default_rng(seed).uniform(0, 1, 3) * (2**TOP, 2**TOP, 7)
    view = looking(x, y, heading=heading)
    world = World()
    nodes, (points, ahead) = world.settle(view, streaming=False), seen_ground(view)
    holds = covering(nodes, points)
    assert (holds.sum(axis=1) == 1).all()
    owners = nodes[holds.argmax(axis=1)]
    pixels = owners["error"] * view.focal / ahead
    assert pixels[owners["level"] > LEAF].max() <= 1
    assert np.median(pixels) > 0.25
    # Nothing is loaded but what is drawn, and nothing is drawn from behind the eye.
    assert world.space.used == world.table.parts["decoded_size"][nodes["parts"][:, 0]].sum()
    assert (view.project(corners(nodes["low"], nodes["high"]))[..., 2].max(axis=1) > 0).all()
    assert np.corrcoef(np.arange(len(nodes)), np.log1p(world.choices["distance"]))[0, 1] > 0.7


@pytest.mark.parametrize(
    ("seed", "room", "rows"), [(0, 10**6, 20_000), (1, 9000, 20_000), (2, 10**6, 700)]
)
def test_there_is_never_a_hole_whatever_arrives_first(seed, room, rows):
    world = World(seed, room, rows)
    world.settle(FROM_SPACE)
    for frame in range(250):
        view = looking(500 + 45 * frame, 700 + 30 * frame, heading=frame / 20)
        nodes = world.frame(view, share=0.3)
        assert (covering(nodes, seen_ground(view)[0]).sum(axis=1) == 1).all()
        assert (world.table.part_state["status"][nodes["parts"][:, 0]] == RESIDENT).all()
        assert world.space.used <= room
    assert (world.residency.evictions > 0) == (room < 10**6 or rows < 1000)


def test_at_the_budget_it_coarsens_and_rests_and_later_recovers():
    world, view = World(room=4000), looking(8000, 8000)
    world.settle(view)
    assert world.selector.coarsening > 1
    for _ in range(20):
        world.frame(view)
    started = world.loader.started
    for _ in range(100):
        world.frame(view)
    assert world.loader.started == started
    world.settle(FROM_SPACE)
    assert world.selector.coarsening == 1


def test_a_broken_child_leaves_its_parent_drawn():
    world, view = World(broken={(7, 62, 62)}), looking(7900, 7900)
    nodes = world.settle(view)
    assert list(world.residency.failures) == ["broken"]
    assert (covering(nodes, seen_ground(view)[0]).sum(axis=1) == 1).all()
    assert nodes["level"][covering(nodes, np.array([[7990.0, 7990.0]]))[0]].tolist() == [8]


def test_a_request_lapses_unless_it_is_renewed():
    world = World()
    world.settle(looking(500, 500))
    for _ in range(6):
        world.frame(looking(15_000, 15_000))
    world.frame(looking(15_000, 15_000), share=0)
    abandoned = [future for future, _ in world.loader.waiting]
    world.frame(looking(500, 500), share=0)
    assert abandoned
    assert all(future.cancelled() for future in abandoned)


def test_a_trembling_camera_does_not_flicker_between_levels():
    world = World()
    views = [looking(8000 + step, 8000 + step, 400) for step in (0, 25)]
    exact = [sorted(World().settle(view, streaming=False)["level"]) for view in views]
    assert exact[0] != exact[1]
    for view in views * 3:
        world.settle(view)
    points = seen_ground(views[0])[0][::7]
    cuts = [world.frame(view) for view in views]
    holds = [covering(nodes, points) for nodes in cuts]
    both = holds[0].any(axis=1) & holds[1].any(axis=1)
    levels = [
        nodes["level"][held.argmax(axis=1)][both] for nodes, held in zip(cuts, holds, strict=True)
    ]
    assert (levels[0] == levels[1]).all()


def test_fade_weights_add_up_to_one_everywhere():
    world, view = World(rules=Rules(fade=(0.6, 1.0))), looking(8000, 8000)
    nodes = world.settle(view, streaming=False)
    weights = np.diff(world.choices["fade"], axis=1)[:, 0]
    assert weights.min() < 0.5
    assert covering(nodes, seen_ground(view)[0]) @ weights == pytest.approx(1)
