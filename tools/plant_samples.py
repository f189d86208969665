"""Measures, for tools/fit_plants.py, what each change of level does to a wood."""

from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import farfield
from farfield.catalog.vegetation.payload import Extra, VegetationLevel
from farfield.render.layouts import RECORD_BITS
from farfield.render.vegetation import billboard_matching, draw, far_tiles, matching
from farfield.render.vegetation.matching import THICKENING, Purpose
from farfield.render.vegetation.sights import INPUTS, OWN, SIGHT
from farfield.srgb import to_linear
from tests.support.levels import middle
from tools.sample_woods import random_sun, random_wood, random_zoom

SIZE, ROWS = (256, 160), 8
SORTS = len(VegetationLevel)
GEOMETRY, GROUND, SKY = range(SORTS, SORTS + 3)
LINEAR = to_linear(np.arange(256) / 255).astype(np.float32)
LEAST_GAIN, PROBED_DENSITY = 0.25, 0.4
LIT = np.zeros(1, SIGHT)
LIT["lit"] = True
CROWNS_LIGHT = 0.15
"""Added to what is measured of the ground: in a closed wood, that is little of all the light."""


class Shot(NamedTuple):
    light: np.ndarray
    """Of each pixel: red, green and blue, in the picture and in its probe. That has `LEAST_GAIN`
    for the sheets' sun, and another density."""
    classes: np.ndarray
    """Of each pixel of both: its sort of sheet, or `GEOMETRY`, `GROUND` or `SKY`."""
    inputs: np.ndarray
    """For each sort, `ROWS` that stand for all that were drawn."""
    areas: np.ndarray
    """Of each sort's crowns."""
    shift: np.ndarray
    """Of the densities: in the probe, or else of each sort in the picture."""


def roots_of(outputs, turned_to):
    """As vegetation/matching.glsl finds them. Billboards know no slope."""
    eye, sun = turned_to[..., :1], turned_to[..., 1:]
    own, by = outputs[..., :4].copy(), outputs[..., 4:8]
    own[..., :3] += (by[..., :1] + by[..., 1:2] * eye) * eye
    own[..., 3:] += by[..., 2:3] * eye + by[..., 3:] * sun
    return 1 + own.clip(-0.5, 0.5)


def lit_densities(inputs):
    """Of each sort's rows: what the eye's network gives, and what the light's adds to that."""
    plain = [matching.densities(sort, LIT, rows) for sort, rows in enumerate(inputs)]
    added = [matching.gains(sort, LIT, rows)[:, THICKENING] for sort, rows in enumerate(inputs)]
    return np.array(plain), np.array(added)


