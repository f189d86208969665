"""Fits the networks that keep billboards, slices and canopy as dense and bright as geometry.

Run `python -m tools.fit_plants` after any change to how plants are baked, drawn or lit. It writes
farfield/render/vegetation/matching.npy, and takes about an hour on two cores.

It zooms out from random woods, so that each picture's middle shows what the last one did, and
trains the networks to make each two alike: first in the ground that is seen, then in the shadow on
the ground, and last in colour. Each round measures with the weights of the one before.
"""

import argparse
import multiprocessing
import os
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.catalog.vegetation.payload import VegetationLevel
from farfield.folders import cache_folder
from farfield.render.vegetation import matching
from farfield.render.vegetation.matching import NETWORK, THICKENING, Purpose
from farfield.render.vegetation.sights import OF_SLICES, UNLIT_INPUTS
from tools.plant_samples import ROWS, SORTS, roots_of, sample_wood


class Round(NamedTuple):
    woods: int
    jitter: float = 0.0
    """How far the densities are moved at random."""
    by_error: bool = False
    """Whether levels change with the error, in one view, and not by zooming."""
    usual: bool = False
    """See `random_wood`."""


ROUNDS = {
    Purpose.SEEN: [Round(20, jitter=0.25), Round(130, jitter=0.08), Round(160, 0.08, usual=True)],
    Purpose.CASTING: [Round(16, jitter=0.3), Round(50, jitter=0.12)],
    Purpose.LIGHT: [Round(250), Round(120, by_error=True), Round(480), Round(380, usual=True)],
}
ZOOMS, BATCH = 10, 128
GROUNDS = np.array([1.0, 1.0, 0.35], np.float32)[:, None, None, None]
"""The woods stand on sand. The gains must also suit darker ground."""
DECAY = 1.5e-6
CHANCE = 0.05
"""A larger error counts no more than this: a picture of a wood's edge can be off by chance."""


def forward(network, inputs):
    """As `matching` finds them: the outputs, and what each layer took and summed."""
    values, passed = inputs, []
    for name in NETWORK.names:
        weights = network[name]
        sums = values @ weights[: values.shape[1]] + weights[-1]
        root = np.sqrt(sums * sums + 0.25)
        passed.append((values, sums, root))
        values = sums + root - np.float32(0.9)
    return sums, passed


def backward(network, passed, slope):
    found = np.zeros((), NETWORK)
    for index, name in reversed(list(enumerate(NETWORK.names))):
        values, sums, root = passed[index]
        slope = slope if name == "last" else slope * (1 + sums / root)
        found[name][: values.shape[1]], found[name][-1] = values.T @ slope, slope.sum(axis=0)
        slope = slope @ network[name][: values.shape[1]].T
    return found


def density_errors(steps, outputs):
    """Each step's change if its sheets had the new densities, and the outputs' part in that.

    The second output is the log of how strongly the density acts.
    """
    density, strength = np.tanh(outputs[..., 0]), 0.1 * np.exp(outputs[..., 1].clip(-4, 3))
    strength *= steps["shares"][..., None] / ROWS
    effect = strength * (steps["drawn"] - density)
    errors = np.diff(steps["value"] + effect.sum(axis=(2, 3)))
    pull = (errors.clip(-CHANCE, CHANCE) * steps["trust"][:, None] * [-1, 1])[..., None, None]
    slopes = np.zeros_like(outputs)
    slopes[..., 0], slopes[..., 1] = -pull * strength * (1 - density**2), pull * effect
    # Where it makes no difference, the density stays 0. Billboards' own is nearest to the truth.
    slopes[..., 0] += np.float32([[3e-5], [3e-6], [3e-6]]) * outputs[..., 0]
    return errors, slopes


def light_errors(steps, outputs):
    """Likewise for red, green and blue."""
    turned_to = steps["turned_to"][..., None, :]
    roots = roots_of(outputs, turned_to)
    density = steps["unlit"] + outputs[..., THICKENING]
    moved = ((density.clip(-1, 1).mean(axis=3) - steps["drawn"]) * steps["shares"]).sum(axis=2)
    shown = np.exp(steps["effects"] * moved[..., None])
    gains = roots[..., :3] ** 2 * shown[..., 1, None, None, None] / ROWS
    sunlight = steps["sunlight"][..., None, :] * roots[..., 3:] ** 2 * gains
    light = steps["other"][..., None, :] * gains + sunlight
    ground, sheets = GROUNDS * steps["ground"] * shown[..., :1], light.sum(axis=(2, 3))
    totals = np.maximum(sheets + steps["geometry"] + ground, np.float32(1e-4))
    errors = np.log(totals[:, :, 1] / totals[:, :, 0])
    # Few woods are in a hill's shadow, and only they tell the sun's gain from the others.
    shaded = steps["sunlight"].sum(axis=(1, 2, 3)) < 0.03 * steps["other"].sum(axis=(1, 2, 3))
    pull = errors.clip(-CHANCE, CHANCE) * steps["trust"][:, None]
    by_totals = pull[:, :, None] * np.float32([[-1], [1]]) / totals
    effects = steps["effects"][..., :1] * ground + steps["effects"][..., 1:] * sheets
    by_density = (by_totals * effects).sum(axis=3).mean(axis=0)[..., None] * steps["shares"] / ROWS
    by_total = (by_totals.mean(axis=0) * (1 + np.float32(2) * shaded[:, None, None]))[
        :, :, None, None
    ]
    by_colour = 2 * by_total * light / roots[..., :3]
    by_sun = 2 * (by_total * sunlight).sum(axis=-1, keepdims=True) / roots[..., 3:]
    eye, by_all = turned_to[..., :1], by_colour.sum(axis=-1, keepdims=True)
    slopes, by_slope = np.zeros_like(outputs), [by_all * eye, by_all * eye**2, by_sun * turned_to]
    slopes[..., :THICKENING] = np.concatenate([by_colour, by_sun, *by_slope], axis=-1)
    slopes[..., THICKENING] = by_density[..., None] * (np.abs(density) < 1)
    # Only means are measured, and gains that cancel each other in one picture would be patches.
    slopes += 2e-4 * (outputs - outputs.mean(axis=3, keepdims=True))
    slopes += np.where(np.arange(matching.OUTPUTS) == THICKENING, 1e-5, 5e-5).astype("f4") * outputs
    # Near trees should not change their shape with the sun.
    slopes[:, :, 0, :, THICKENING] += 5e-5 * outputs[:, :, 0, :, THICKENING]
    # Less sun would hide the chance in billboards' shadows, and make them look flat.
    slopes[:, :, 0, :, 3] += 5e-4 * outputs[:, :, 0, :, 3]
    return errors[0], slopes


