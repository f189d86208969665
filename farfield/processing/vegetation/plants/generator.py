"""Generated plants: a stem, limbs that reach for a crown's outline, twigs, and leaf cards."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from farfield.aliases import Bytes, Floats, Ints
from farfield.processing.vegetation.plants import foliage
from farfield.sources.plants.plant_model import PlantMaterial, PlantModel, unit

_UP = np.array([0.0, 0.0, 1.0])
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_BARK, _LEAF = 0, 1


@dataclass(frozen=True)
class Habit:
    """How a kind of plant grows. Lengths are in metres."""

    height: float
    stem_radius: float
    stem_top: float
    """As a share of the height."""
    crown_base: float
    outline: tuple[float, ...]
    """The crown's radius at even steps from its base to its top."""
    limbs: int
    rise: float
    """A limb's climb for each metre outwards; negative where it hangs."""
    bow: float
    """How far a limb sags below the straight line to its tip, as a share of its length."""
    twigs: int
    """On a limb. Without any, the cards sit on the limbs."""
    twig_length: float
    cards: float
    """For each metre of twig or limb."""
    card_size: float
    droop: float
    wobble: float
    leaves: Callable[[], Bytes]
    bark: Callable[[], Bytes]


# fmt: off
HABITS = {
    "broadleaf": Habit(
        height=17, stem_radius=0.3, stem_top=0.8, crown_base=5.0,
        outline=(3.0, 4.0, 4.1, 3.7, 2.9, 1.2), limbs=31, rise=0.85, bow=0.1,
        twigs=5, twig_length=1.7, cards=3.1, card_size=1.1, droop=0.25, wobble=0.1,
        leaves=partial(foliage.leaves, (84, 112, 52), 0.14, 0.62),
        bark=partial(foliage.bark, (128, 113, 95)),
    ),
    "birch": Habit(
        height=16, stem_radius=0.17, stem_top=0.92, crown_base=5.0,
        outline=(1.9, 2.7, 2.6, 2.0, 1.3, 0.3), limbs=32, rise=1.2, bow=-0.1,
        twigs=4, twig_length=1.2, cards=3.7, card_size=0.85, droop=0.9, wobble=0.09,
        leaves=partial(foliage.leaves, (100, 123, 60), 0.095, 0.72),
        bark=partial(foliage.bark, (226, 222, 208), papery=True),
    ),
    "conifer": Habit(
        height=22, stem_radius=0.27, stem_top=0.98, crown_base=3.2,
        outline=(3.3, 3.0, 2.4, 1.7, 0.95, 0.12), limbs=120, rise=-0.22, bow=0.1,
        twigs=0, twig_length=0, cards=2.9, card_size=1.2, droop=0.45, wobble=0.03,
        leaves=partial(foliage.needles, (62, 88, 56), 0.03, 13),
        bark=partial(foliage.bark, (122, 100, 84)),
    ),
    "pine": Habit(
        height=20, stem_radius=0.26, stem_top=0.92, crown_base=11.0,
        outline=(2.6, 3.4, 3.1, 2.3, 0.6), limbs=21, rise=0.35, bow=0.14,
        twigs=5, twig_length=1.2, cards=4.4, card_size=1.05, droop=-0.25, wobble=0.13,
        leaves=partial(foliage.needles, (74, 100, 62), 0.062, 7),
        bark=partial(foliage.bark, (146, 110, 84)),
    ),
    "shrub": Habit(
        height=1.45, stem_radius=0.03, stem_top=0.06, crown_base=0.1,
        outline=(0.45, 0.55, 0.52, 0.4, 0.15), limbs=21, rise=4.0, bow=0.1,
        twigs=2, twig_length=0.22, cards=9.5, card_size=0.36, droop=0.0, wobble=0.003,
        leaves=partial(foliage.leaves, (84, 114, 56), 0.15, 0.55),
        bark=partial(foliage.bark, (104, 88, 68)),
    ),
}
# fmt: on


