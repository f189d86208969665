"""The `init` rule that gives each thematic raster an overlay, styled for what it holds."""

import re
from contextlib import suppress

import numpy as np
from pydantic import ValidationError

from farfield.aliases import Floats32, Json
from farfield.catalog.colors import class_styles, hex_of
from farfield.catalog.datasets.thematic import PARAMETERS_TAG, STYLE_TAG, ThematicRaster
from farfield.catalog.legend import round_range
from farfield.catalog.overlay.model import MOST_CLASSES, Overlay
from farfield.processing.overlay.land_cover import scheme_of
from farfield.sources.raster import file, thematic
from farfield.sources.recognition.datasets import model_of
from farfield.sources.recognition.draft import Draft, DraftDataset

_MEASURES = {
    "depth": r"depth|flood|inund|tiefe|浸水",
    "slope": r"slope|neigung|pente|傾斜",
    "aspect": r"aspect",
    "shade": r"shade",
    "plants": r"(?<!such as )ndvi|tree cover",
    "flow": r"flow|accumulation",
    "wetness": r"wetness|precipitation|rain|(?<![a-z])(twi|ndwi)(?![a-z])",
    "heat": r"temperature|(?<![a-z])sun",
}
_RAMPS = {"plants": "YlGn", "wetness": "YlGnBu", "heat": "inferno"}
_WATER = ["#9ecae1", "#3182bd", "#08306b"]
"""Blues without its white, which looks like snow."""
_SAMPLED_FILES = 8
_DRY = 0.01
"""Less water than this is none."""


def propose(draft: Draft) -> None:
    styled = [(each, _style(each)) for each in draft.data("raster") if each.sources]
    # Classes cover all the land, and water only some of it.
    styled.sort(key=lambda each: ("opacity" in each[1], "clear_below" in each[1]))
    for dataset, keys in styled:
        note = "The raster in colour. A change of these keys builds nothing again."
        asked = thematic.stated_json(dataset.sources[0].path, PARAMETERS_TAG)
        terrain, on_top = draft.terrain_under(dataset), asked is not None and "on" not in asked
        if terrain and draft.data("buildings") and not on_top:
            keys["on"] = [terrain]
        overlay = draft.add(dataset.name, "overlay", dataset, note, raster=dataset.name, **keys)
        under = [each for each in draft.shown("overlay")[:-1] if each.subject.overlap(dataset)]
        if under and "clear_below" not in keys:
            overlay.notes.append(f"It lies over {under[-1].name}; `--layers` chooses what to show.")


def _style(dataset: DraftDataset) -> Json:
    if stated := thematic.stated_json(dataset.sources[0].path, STYLE_TAG):
        with suppress(ValidationError):
            Overlay.model_validate({**stated, "raster": dataset.name})
            return {"opacity": 0.85} | {
                key: stated[key] for key in stated if key in Overlay.look_keys()
            }
    model = model_of(dataset)
    assert isinstance(model, ThematicRaster)
    sources = dataset.sources[:: -(-len(dataset.sources) // _SAMPLED_FILES)]
    patches = [thematic.sample(model, source.path) for source in sources]
    if not len(values := np.concatenate(patches)):
        return {}
    codes = np.unique(values)
    if dataset.measure == "classes" and len(codes) <= MOST_CLASSES and not (codes % 1).any():
        return _classes(dataset, model, [int(code) for code in codes])
    hints = dataset.files[0].name.lower().replace("_", " "), dataset.measure.lower()
    named = (key for hint in hints for key, words in _MEASURES.items() if re.search(words, hint))
    keys = {"opacity": 0.8, **_ramp(next(named, ""), values)}
    if sources[0].survey.details["unit"]:
        keys.pop("unit", None)
    return keys


def _classes(dataset: DraftDataset, model: ThematicRaster, codes: list[int]) -> Json:
    """A table to edit, where all the classes are known: a large file's patches may miss some."""
    palette = thematic.palette(model, dataset.files[0])
    if scheme := scheme_of(dataset.files[0].name, codes, palette):
        named = {code: (palette.get(code, color), name) for code, (color, name) in scheme.items()}
    elif len(dataset.files) > 1 or dataset.count > file.WHOLLY_SAMPLED:
        return {"classes": True}
    else:
        styles = zip(codes, class_styles(None, codes), strict=True)
        named = {code: (palette.get(code, hex_of(own.color)), own.label) for code, own in styles}
    table = {str(code): {"color": color, "label": name} for code, (color, name) in named.items()}
    return {"colormap": table}


def _ramp(measure: str, values: Floats32) -> Json:
    low, high = map(float, np.percentile(values, [0.5, 99.5]))
    if measure == "depth" and low > -0.5 and (wet := values[values > 0]).size:
        top = round_range(0, float(np.percentile(wet, 99.5)))[1]
        return {"colormap": _WATER, "range": [0, top], "clear_below": _DRY, "opacity": 0.9}
    if measure == "slope":
        return {"colormap": "YlOrRd", "range": round_range(0, high)}
    if measure == "aspect" and high > 6:
        turn = {"range": [0, 360], "unit": "°"} if high > 7 else {"range": [0, 6.28]}
        return {"colormap": "twilight", **turn, "smooth": False, "clear_below": 0}
    if measure == "shade":
        return {"colormap": "gray", "range": round_range(0, high), "shade": False, "legend": False}
    if measure == "flow" and (top := float(values.max())) > 100:
        last = int(np.log10(top)) + 2
        breaks = [10.0**power for power in range(max(last - 4, 1), last + 1)]
        return {"colormap": _WATER, "breaks": breaks, "smooth": False}
    if measure not in _RAMPS and low < 0 < high and max(-low, high) < 4 * min(-low, high):
        reach = round_range(0, max(-low, high))[1]
        return {"colormap": "RdBu_r", "range": [-reach, reach]}
    return {"colormap": _RAMPS.get(measure, "viridis"), "range": round_range(low, high)}