def errors_and_gradient(networks, purpose, steps):
    inputs = steps["inputs"][..., : None if purpose == Purpose.LIGHT else UNLIT_INPUTS]
    outputs, passes = np.zeros((*inputs.shape[:-1], matching.OUTPUTS), np.float32), []
    present = [np.nonzero(steps["shares"][:, :, sort]) for sort in range(SORTS)]
    for sort, where in enumerate(present):
        found, passed = forward(networks[sort], inputs[*where, sort].reshape(-1, inputs.shape[-1]))
        outputs[*where, sort] = found.reshape(-1, ROWS, matching.OUTPUTS)
        passes.append(passed)
    errors, slopes = (light_errors if purpose == Purpose.LIGHT else density_errors)(steps, outputs)
    own = (slopes[*where, sort].reshape(-1, matching.OUTPUTS) for sort, where in enumerate(present))
    return errors, np.array([*map(backward, networks, passes, own)]).view(np.float32) / len(errors)


def train(purpose, steps, turns):
    """By Adam (Kingma and Ba 2015)."""
    random, networks = np.random.default_rng(0), np.zeros(SORTS, NETWORK)
    for name, scale in zip(NETWORK.names, (0.2, 0.06, 0.001), strict=True):
        networks[name] = random.normal(0, scale, networks[name].shape)
    networks["first"][:, UNLIT_INPUTS:-1] *= purpose == Purpose.LIGHT
    ignored = networks["first"][VegetationLevel.CANOPY, OF_SLICES]
    flat = networks.view(np.float32)
    mean, square = np.zeros_like(flat), np.zeros_like(flat)
    for turn in range(turns):
        batch = random.integers(len(steps["trust"]), size=BATCH)
        some = {name: each[batch] for name, each in steps.items()}
        slope = errors_and_gradient(networks, purpose, some)[1] + DECAY * flat
        mean += 0.1 * (slope - mean)
        square += max(0.005, 1 / (turn + 1)) * (slope**2 - square)
        flat -= 0.0015 * min(turn / 300, 1 - turn / turns) * mean / (np.sqrt(square) + 1e-9)
        ignored[:] = 0
    return networks


def report(name, networks, purpose, steps):
    steps = {key: each[steps["trust"] > 0.5][:8000] for key, each in steps.items()}
    worst = 100 * np.abs(errors_and_gradient(networks, purpose, steps)[0]).max(axis=1)
    figures = np.mean(worst <= 5), len(worst), *np.percentile(worst, [50, 90, 99])
    text = "{:.1%} of {} steps within 5%; median {:.1f}%, 90th percentile {:.1f}%, 99th {:.1f}%"
    print(f"{purpose.name}, {name}: {text.format(*figures)}", flush=True)


@cache
def own_folder(work):
    """A worker's builds share their shards."""
    return Path(tempfile.mkdtemp(dir=work))


def sample(work, purpose, plan, seed):
    return sample_wood(own_folder(work), seed, purpose, ZOOMS, *plan[1:])


def measured(purpose, number, plan, keep):
    """A round's steps, wood after wood."""
    path = cache_folder() / "plant-fit" / f"{purpose.name}-{number}.npz"
    if not (keep and path.exists()):
        path.parent.mkdir(exist_ok=True)
        seeds = [(purpose, number, wood) for wood in range(plan.woods)]
        with (
            tempfile.TemporaryDirectory() as work,
            multiprocessing.get_context("spawn").Pool() as pool,
        ):
            found = pool.map(partial(sample, work, purpose, plan), seeds, 1)
        steps = [step for wood in found for step in wood]
        np.savez(path, **{key: np.array([step[key] for step in steps], "f4") for key in steps[0]})
    return dict(np.load(path))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", action="store_true", help="use the last run's measurements")
    keep = parser.parse_args().keep
    os.environ["LP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers
    for purpose, rounds in ROUNDS.items():
        found = []
        for number, plan in enumerate(rounds):
            found.append(measured(purpose, number, plan, keep))
            steps = {key: np.concatenate([each[key] for each in found]) for key in found[0]}
            # The last woods are held out, to judge the fit by.
            fitted = len(steps["trust"]) - len(found[-1]["trust"]) // 10
            own = {key: each[:fitted] for key, each in steps.items()}
            networks = np.load(matching.WEIGHTS)
            networks[purpose] = train(purpose, own, max(fitted, 4000))
            np.save(matching.WEIGHTS, networks)
            report("fitted woods", networks[purpose], purpose, own)
            others = {key: each[fitted:] for key, each in steps.items()}
            report("other woods", networks[purpose], purpose, others)


if __name__ == "__main__":
    main()
