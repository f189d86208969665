"""Fits the gains that keep billboards, slices and canopy as bright as plants' geometry.

Run `python -m tools.fit_plant_light` after any change to how plants are baked, drawn or lit, and
then `tools/compile_shaders vegetation`. It takes about twenty minutes.

It zooms out from generated woods under random suns, so that each picture's middle shows what the
last one did, and it draws some of these views at rising errors. A network for each sort of sheet is
then trained to make each two equally bright.
It writes farfield/spirv/vegetation/gains.glsl, and matching.glsl there has the inputs.
"""

import argparse
from pathlib import Path

import numpy as np

from farfield.folders import cache_folder
from tools.plant_light_samples import INPUTS, sample_wood

GAINS = Path(__file__).resolve().parents[1] / "farfield/spirv/vegetation/gains.glsl"
NETWORKS = {"billboard": 12, "slice": 16, "canopy": 12}
"""The inputs that each reads."""
HIDDEN = 16
GROUNDS = np.array([1.0, 0.35], np.float32)
"""The woods stand on sand. The gains must also suit darker ground."""
DECAY, EVENNESS = 2e-5, 0.001


def gains_of(weights, steps):
    """Each sample's hidden values, and the roots of its gains: red, green, blue and the sun's."""
    inputs, sort = steps["inputs"].reshape(-1, INPUTS), steps["sort"].reshape(-1)
    hidden = np.zeros((len(sort), HIDDEN), np.float32)
    roots = np.ones((len(sort), 4), np.float32)
    for index, (first, bias, last, shift) in enumerate(weights):
        own = np.flatnonzero(sort == index + 1)
        hidden[own] = values = np.maximum(inputs[own, : len(first)] @ first + bias, 0)
        roots[own] += np.clip(values @ last + shift, -0.5, 0.5)
    return hidden, roots.reshape(*steps["sort"].shape, 4)


def changes_of(steps, roots):
    """The log of each step's change of colour on each ground, and what gives its derivative."""
    sunny = 1 + steps["sun_share"] * (roots[..., 3:] ** 2 - 1)
    light = steps["light"] * roots[..., :3] ** 2 * sunny
    ground = GROUNDS[:, None, None, None] * steps["ground"]
    totals = light.sum(axis=2) + steps["geometry"] + ground
    return np.log(totals[:, :, 1] / totals[:, :, 0]), totals, light, sunny


def gradient(weights, steps):
    hidden, roots = gains_of(weights, steps)
    changes, totals, light, sunny = changes_of(steps, roots)
    # A picture of few trees, of the wood's edge or of the cliff's shadow can be far off by chance.
    pull = changes.clip(-0.07, 0.07) * steps["trust"][:, None]
    by_total = (pull[:, :, None] * np.float32([[-1], [1]]) / totals).sum(axis=0)[:, :, None]
    by_light = by_total * light
    by_roots = np.empty_like(roots)
    by_roots[..., :3] = 2 * by_light / roots[..., :3]
    by_roots[..., 3] = 2 * roots[..., 3] * (by_light * steps["sun_share"] / sunny).sum(axis=-1)
    # Only means are measured, and gains that cancel each other in one picture would be specks.
    by_roots += EVENNESS * (roots - roots.mean(axis=2, keepdims=True))
    by_roots = by_roots.reshape(-1, 4) / len(changes[0])
    inputs, sort = steps["inputs"].reshape(-1, INPUTS), steps["sort"].reshape(-1)
    slopes = []
    for index, (first, _, last, _) in enumerate(weights):
        own = np.flatnonzero(sort == index + 1)
        outer, values = by_roots[own], hidden[own]
        inner = outer @ last.T * (values > 0)
        by_first, by_last = inputs[own, : len(first)].T @ inner, values.T @ outer
        slopes.append([by_first, inner.sum(axis=0), by_last, outer.sum(axis=0)])
    return slopes


