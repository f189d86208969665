"""Decides what each one-band raster holds, from its values and from the rasters that it overlaps.

A file's name counts only where the values fit more than one reading.
"""

import itertools
import logging
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from farfield.catalog.datasets.imagery import Imagery
from farfield.catalog.datasets.thematic import STYLE_TAG, ThematicRaster
from farfield.errors import FarfieldError
from farfield.sources.raster import file, thematic
from farfield.sources.recognition import rasters
from farfield.sources.recognition.draft import DraftDataset
from farfield.sources.recognition.questions import Ask, Question, nobody
from farfield.sources.recognition.raster_pairs import FARTHEST_DATUM, RasterPair
from farfield.sources.recognition.raster_values import CANOPY_NAME, TALLEST_CANOPY, RasterValues

Role = Literal[
    "heights", "picture", "canopy", "buildings", "above ground", "classes", "values", "unused"
]

_GROUND_NAME = re.compile(r"(?<![a-z])(d[etgs]m|dom|mn[ts]|mdt|srtm|elev|terrain|ground)")
_BUILDINGS_NAME = re.compile(r"build|[bn]dsm|ndom")
_MEASURE_NAME = re.compile(
    r"slope|aspect|shade|curv|rough|wetness|flow|depth|flood|neigung|pente|傾斜|land ?(cover|use)"
    r"|(?<![a-z])(tpi|tri|twi|nd[vw]i|svf)(?![a-z])"
)
_MASK_NAME = re.compile(r"[ .-](num|msk|stk|edm|flm|hem|wbm)\.\w+$")
"""The quality layers that come with ASTER, ALOS and Copernicus tiles."""
_BY_PRODUCT_NAME = re.compile(r"[_.-](num|msk|stk|edm|flm|hem|wbm|slope|aspect)\.\w+$")

_RAMP_COLOURS = 1024
"""A photo has more colours than a palette or a colour ramp."""
_DERIVED = 0.65
"""A raster this much like a derivative of another is one."""
_COARSE = 8.0
"""Metres per pixel from which neither crowns nor roofs show."""
_KINDS: dict[Role, str] = {
    "picture": "imagery",
    "canopy": "plants",
    "classes": "raster",
    "values": "raster",
}
_ANSWERS: dict[Role, str] = {
    "heights": "heights of the ground or of a surface",
    "values": "other values, to show with a ramp of colours",
    "classes": "classes, such as land cover",
    "canopy": "heights of trees above the ground",
    "buildings": "heights of buildings above the ground",
    "above ground": "heights of anything above the ground",
    "picture": "a picture, to drape as it is",
    "unused": "leave it out",
}
_COVER_NAME = re.compile(r"cover|land ?use|class|nlcd|corine|(?<![a-z])(c?lc|lulc)(?![a-z])")
_MOST_PALETTE_CLASSES = 64
_LIKE_CLASSES = "It is draped as a picture, but looks like classes."

log = logging.getLogger("farfield")


class Verdict(NamedTuple):
    role: Role
    reason: str = ""
    """For the user; empty where there is nothing to tell."""
    measure: str = ""
    """What its values look like."""
    unsure: bool = False