class Sampler(ExitStack):
    """A renderer that tells which inputs its networks got."""

    def __init__(self, wood, purpose, random):
        super().__init__()
        self.purpose, self.random, self.networks = purpose, random, matching.networks()
        self._last = None
        without = {"atmosphere", "occlusion"} | ({"shadows"} if purpose == Purpose.SEEN else set())
        without |= {"ambient"} if purpose == Purpose.CASTING or random.random() < 0.35 else set()
        options = {"memory": "512M", "without": without, "look": {"layout.base": "none"}}
        self.renderer = self.enter_context(farfield.Renderer(wood.scene, SIZE, **options))
        grouped, inputs_at = billboard_matching.grouped, far_tiles.inputs_at
        densities, draw_plants = matching.densities, draw.VegetationPass.draw

        def note_groups(billboards, homes, cells, sight, threshold):
            groups = grouped(billboards, homes, cells, sight, threshold)
            sides = np.cross(*(billboards[key].astype(float) for key in ("right", "up")))
            areas = np.abs(sides @ sight["forward"][0]) * (billboards["scale"] / 32767) ** 2 * 2
            areas *= np.diff(billboards["fade"].astype(float))[:, 0] / 255
            self._last = groups.inputs, np.bincount(groups.owners, areas)
            return groups

        def note_tiles(places, chosen, *others):
            inputs, extra = inputs_at(places, chosen, *others), chosen.nodes["extra"]
            extra, fades = extra[chosen.choices["row"]], np.diff(chosen.choices["fade"])[:, 0]
            areas = extra[:, Extra.COVER] * extra[:, Extra.SIDE] ** 2 * fades
            self._last = inputs[: len(areas)], areas
            return inputs

        def note_sort(sort, sights, inputs):
            last, self._last = self._last, None
            if last and sights["shadow"][0] == (purpose == Purpose.CASTING):
                self._drawn[sort].append(last)
            return densities(sort, sights, inputs)

        def draw_casters(own, canvas, chosen):
            if canvas.shadow or purpose != Purpose.CASTING:
                draw_plants(own, canvas, chosen)

        self.enter_context(patch.object(billboard_matching, "grouped", note_groups))
        self.enter_context(patch.object(far_tiles, "inputs_at", note_tiles))
        self.enter_context(patch.object(matching, "densities", note_sort))
        self.enter_context(patch.object(draw.VegetationPass, "draw", draw_casters))

    def shot(self, camera, error, jitter):
        """`jitter` moves the densities at random, which shows what they do."""
        self.renderer._settings = replace(self.renderer._settings, error=error)
        if self.purpose != Purpose.LIGHT:
            shifts = self.random.normal(0, jitter, SORTS)
            light, classes = self._picture(camera, {0: shifts})
            return Shot(light[:, :, None], classes[..., None], *self._rows(), shifts)
        plain, (inputs, areas) = self._picture(camera, {}), self._rows()
        # Away from the nearer end of the densities' range.
        thickening = np.copysign(PROBED_DENSITY, -sum(lit_densities(inputs)).mean(axis=1) @ areas)
        probe = self._picture(camera, {3: -10, THICKENING: thickening})
        both = (np.stack(pair, axis=2) for pair in zip(plain, probe, strict=True))
        return Shot(*both, inputs, areas, thickening)

    def _picture(self, camera, shifts):
        self._drawn, shifted = [[] for _ in range(SORTS)], self.networks.copy()
        for output, shift in shifts.items():
            shifted["last"][self.purpose, :, -1, output] += shift
        compositor = self.renderer._readback.compositor
        compositor._kept = compositor._selection = None  # or it would only light the last one
        with patch.object(matching, "networks", lambda: shifted):
            return LINEAR[self.renderer.render(camera).color[..., :3]], self._classes()

    def _classes(self):
        buffer, (width, height) = self.renderer._readback.compositor.buffer, SIZE
        planes, classes = buffer.planes, np.full(256, GROUND)
        raw, pixels = planes.buffer.read(), planes.stride * height
        ids = raw[planes.offsets["ids"] :][: 8 * pixels].view("u4")[::2] >> RECORD_BITS
        depth = raw[planes.offsets["depth"] :][: 4 * pixels].view("f4")
        drawings = draw.BILLBOARDS, draw.SLICES, draw.CANOPY, draw.GEOMETRY
        kernels = [each.shading for each in drawings]
        for each in buffer.materials.values():
            if each.kernel in kernels:
                classes[each.job.material] = kernels.index(each.kernel)
        found = np.where(depth > 0, classes[np.minimum(ids, 255)], SKY)
        return found.reshape(height, -1)[:, :width]

    def _rows(self):
        rows, areas = np.zeros((SORTS, ROWS, INPUTS), np.float32), np.zeros(SORTS)
        for sort, drawn in enumerate(self._drawn):
            if drawn:
                inputs, weights = map(np.concatenate, zip(*drawn, strict=True))
                order = np.lexsort(inputs[:, [OWN + 4, OWN]].round(1).T)
                summed = np.cumsum(weights[order])
                evenly = (np.arange(ROWS) + 0.5) / ROWS * summed[-1]
                rows[sort], areas[sort] = inputs[order[np.searchsorted(summed, evenly)]], summed[-1]
        return rows, areas


def density_summary(purpose, shot, light, classes, _):
    """What the densities set, and each sort's share in that."""
    counts, sight = np.bincount(classes[:, 0], minlength=SKY), np.zeros(1, SIGHT)
    sight["shadow"] = purpose == Purpose.CASTING
    plain = [matching.densities(sort, sight, rows) for sort, rows in enumerate(shot.inputs)]
    drawn = np.tanh(np.arctanh(np.clip(plain, -0.9999, 0.9999)) + shot.shift[:, None])
    if purpose == Purpose.SEEN:
        value, shares = (
            counts[GROUND] / len(classes),
            counts[:SORTS] / max(counts[:GROUND].sum(), 1),
        )
    else:
        value, shares = light[:, 0, 1].mean(), shot.areas / (shot.areas.sum() + 1e-9)
    return {"value": np.log(value + CROWNS_LIGHT), "shares": shares, "drawn": drawn}


