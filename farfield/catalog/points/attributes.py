"""Picking: finds the attributes of the nearest point, where the source has any."""

import json
import math

import numpy as np

from farfield.aliases import Array, Floats, Json
from farfield.catalog.scene import Scene, open_shard
from farfield.catalog.shard import Shard


def record_near(
    scene: Scene, representation: str, point: Floats, slack: float
) -> tuple[str, str, Json] | None:
    """An id, a type and attributes. `slack` is how far the point may be from what was drawn."""
    if not (name := scene.manifest.representations[representation].info.get("attributes")):
        return None
    index = open_shard(scene, name)
    low, high = index.array("boxes").swapaxes(0, 1)
    best, least = None, math.inf
    for run, group in index.array("places")[
        ((low - slack <= point) & (point <= high + slack)).all(1)
    ]:
        shard = open_shard(scene, index.meta["runs"][run])
        stated = shard.meta["groups"][group]
        away = np.linalg.norm(shard.array(f"{group}.xyz") - (point - stated["corner"]), axis=1)
        if away.min() < min(least, stated["reach"] + slack):
            best, least = (shard, int(group), int(away.argmin())), away.min()
    return best and _record(*best)


def _record(shard: Shard, group: int, point: int) -> tuple[str, str, Json]:
    lines = shard.array(f"{group}.records").tobytes().split(b"\n")
    name, kind, attributes = json.loads(lines[shard.array(f"{group}.rows")[point]])
    if shard.container.has_array(f"{group}.numbers"):
        name += f":{shard.array(f'{group}.numbers')[point]}"
    for number, key in enumerate(shard.meta["groups"][group]["columns"]):
        if np.isfinite(value := shard.array(f"{group}.column{number}")[point]).all():
            attributes[key] = _plain(value)
    return name, kind, attributes


def _plain(value: Array) -> object:
    """Through their text, 32-bit numbers are as they were typed."""
    numbers = [float(str(each)) if value.dtype.kind == "f" else each.item() for each in value]
    return numbers if len(numbers) > 1 else numbers[0]