class _Plant:
    """Collects the pieces of a growing plant."""

    def __init__(self, habit: Habit, seed: int) -> None:
        self.habit = habit
        self.random = np.random.default_rng(seed)
        self.vertices: list[Floats] = []
        """Rows of position, normal, uv and material."""
        self.triangles: list[Ints] = []
        """Rows of three corners and the branch."""
        self.parents: list[int] = []
        self.vertex_count = 0

    def add(self, vertices: Floats, triangles: Ints, branch: int) -> None:
        branches = np.full(len(triangles), branch)
        self.triangles.append(np.column_stack([triangles + self.vertex_count, branches]))
        self.vertices.append(vertices)
        self.vertex_count += len(vertices)

    def branch(self, path: Floats, radii: Floats, sides: int, parent: int) -> int:
        """A tube along `path`."""
        tangents = unit(np.gradient(path, axis=0))
        across = unit(np.cross(tangents, np.cross(path[-1] - path[0], (0.6, 0.8, 0.013))))
        turn = np.linspace(0, 2 * np.pi, sides + 1)[None, :, None]
        beside = np.cross(tangents, across)
        normals = np.cos(turn) * across[:, None] + np.sin(turn) * beside[:, None]
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
        repeats = 2 if radii[0] > 0.15 else 1
        u, v = np.meshgrid(np.linspace(0, repeats, sides + 1), along / 1.1)
        positions = path[:, None] + normals * radii[:, None, None]
        vertices = np.dstack([positions, normals, u, v, np.full_like(u, _BARK)]).reshape(-1, 9)
        ring = sides + 1
        corner = (np.arange(len(path) - 1)[:, None] * ring + np.arange(sides)).reshape(-1, 1)
        triangles = (corner + np.array([0, 1, ring + 1, 0, ring + 1, ring])).reshape(-1, 3)
        self.parents.append(parent)
        self.add(vertices, triangles, len(self.parents) - 1)
        return len(self.parents) - 1

    def cards(self, feet: Floats, headings: Floats, sizes: Floats, branch: int) -> None:
        """Diamonds that face the light and are folded a little along their shoot."""
        outward = unit(feet * (1, 1, 0))
        facing = 0.8 * _UP + 0.7 * outward + self.random.normal(0, 0.5, feet.shape)
        sideways = unit(np.cross(headings, facing))
        normals = np.cross(sideways, headings)
        sideways *= self.random.choice([-1, 1], (len(feet), 1))
        shape = np.array([(0, 0, 0), (0.7, 0.68, -0.17), (1.4, 0, 0), (0.7, -0.68, -0.17)])
        frames = np.stack([headings, sideways, normals], axis=1)
        positions = feet[:, None] + shape @ frames * sizes[:, None, None]
        bent = unit(np.array([(-0.2, 0, 1), (0, 0.35, 1), (0.2, 0, 1), (0, -0.35, 1)]) @ frames)
        corners = [(0, 0, _LEAF), (1, 0, _LEAF), (1, 1, _LEAF), (0, 1, _LEAF)]
        uv = np.broadcast_to(corners, bent.shape)
        triangles = np.arange(len(feet))[:, None] * 4 + np.array([0, 1, 2, 0, 2, 3])
        self.add(np.dstack([positions, bent, uv]).reshape(-1, 9), triangles.reshape(-1, 3), branch)

    def leaf_out(self, path: Floats, branch: int, scale: float = 1.0) -> None:
        habit = self.habit
        length = float(np.linalg.norm(path[-1] - path[0]))
        count = max(2, round(length * habit.cards / scale))
        feet = _along(path, np.linspace(0.97, 0.2, count))
        scatter = self.random.normal(0, 0.75 if habit.twigs else 0.5, (count, 3)) * (1, 1, 0.55)
        scatter[0] *= 0.3
        headings = unit(unit(path[-1] - path[-2]) + scatter - habit.droop * _UP)
        sizes = habit.card_size * scale * self.random.uniform(0.8, 1.15, count)
        self.cards(feet, headings, sizes, branch)


def _along(path: Floats, shares: Floats) -> Floats:
    steps = np.linspace(0, 1, len(path))
    return np.stack([np.interp(shares, steps, axis) for axis in path.T], axis=-1)


