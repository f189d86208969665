"""What heights at places, a profile, a volume and a clip cost."""

import time
from functools import partial

import numpy as np
import shapely

import farfield
from tools.benchmarks import frame, headline
from tools.benchmarks.harness import median_seconds, side_by_side, stirred

STATION = 388_100.0, 3_949_400.0
CENTRAL_TOKYO = 381_000, 3_945_000, 390_000, 3_954_000


def heights(bench, count=100_000):
    """Places at random over 9 x 9 km of Tokyo, and over all of the Fuji to Tokyo scene."""
    scene, rows = farfield.open(frame._headline(bench)), []
    whole = *scene.bounds[:2], *scene.bounds[3:5]
    for name, box in ("Central Tokyo", CENTRAL_TOKYO), ("The whole scene", whole):
        x, y = np.random.default_rng(0).uniform(box[:2], box[2:], (count, 2)).T
        asked = {on: partial(scene.height_at, x, y, on=on) for on in ("ground", None)}
        rows.append([name, *side_by_side(asked, repeats=1).values()])
    bench.table([f"{count:,} places", "Terrain, s", "All layers, s"], rows)


def answers(bench, reach=1000):
    """Through and over the towers around Tokyo Station, with all layers."""
    scene, (x, y) = farfield.open(frame._headline(bench)), STATION
    box = x - reach, y - reach, x + reach, y + reach
    rows = [
        ["Profile across the box", median_seconds(partial(farfield.profile, scene, box), 3)],
        [
            "Volume over the ground",
            median_seconds(partial(farfield.volume, scene, box, "ground"), 1),
        ],
    ]
    bench.table([f"In a box of {2 * reach:,} m", "Seconds"], rows)


def clips(bench, size=headline.SIZE, radius=600):
    """One view of Tokyo Station's towers. The wide clip cuts nothing that is in view."""
    scene, (x, y), rows = farfield.open(frame._headline(bench)), STATION, []
    camera, middle = farfield.Camera((x, y - 900, 1100), (x, y, 0), 45), shapely.Point(STATION)
    shapes = {"None": None, "Wide": middle.buffer(10_000), "Round": middle.buffer(radius)}
    for name, clip in shapes.items():
        start = time.perf_counter()
        with farfield.Renderer(scene, size, clip=clip) as renderer:
            opening = time.perf_counter() - start
            seconds = side_by_side({name: stirred(renderer, camera)}, repeats=9, warm_up=2)[name]
        rows.append([name, opening, 1000 * seconds])
    bench.table(["Clip", "Opening, s", "Frame, ms"], rows)


PARTS = [heights, answers, clips]