def judge_rasters(datasets: Sequence[DraftDataset], ask: Ask = nobody) -> dict[DraftDataset, str]:
    """Give one-band rasters the kind that fits them. Returns those to leave out, and why."""
    try:
        for result in (results := [dataset for dataset in datasets if _is_analysis(dataset)]):
            _apply(result, Verdict("values"))
        datasets = [dataset for dataset in datasets if dataset not in results]
        found = [values for dataset in datasets if (values := _values_of(dataset))]
        pairs = _pairs(found)
    finally:
        file.close_files()
    left_out: dict[DraftDataset, str] = {}

    def settle(dataset: DraftDataset, verdict: Verdict) -> Verdict:
        verdict = _asked(dataset, verdict, ask) if verdict.unsure else verdict
        if verdict.role == "unused":
            left_out[dataset] = verdict.reason or "it is not wanted"
        else:
            _apply(dataset, verdict)
        return verdict

    verdicts: dict[RasterValues, Verdict] = {}
    # The likeliest ground first, so that each raster is compared with those that were kept.
    for raster in sorted(found, key=lambda each: _unlikeliness(each, pairs[each])):
        under = [
            pair
            for pair in pairs[raster]
            if pair.other in verdicts and verdicts[pair.other].role == "heights"
        ]
        verdict = _beside(raster, under) if under else _alone(raster, pairs[raster])
        if verdict.role == "heights" and not under and (above := _far_above(raster, datasets)):
            reason = f"its values lie far below the heights of {above}"
            verdict = Verdict("values", reason, raster.doubt or "")
        verdicts[raster] = settle(raster.dataset, verdict)
    for dataset in datasets:
        if by_palette := _by_palette(dataset):
            settle(dataset, by_palette)
    grounds = [raster.dataset for raster, each in verdicts.items() if each.role == "heights"]
    for dataset in datasets:
        if dataset not in left_out and _is_coloured_by_product(dataset, grounds):
            left_out[dataset] = "by its name and its few colours, neither heights nor a photo"
    return left_out


def _is_analysis(dataset: DraftDataset) -> bool:
    """Farfield's own results say what they are."""
    path = dataset.files[0]
    if not (dataset.sources and path.suffix.lower() in (".tif", ".tiff") and path.is_file()):
        return False
    return thematic.stated_json(path, STYLE_TAG) is not None


def _asked(dataset: DraftDataset, verdict: Verdict, ask: Ask) -> Verdict:
    text = f"What does {dataset.files[0].name} hold? {_sentence(verdict.reason)}"
    answer = ask(Question(text, {str(role): _ANSWERS[role] for role in _ANSWERS}, verdict.role))
    return next(
        (Verdict(role, "", verdict.measure) for role in _ANSWERS if role == answer), verdict
    )


def _by_palette(dataset: DraftDataset) -> Verdict | None:
    """A map of classes has a palette, but so has a scanned map, whose lines are thin."""
    if dataset.kind != "imagery" or not dataset.sources or set(dataset.keys) - {"crs"}:
        return None
    path, model = dataset.files[0], ThematicRaster(path=str(dataset.files[0]))
    survey = dataset.sources[0].survey
    if survey.tile or file.NO_GEOREFERENCE in survey.warnings or not thematic.palette(model, path):
        return None
    values = thematic.sample(model, path)
    if not 1 < len(np.unique(values)) <= _MOST_PALETTE_CLASSES:
        return None
    reason = "it has a palette, and few values"
    if _COVER_NAME.search(path.name.lower().replace("_", " ")):
        return Verdict("classes", reason)
    if np.mean(values[1:] == values[:-1]) > 0.85:
        return Verdict("classes", reason, unsure=True)
    return Verdict("picture", _LIKE_CLASSES, unsure=True)


def _far_above(raster: RasterValues, datasets: Sequence[DraftDataset]) -> str | None:
    """A cloud or a city model that shows a doubtful raster not to be the ground under it."""
    if not raster.doubt:
        return None
    for dataset in datasets:
        if dataset.kind in ("points", "buildings") and dataset.overlap(raster.dataset) > 0.5:
            survey, placement = dataset.sources[0].survey, dataset.sources[0].placement
            low = survey.heights and survey.heights[0] * placement.z_scale + placement.z_offset
            if low and low > raster.values.max() + FARTHEST_DATUM:
                return dataset.files[0].name
    return None


def _is_coloured_by_product(dataset: DraftDataset, grounds: Sequence[DraftDataset]) -> bool:
    named = dataset.kind == "imagery" and _BY_PRODUCT_NAME.search(dataset.files[0].name.lower())
    if not (named and any(map(dataset.overlap, grounds))):
        return False
    path = dataset.files[0]
    with file.opened(Imagery(path=str(path)), path) as reader:
        patches = [reader.read(window=window) for window in file.sample_windows(reader, 3)]
    pixels = np.hstack([patch.reshape(len(patch), -1) for patch in patches])[:, :100_000]
    return len(np.unique(pixels.T, axis=0)) <= _RAMP_COLOURS


