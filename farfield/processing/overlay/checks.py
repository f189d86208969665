"""Checks that an overlay has something to lie on, and that its colours suit its values."""

from collections.abc import Iterator, Mapping

import numpy as np

from farfield.catalog.datasets.thematic import ThematicRaster
from farfield.catalog.overlay.model import MOST_CLASSES, Overlay
from farfield.catalog.overlay.scale import NO_CLASSES, color_scale
from farfield.catalog.problems import Finding, advice, quoted
from farfield.catalog.scene import Scene
from farfield.processing.checks import Preflight
from farfield.sources.raster import thematic


def check_sources(preflight: Preflight[Overlay]) -> Iterator[Finding]:
    keys = preflight.declaration
    solid = [n for n, each in preflight.representations.items() if each.drawn and not each.drapes]
    for index, name in enumerate(keys.on or ()):
        if name not in solid:
            message = f"no layer {quoted(name)} to lie on; {advice(name, solid)}"
            yield Finding(("on", index), message)
    if not solid:
        message = "there is nothing for it to lie on; declare a terrain, a scan or a model"
        yield Finding(("raster",), message, "warning")
    if not (sources := preflight.sources[keys.raster]):
        return
    dataset = preflight.dataset(keys.raster, ThematicRaster)
    values = np.unique(thematic.sample(dataset, sources[-1].path))
    few = len(values) <= MOST_CLASSES and (values == np.rint(values)).all()
    if keys.classes and not few and not isinstance(keys.colormap, Mapping):
        yield Finding(("classes",), NO_CLASSES)


def check_built(scene: Scene, name: str) -> Iterator[Finding]:
    entry = scene.manifest.representations[name]
    keys, (low, high) = entry.declaration, entry.info["values"]
    assert isinstance(keys, Overlay)
    try:
        first, last = color_scale(name, keys, entry.info).values[[0, -1]].tolist()
    except ValueError as error:
        yield Finding(("classes",), str(error))
        return
    if first > high or last < low:
        key = "breaks" if keys.breaks else "range" if keys.range else "colormap"
        yield Finding((key,), f"its values, {low:g} to {high:g}, all lie outside it", "warning")