def light_summary(purpose, shot, light, classes, turned_to):
    """The light of the ground, of geometry, and of each sort of sheet if it had no gains."""
    among = (classes == np.arange(SKY)[:, None, None]).astype(np.float32) / len(classes)
    sums, counts = np.einsum("kpv,pvc->kvc", among, light), among.sum(axis=1) + 1e-7
    outputs = np.array([matching.gains(sort, LIT, rows) for sort, rows in enumerate(shot.inputs)])
    gains = roots_of(outputs, turned_to[:, None]) ** 2
    plain, sunny = gains[..., :3].mean(axis=1), (gains[..., :3] * gains[..., 3:]).mean(axis=1)
    whole, dimmed = sums[:SORTS, 0], sums[:SORTS, 1] * counts[:SORTS, :1] / counts[:SORTS, 1:]
    sunlight = (whole - dimmed) / np.maximum(sunny - LEAST_GAIN * plain, 0.05)
    found = {"sunlight": sunlight, "other": (whole - sunlight * sunny) / plain}
    found |= {"ground": sums[GROUND, 0], "geometry": sums[GEOMETRY, 0], "turned_to": turned_to}
    shares, (unlit, added) = whole[:, 1] / (whole[:, 1].sum() + 1e-9), lit_densities(shot.inputs)
    drawn, probed = ((unlit + added + each).clip(-1, 1).mean(axis=1) for each in (0, shot.shift))
    # How the logarithms of the ground's light and of the sheets' pixels follow the density.
    both = np.array([sums[GROUND, :, 1] + 1e-4, counts[:SORTS].sum(axis=0) + 1e-3])
    moved = (probed - drawn) @ shares
    effects = np.log(both[:, 1] / both[:, 0]) * moved / (moved**2 + 1e-3)
    return found | {"shares": shares, "unlit": unlit, "drawn": drawn, "effects": effects}


def zoom_steps(purpose, shots, turned_to):
    """Each picture's middle against the whole of the last."""
    summary = light_summary if purpose == Purpose.LIGHT else density_summary
    for number, (near, far) in enumerate(pairwise(shots)):
        before, after = near.classes[..., 0], far.classes[..., 0]
        whole = (before < SKY).reshape(SIZE[1] // 2, 2, -1, 2).all(axis=(1, 3))
        # Ambient occlusion is a little different at a picture's edge.
        drawn = np.pad((whole & (middle(after) < SKY))[5:-5, 5:-5], 5)
        planted = (before < GROUND).mean() > 0.02 or purpose == Purpose.CASTING
        if planted and drawn.mean() > 0.03:
            doubled = drawn.repeat(2, axis=0).repeat(2, axis=1)
            pixels = [each[doubled] for each in near[:2]], [middle(each)[drawn] for each in far[:2]]
            before, after = (
                summary(purpose, shot, *own, turned_to) | {"inputs": shot.inputs}
                for shot, own in zip((near, far), pixels, strict=True)
            )
            # The first pictures show parts of single trees, and so vary by chance.
            trust = min(0.15 * 2**number, 1) * min(4 * drawn.mean(), 1)
            yield {key: [before[key], after[key]] for key in before} | {"trust": trust}


def error_steps(purpose, shots, turned_to):
    """Of one view at rising errors. They keep zooms at different errors from drifting apart."""
    drawn = np.all([shot.classes[..., 0] < SKY for shot in shots], axis=0)
    if drawn.mean() > 0.25 and (shots[0].classes < GROUND).mean() > 0.02:
        found = [
            light_summary(purpose, shot, shot.light[drawn], shot.classes[drawn], turned_to)
            | {"inputs": shot.inputs}
            for shot in shots
        ]
        for before, after in [*pairwise(found), (found[0], found[-1])]:
            yield {key: [before[key], after[key]] for key in before} | {"trust": 0.6}


def sample_wood(folder, seed, purpose, zooms, jitter, by_error, usual):
    """The arrays of a summary, for each step, before it and after."""
    random, steps = np.random.default_rng(seed), []
    chance = 0.05 if usual else 0.12 + 0.15 * by_error
    shaded = purpose == Purpose.LIGHT and random.random() < chance
    wood = random_wood(folder, random, shaded, usual)
    with Sampler(wood, purpose, random) as sampler:
        renderer = sampler.renderer
        for _ in range(zooms):
            error = 1 if random.random() < 0.7 else 2 ** random.uniform(-1, 2)
            cameras = random_zoom(random, wood, SIZE, error, steep=purpose == Purpose.CASTING)
            to_eye = np.subtract(cameras[0].eye, cameras[0].target)
            to_eye /= np.linalg.norm(to_eye)
            renderer.sun = random_sun(random, wood, to_eye)
            ways = [to_eye, renderer._engine.light.direction]
            turned_to = (ways @ (wood.normal - (0, 0, 1))).clip(-0.6, 0.6) * [[0], [1], [1]]
            if by_error:
                camera = cameras[random.integers(2, 8)]
                errors = random.uniform(0.25, 0.6) * 2.2 ** np.arange(4)
                shots = [sampler.shot(camera, each, jitter) for each in errors.tolist()]
            else:
                shots = [sampler.shot(camera, error, jitter) for camera in cameras]
            steps += (error_steps if by_error else zoom_steps)(purpose, shots, turned_to)
    return steps