def _values_of(dataset: DraftDataset) -> RasterValues | None:
    if not dataset.sources or set(dataset.keys) - {"crs"}:
        return None
    survey = dataset.sources[0].survey
    if "transform" not in survey.details or file.NO_GEOREFERENCE in survey.warnings:
        return None
    if dataset.kind == "imagery" and (
        len(survey.details["bands"]) > 1 or not rasters.recognise(dataset.files[0])
    ):
        return None
    try:
        return RasterValues(dataset)
    except FarfieldError as error:
        log.warning("%s", error)
        return None


def _pairs(found: Sequence[RasterValues]) -> dict[RasterValues, list[RasterPair]]:
    pairs: dict[RasterValues, list[RasterPair]] = {raster: [] for raster in found}
    for one, other in itertools.combinations(found, 2):
        if one.dataset.overlap(other.dataset) < 0.1:
            continue
        try:
            if pair := RasterPair.of(one, other):
                pairs[one].append(pair)
                pairs[other].append(pair.swapped)
        except FarfieldError as error:
            log.warning("%s", error)
    return pairs


def _is_derived(pair: RasterPair) -> bool:
    """Of two that each resemble a derivative of the other, only the closer one is."""
    likeness, back = pair.derivative[0], pair.swapped
    if likeness <= _DERIVED or pair.follows or back.is_depth:
        return False
    is_odd = back.is_rougher or back.emptier > 0.4
    return likeness > max(back.derivative[0], 0.9 if is_odd else 0)


def _is_origin(pairs: Sequence[RasterPair]) -> bool:
    """Whether another raster is plainly computed from this one, and it from none."""
    return not any(map(_is_derived, pairs)) and any(
        each.swapped.derivative[0] > 0.85 and _is_derived(each.swapped) for each in pairs
    )


def _unlikeliness(raster: RasterValues, pairs: Sequence[RasterPair]) -> tuple[float, float]:
    """Sorts the rasters that most likely hold the ground first."""
    is_named = _is_named_canopy(raster) or any(map(raster.is_named, (_MASK_NAME, _MEASURE_NAME)))
    signs = (
        (20, raster.measure or any(map(_is_derived, pairs))),
        (10, raster.dataset.kind == "imagery" and not _is_origin(pairs)),
        (10, any(each.is_depth for each in pairs)),
        (6, any(each.is_above_ground for each in pairs)),
        (5, raster.is_classes and raster.high < 1000),
        (5, raster.starts_at_zero and any(map(_is_far_below_ground, pairs))),
        (3.5, any(each.emptier > 0.4 for each in pairs)),
        (2, pairs and all(each.is_rougher or each.follows for each in pairs)),
        (2, raster.is_index),
        (1, raster.doubt),
        (1, raster.starts_at_zero),
        (1.5, is_named),
        (1.5, not raster.is_named(_GROUND_NAME)),
    )
    return sum(weight for weight, shown in signs if shown), raster.roughness


def _is_far_below_ground(pair: RasterPair) -> bool:
    """The values of a hillshade lie far above those of a coast, too, but are rougher."""
    may_be_shade = pair.other.high <= 255 and pair.swapped.is_rougher and pair.other.doubt
    return pair.is_far and not may_be_shade


def _is_named_canopy(raster: RasterValues) -> bool:
    """Whether its name says so and its values allow it, in metres or in a smaller unit."""
    named = raster.dataset.kind == "plants" or raster.is_named(CANOPY_NAME)
    return named and raster.low > -1 and (raster.high <= TALLEST_CANOPY or raster.zeros > 0.03)