def _grow_stem(plant: _Plant) -> tuple[Floats, Floats]:
    habit = plant.habit
    top = habit.height * habit.stem_top
    # It starts below the ground, so that it does not hang in the air on a slope.
    z = np.concatenate([np.array([-0.05, 0.0, 0.03]) * top, np.linspace(0.12, 1, 7) * top])
    wobbles = plant.random.normal(0, habit.wobble, (len(z), 2))
    drift = np.cumsum(wobbles * (z > 0.1 * top)[:, None], 0)
    radii = habit.stem_radius * (1 - 0.93 * (np.maximum(z, 0) / top) ** 1.15)
    radii[:2] *= (1.7, 1.35)
    path = np.column_stack([drift, z])
    plant.branch(path, radii, 9 if habit.stem_radius > 0.1 else 4, -1)
    return path, radii


def _grow_limb(plant: _Plant, index: int, stem: Floats, stem_radii: Floats) -> None:
    habit, random = plant.habit, plant.random
    share = (index + 0.5) / habit.limbs
    level = 1 - (1 - share) ** (0.92 if habit.twigs else 0.85)
    reach = np.interp(level, np.linspace(0, 1, len(habit.outline)), habit.outline)
    reach *= random.uniform(0.78, 1.1)
    turn = index * _GOLDEN_ANGLE + random.normal(0, 0.25)
    top = habit.height - habit.twig_length * 0.7 - habit.card_size * 0.5
    z = habit.crown_base + level * (top - habit.crown_base)

    fork = float(np.clip(z - reach * habit.rise, habit.crown_base * 0.72, stem[-1, 2]))
    fork = min(fork + random.uniform(0, 0.04) * habit.height * bool(habit.twigs), stem[-1, 2])
    start = np.array([np.interp(fork, stem[:, 2], axis) for axis in stem.T])
    tip = np.array([start[0] + reach * np.cos(turn), start[1] + reach * np.sin(turn), z])
    length = float(np.linalg.norm(tip - start))
    t = np.linspace(0, 1, 5 if habit.twigs and habit.height > 5 else 3)[:, None]
    kinks = random.normal(0, 0.035 * length, (len(t), 3)) * (t > 0)
    path = start + (tip - start) * t - _UP * habit.bow * length * 4 * t * (1 - t) + kinks
    thickness = length * (0.02 if habit.twigs else 0.012)
    thickness = min(thickness, 0.7 * float(np.interp(fork, stem[:, 2], stem_radii)))
    limb = plant.branch(path, thickness * (1 - 0.85 * t[:, 0]), 4 if thickness > 0.06 else 3, 0)
    if not habit.twigs:
        plant.leaf_out(path, limb, 0.65 + 0.4 * reach / max(habit.outline))
        return
    for foot in _along(path, np.linspace(1, 0.55, habit.twigs)):
        heading = unit(0.7 * unit(tip - start) + unit(random.normal(size=3)) + 0.15 * _UP)
        twig = np.stack([foot, foot + heading * habit.twig_length * random.uniform(0.75, 1.25)])
        radii = np.array([0.3, 0.12]) * thickness
        plant.leaf_out(twig, plant.branch(twig, radii, 3, limb))


def grow(name: str, seed: int = 3) -> PlantModel:
    """One of `HABITS`, in metres."""
    habit = HABITS[name]
    plant = _Plant(habit, seed)
    stem, radii = _grow_stem(plant)
    for index in range(habit.limbs):
        _grow_limb(plant, index, stem, radii)
    if not habit.twigs:
        leaders = unit(_UP + plant.random.normal(0, 0.08, (3, 3)))
        feet = stem[-1] - _UP * np.array([[0.9], [0.6], [0.3]])
        plant.cards(feet, leaders, np.full(3, habit.card_size * 0.55), 0)
    vertices = np.concatenate(plant.vertices).astype(np.float32)
    triangles = np.concatenate(plant.triangles).astype(np.int32)
    return PlantModel(
        positions=vertices[:, 0:3],
        normals=vertices[:, 3:6],
        uvs=vertices[:, 6:8],
        vertex_material=vertices[:, 8].astype(np.int32),
        triangles=np.ascontiguousarray(triangles[:, :3]),
        materials=(
            PlantMaterial(habit.bark(), leaf=False),
            PlantMaterial(habit.leaves(), leaf=True),
        ),
        triangle_branch=triangles[:, 3],
        branch_parent=np.array(plant.parents, np.int32),
    )
