"""Proposes terrain for `farfield init`: elevation data with imagery draped over it."""

import math
from collections.abc import Iterable
from xml.sax.saxutils import escape

from farfield.aliases import Floats
from farfield.catalog.datasets.elevation import Elevation
from farfield.sources import boxes
from farfield.sources.crs import LOCAL
from farfield.sources.placement import Placement
from farfield.sources.placing.datums import LEVEL_GROUND
from farfield.sources.points.reader import open_cloud
from farfield.sources.raster import elevation, mosaic
from farfield.sources.raster.file import NO_GEOREFERENCE
from farfield.sources.recognition.datasets import model_of
from farfield.sources.recognition.draft import Draft, DraftDataset, free_name
from farfield.sources.recognition.terrain_voids import fill_occupied_voids
from farfield.sources.survey import Source, Survey

_LEVEL_GROUND = """\
<VRTDataset rasterXSize="{columns}" rasterYSize="{rows}">
  <SRS>{crs}</SRS>
  <GeoTransform>{west}, {step}, 0, {north}, 0, -{step}</GeoTransform>
  <VRTRasterBand dataType="Float32" band="1"/>
</VRTDataset>
"""
_NEED_GROUND = ("imagery", "raster", "plants", "features")
_READ_WHOLE = 20_000_000
"""Points. Of a larger cloud the headers have to tell the lowest."""
_CLEARANCE = 0.2
"""Metres between a cloud and the ground that is made for it, so that its points stay visible."""


def propose(draft: Draft) -> None:
    grounds = [dataset for dataset in draft.data("elevation") if not dataset.holds]
    if len(grounds) > 1:
        from farfield.sources.recognition.elevation_types import sort_elevations

        grounds = _mosaics(draft, sort_elevations(draft))
    for ground in grounds:
        fill_occupied_voids(draft, ground)
    _size_height_map(draft)
    if not grounds and any(draft.data(kind) for kind in _NEED_GROUND):
        grounds = _make_ground(draft)
    pictures = _mosaics(draft, sorted(draft.data("imagery"), key=lambda each: -each.area))
    for ground in grounds:
        draped = sorted(pictures, key=lambda each: (-each.overlap(ground), -each.confidence))
        imagery = draped[0].name if draped else None
        note = "The ground. `tolerance = 1.0` (metres) would build faster and smaller."
        terrain = draft.add(
            "ground", "terrain", ground, note, elevation=ground.name, imagery=imagery
        )
        if tolerance := _tolerance_for_plains(ground):
            terrain.keys["tolerance"] = tolerance
            terrain.notes = ["The ground. The default `tolerance` would be much of its relief."]
        terrain.active = all(
            each is terrain or not each.subject.overlap(ground) > 0.4
            for each in draft.shown("terrain")
        )
        if others := ", ".join(each.name for each in draped[1:]):
            terrain.notes.append(f"Other imagery to drape: {others}.")
    for surface, _ in draft.surfaces:
        note = "The surface model as it is, to draw instead of the ground."
        draft.add("surface", "terrain", surface, note, elevation=surface.name).active = False


def _mosaics(draft: Draft, largest_first: list[DraftDataset]) -> list[DraftDataset]:
    """Merge each small dataset into a larger one that is declared with the same keys."""
    kept: list[DraftDataset] = []
    referred = [ground for _, ground in draft.surfaces]
    for dataset in largest_first:
        hosts = [
            host
            for host in kept
            if host.keys == dataset.keys
            and (host.overlap(dataset) < 0.9 or host.area > 1.2 * dataset.area)
        ]
        if hosts and dataset.sources and hosts[0].sources:
            hosts[0].absorb(dataset)
            draft.datasets.remove(dataset)
            if dataset in referred:
                draft.surfaces[:] = [
                    (s, hosts[0] if g is dataset else g) for s, g in draft.surfaces
                ]
        else:
            kept.append(dataset)
    return kept


def _tolerance_for_plains(ground: DraftDataset) -> float | None:
    """A tolerance for flat, coarse grids, whose relief the default (spacing / 20) would erase."""
    heights = [
        height * source.placement.z_scale
        for source in ground.sources
        if "transform" in source.survey.details
        for height in source.survey.heights or ()
    ]
    if not heights or "pixel_size" in ground.keys:
        return None
    relief, default = max(heights) - min(heights), mosaic.resolution_of(ground.sources) / 20
    return _round(max(relief / 20, 0.01)) if relief and default > max(relief / 5, 1) else None