def _canopy(raster: RasterValues) -> Verdict:
    """For a raster that is named as canopy heights, or has their codes."""
    tops = raster.tops
    if raster.is_8_bit and raster.values.max() <= 100 and raster.high > TALLEST_CANOPY and tops:
        return Verdict("values", "its values reach 100, like tree cover in percent", "tree cover")
    named = _is_named_canopy(raster)
    return Verdict("canopy", "" if named else "Its values and codes are those of canopy heights.")


def _alone(raster: RasterValues, pairs: Sequence[RasterPair]) -> Verdict:
    """For a raster with no ground under it."""
    is_picture = raster.dataset.kind == "imagery"
    if raster.measure:
        is_shade = is_picture and "shade" in raster.measure.lower()
        return Verdict("picture") if is_shade else Verdict("values", raster.measure, raster.measure)
    if _is_origin(pairs):
        return Verdict("heights")
    if _is_named_canopy(raster) or raster.has_glad_codes:
        return _canopy(raster)
    named_ground, named_measure = raster.is_named(_GROUND_NAME), raster.is_named(_MEASURE_NAME)
    if raster.zeros > 0.15 and not (named_ground or named_measure) and _is_canopy_alone(raster):
        reason = "Its values look like canopy heights: crowns on ground at zero."
        return Verdict("canopy", reason, unsure=True)
    if named := _by_name_of_picture(raster):
        return named
    if is_picture and not (raster.high <= 100 and raster.is_patchwork):
        return Verdict("picture")
    if named_ground and not (named_measure or is_picture):
        return Verdict("heights")
    is_named = named_measure or raster.is_named(_COVER_NAME)
    if raster.is_patchwork or (raster.is_classes and is_named):
        reason = "its few whole numbers look like classes, not heights"
        return Verdict("classes", reason, unsure=not is_named)
    if named_measure and not named_ground and (raster.doubt or _fits_its_name(raster)):
        reason = "its name and the range of its values suggest that it holds no heights"
        return Verdict("values", reason)
    doubt = raster.doubt or raster.faint_doubt
    if doubt and not any(pair.follows for pair in pairs):
        reason = f"It is taken for heights, but its values could be {doubt}."
        return Verdict("heights", reason, doubt, unsure=True)
    return Verdict("heights")


def _by_name_of_picture(raster: RasterValues) -> Verdict | None:
    """For one band of 8 bits, which is else taken for a grey picture."""
    if raster.dataset.kind != "imagery" or "shade" in raster.name.lower():
        return None
    if raster.is_named(_COVER_NAME) and len(np.unique(raster.values)) <= _MOST_PALETTE_CLASSES:
        return Verdict("classes", "its name and its few values are those of classes")
    if raster.is_named(_MEASURE_NAME) and raster.starts_at_zero:
        return Verdict("values", "its name is that of a measure", unsure=True)
    return None


def _fits_its_name(raster: RasterValues) -> bool:
    """Whether a raster that is named as a measure has values that one could have."""
    if "shade" in raster.name.lower():
        return raster.low >= 0 and raster.high <= 255
    return raster.starts_at_zero and raster.low < 10 and raster.high <= 360


def _is_canopy_alone(raster: RasterValues) -> bool:
    """Without a ground to compare it with, a low coast has to be ruled out by its smoothness."""
    tops = raster.tops
    if (
        not (tops and raster.is_canopy_range)
        or raster.is_classes
        or raster.is_named(_BUILDINGS_NAME)
    ):
        return False
    if raster.pixel >= _COARSE:
        return raster.is_8_bit and tops.height >= 4 and raster.roughness > 0.03
    return tops.planar < 0.15 and tops.inner < 0.8 and tops.height >= 4