def train(steps, rounds):
    """By Adam (Kingma and Ba 2015)."""
    random = np.random.default_rng(0)
    weights = [
        [
            random.normal(0, scale, shape).astype(np.float32)
            for scale, shape in ((0.4, (n, HIDDEN)), (0.2, HIDDEN), (0.01, (HIDDEN, 4)), (0, 4))
        ]
        for n in NETWORKS.values()
    ]
    flat = [array for network in weights for array in network]
    means, squares = ([np.zeros_like(array) for array in flat] for _ in range(2))
    for turn in range(rounds):
        batch = random.integers(len(steps["trust"]), size=192)
        slopes = gradient(weights, {name: each[batch] for name, each in steps.items()})
        rate = 0.006 * min(turn / 200, 1 - turn / rounds)
        slopes = [array for network in slopes for array in network]
        for array, slope, mean, square in zip(flat, slopes, means, squares, strict=True):
            slope += DECAY * array * (array.ndim == 2)
            mean += 0.1 * (slope - mean)
            square += max(0.002, 1 / (turn + 1)) * (slope**2 - square)
            array -= rate * mean / (np.sqrt(square) + 1e-9)
    return weights


def report(name, weights, steps):
    worst = np.abs(np.expm1(changes_of(steps, gains_of(weights, steps)[1])[0][0])).max(axis=1)
    worst = 100 * worst[steps["trust"] > 0.5]
    print(f"{name}: {np.mean(worst <= 5):.1%} of {len(worst)} steps are within 5%;", end=" ")
    print("median {:.1f}%, 99th percentile {:.1f}%".format(*np.percentile(worst, [50, 99])))


def as_glsl(weights):
    def numbers(array):
        return ", ".join(f"{value:.3f}" for value in array.ravel())

    lines = ["// Written by tools/fit_plant_light.py. See matching.glsl."]
    for name, (first, bias, last, shift) in zip(NETWORKS, weights, strict=True):
        lines += ["", f"vec4 {name}_gains(mat4 inputs) {{"]
        lines += [f"    vec4 hidden, gains = vec4({numbers(shift)});"]
        for start in range(0, HIDDEN, 4):
            four = slice(start, start + 4)
            lines += [f"    hidden = vec4({numbers(bias[four])});"]
            for group, rows in enumerate(np.split(first[:, four], len(first) // 4)):
                lines += [f"    hidden += mat4({numbers(rows)}) * inputs[{group}];"]
            lines += [f"    gains += mat4({numbers(last[four])}) * max(hidden, 0.0);"]
        lines += ["    return gains;", "}"]
    return "\n".join(lines) + "\n"


def steps_of(seeds, zooms, again):
    """Measured, or kept from the last run."""
    folder, woods = cache_folder() / "plant-light", []
    folder.mkdir(exist_ok=True)
    for seed in seeds:
        path = folder / f"{seed}-{zooms}.npz"
        if again or not path.exists():
            np.savez(path, **sample_wood(folder, seed, zooms))
        woods.append(np.load(path))
    return {name: np.concatenate([wood[name] for wood in woods]) for name in woods[0]}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--woods", type=int, default=54, help="of which a ninth is held out")
    parser.add_argument("--zooms", type=int, default=30, help="for each wood")
    parser.add_argument("--rounds", type=int, default=12_000)
    parser.add_argument("--keep", action="store_true", help="use the last run's measurements")
    options = parser.parse_args()
    seeds = np.arange(options.woods)
    fitted, held_out = (
        steps_of(each.tolist(), options.zooms, not options.keep)
        for each in (seeds[seeds % 9 > 0], seeds[seeds % 9 == 0])
    )
    weights = train(fitted, options.rounds)
    report("Fitted woods", weights, fitted)
    report("Other woods", weights, held_out)
    GAINS.write_text(as_glsl(weights), encoding="utf-8")


if __name__ == "__main__":
    main()