def _size_height_map(draft: Draft) -> None:
    """Guess the pixel size of a height map with no georeference, and stretch images over it."""
    grounds, pictures = draft.data("elevation"), draft.data("imagery")
    bare = all(
        len(each.sources) == 1 and NO_GEOREFERENCE in each.sources[0].survey.warnings
        for each in draft.datasets
    )
    if not (bare and len(grounds) == 1 == len(draft.datasets) - len(pictures)):
        return
    survey = grounds[0].sources[0].survey
    (width, height), (low, high) = survey.details["size"], survey.heights or (0, 0)
    pixel = 1.0
    if high - low > max(width, height) / 2:
        grounds[0].keys["pixel_size"] = pixel = _round(10 * (high - low) / max(width, height))
        grounds[0].warn(f"It has no georeference; `pixel_size = {pixel:g}` is a guess.")
    for picture in pictures:
        columns, rows = picture.sources[0].survey.details["size"]
        if math.isclose(columns / rows, width / height, rel_tol=0.02):
            picture.keys["pixel_size"] = pixel * width / columns


def _round(metres: float) -> float:
    return float(f"{metres:.1g}")


def _has_ground_returns(scan: DraftDataset) -> bool:
    """Without them a scan's terrain would follow its highest points, and hide all the others."""
    path = scan.files[0]
    warnings = elevation.survey(Elevation(path=str(path), returns="ground"), path).warnings
    return not any("returns" in warning for warning in warnings)


def _level(draft: Draft) -> float:
    """The height of level ground: under every point of the clouds, and at the foot of the rest."""
    lows = [
        source.survey.heights[0] * source.placement.z_scale + source.placement.z_offset
        for dataset in draft.datasets
        for source in dataset.sources
        if source.survey.heights
    ]
    for scan in draft.data("points"):
        lows += [
            low - _CLEARANCE
            for source in scan.sources
            if (low := _lowest(scan, source)) is not None
        ]
    return round(min(lows, default=0.0), 2)


def _lowest(scan: DraftDataset, source: Source) -> float | None:
    """The scene height of a file's lowest point. A header's counts ignored noise too."""
    cloud = open_cloud(model_of(scan), source.path)
    batches: Iterable[Floats] = (cloud.read(span).xyz for span in cloud.spans())
    if (
        scan.count > _READ_WHOLE
        and cloud.stated_bounds is not None
        and not source.placement.pipeline
    ):
        batches = [cloud.stated_bounds]
    lows = (float(source.placement.apply(xyz)[:, 2].min()) for xyz in batches if len(xyz))
    return min(lows, default=None)


def _make_ground(draft: Draft) -> list[DraftDataset]:
    """Add elevation for imagery and plants to lie on: a scan's ground returns, or a flat plane."""
    name = free_name("ground_heights", {dataset.name for dataset in draft.datasets})
    sources = [source for dataset in draft.datasets for source in dataset.sources]
    if not sources:
        return []
    ground = DraftDataset(name=name, kind="elevation", files=[])
    if scans := [scan for scan in draft.data("points") if _has_ground_returns(scan)]:
        ground.absorb(max(scans, key=lambda scan: scan.area))
        ground.keys = {"z_offset": -_CLEARANCE}
        ground.notes = ["No elevation file was given, so the ground comes from the points."]
    else:
        box = boxes.union(source.bounds for source in sources)
        if not (draft.data("imagery") or draft.data("raster")):
            box = boxes.grown(box, 20 + boxes.diagonal(box) / 20)
        step = boxes.diagonal(box) / 256
        path = draft.output.with_name(f"{draft.output.stem}{LEVEL_GROUND}")
        draft.new_files[path] = _LEVEL_GROUND.format(
            columns=int((box[2] - box[0]) / step) + 2,
            rows=int((box[3] - box[1]) / step) + 2,
            crs=escape(draft.crs or LOCAL),
            west=box[0] - step / 2,
            north=box[3] + step / 2,
            step=step,
        )
        ground.files = [path]
        ground.sources = [Source(path, "", Survey(draft.crs, box), Placement(), box)]
        ground.keys = {"z_offset": _level(draft)}
        ground.notes = [
            "No elevation file was given, so the ground is level. Name a real one here."
        ]
    draft.datasets.append(ground)
    return [ground]