def _beside(raster: RasterValues, under: Sequence[RasterPair]) -> Verdict:
    """For a raster that overlaps others, which are taken for heights."""
    if raster.measure:
        return Verdict("values", raster.measure, raster.measure)
    if derived := [pair for pair in under if _is_derived(pair)]:
        closest = max(derived, key=lambda pair: pair.derivative)
        measure = closest.derivative[1]
        return Verdict("values", f"it looks like {measure} of {closest.other.name}", measure)
    is_picture = raster.dataset.kind == "imagery"
    above_ground = any(pair.is_above_ground for pair in under)
    if not above_ground and not is_picture and any(pair.follows for pair in under):
        return Verdict("heights")
    if depths := [pair for pair in under if pair.is_depth]:
        return Verdict("values", f"it looks like water over {depths[0].other.name}", "depths")
    if _is_named_canopy(raster) or raster.has_glad_codes:
        return _canopy(raster)
    if raster.is_named(_MASK_NAME):
        return Verdict("unused", f"it looks like a quality layer of {under[0].other.name}")
    if named := _by_name_of_picture(raster):
        return named
    if is_picture and (raster.high > (100 if raster.is_classes else TALLEST_CANOPY)):
        return Verdict("picture")
    if is_picture and not raster.roughness:
        return Verdict("picture")
    if not (above_ground or is_picture or all(map(_disagrees, under))):
        return Verdict("heights")
    return _on_the_ground(raster, under, above_ground)


def _disagrees(pair: RasterPair) -> bool:
    """Whether it cannot be another model of the same ground."""
    one, other = pair.one, pair.other
    if (one.is_classes and one.zeros < 0.3 and pair.gap > 1) or one.is_index > other.is_index:
        return True
    # A survey of one town says nothing against the elevation of its whole region.
    if pair.touches or one.dataset.area > 4 * other.dataset.area:
        return False
    is_noisy = pair.crosses and one.roughness > 3 * other.roughness
    return one.starts_at_zero or pair.is_far or is_noisy


def _on_the_ground(
    raster: RasterValues, under: Sequence[RasterPair], above_ground: bool
) -> Verdict:
    """For a raster that holds no heights above the sea."""
    ground, tops = under[0].other.name, raster.tops
    if raster.is_named(_BUILDINGS_NAME) and raster.has_open_ground:
        return Verdict("buildings")
    if raster.is_classes and (raster.is_8_bit or raster.zeros < 0.3):
        reason = "its values look like classes, not heights"
        return Verdict("classes", reason)
    may_be_slope = any(pair.derivative[0] > 0.5 for pair in under)
    stands = raster.has_open_ground and not may_be_slope and not raster.is_named(_MEASURE_NAME)
    if stands and tops and tops.height >= 4 and raster.low > -1:
        guess = f"Its values look like the heights of {{}} above {ground}."
        is_fine = raster.pixel < _COARSE
        if is_fine and tops.walls and tops.planar > 0.2 and tops.inner < 0.95:
            return Verdict("buildings", guess.format("buildings"), unsure=True)
        is_smooth = tops.planar > 0.25 and tops.inner > 0.8
        is_blocks = tops.walls and tops.planar > 0.12
        if raster.is_canopy_range and (not is_fine if is_blocks else not is_smooth):
            return Verdict("canopy", guess.format("trees"), unsure=True)
    if stands and tops and above_ground:
        return Verdict("above ground", "These are heights above the ground, not above the sea.")
    reason = f"its values do not agree with the heights of {ground}"
    return Verdict("values", reason, raster.doubt or "", not raster.is_named(_MEASURE_NAME))


def _sentence(reason: str) -> str:
    return f"{reason[:1].upper()}{reason[1:].removesuffix('.')}."


def _apply(dataset: DraftDataset, verdict: Verdict) -> None:
    role = verdict.role
    kind = _KINDS.get(role, "elevation")
    if kind != dataset.kind:
        width, height = dataset.sources[0].survey.details["size"]
        dataset.kind = kind
        units = {"plants": "canopy heights", "elevation": "heights", "imagery": "pixels"}
        dataset.notes[:1] = [f"{width} x {height} {units.get(kind, role)}"]
    if role in ("buildings", "above ground"):
        dataset.holds = role
    dataset.measure = "classes" if role == "classes" else verdict.measure
    if verdict.reason:
        told = f"It becomes an overlay: {verdict.reason}." if kind == "raster" else verdict.reason
        dataset.warn(f"{told} If that is wrong, change its `kind`, or remove it.")
