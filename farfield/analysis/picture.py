"""Draws a raster over its scene, with a legend."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from farfield.aliases import Array, Bytes, Floats32, Json, Mask
from farfield.analysis.subject import Subject
from farfield.atomic import atomic_write
from farfield.catalog.legend import Legend
from farfield.catalog.overlay.model import Overlay
from farfield.catalog.overlay.scale import CLASSES, color_scale
from farfield.lod.camera import Camera
from farfield.render.annotator import places
from farfield.render.encoders import encoded
from farfield.render.frame import Frame
from farfield.render.renderer import Renderer

if TYPE_CHECKING:
    from farfield.analysis.raster import AnalysisRaster

_WIDTH, _HEIGHTS = 1600, (800, 1600)
_SAMPLES = 2
_PITCH = math.radians(58)
"""Steep enough to look into streets."""
_MOST_CELLS = 4096
"""Along a side. A larger raster is thinned."""
_LIGHT = np.array([-0.5, 0.35, 0.79], np.float32)
_LUMA = np.array([0.3, 0.59, 0.11], np.float32)
_OPACITY, _SATURATION, _VEILS = 0.85, 0.4, (0.22, 0.68)
_STEEPEST = 0.3
"""The least upward part of a normal that takes colour: a wall has no cell of its own."""
_ON_THE_LAYER = 0.5
_MARKED_EYES = 12


def _cell_colors(raster: "AnalysisRaster") -> tuple[Bytes, Mask, Legend]:
    """RGBA over its bounds, as an overlay would show it, and which cells have a value."""
    keys = Overlay(raster="result", **raster._style())
    found: Json = {"values": raster._extremes(), "classes": None, "palette": {}, "unit": None}
    scale, values = color_scale("result", keys, found), raster._thinned(_MOST_CELLS)
    if scale.sort == CLASSES:
        index = np.searchsorted(scale.values, values).clip(0, len(scale.values) - 1)
        shown = scale.values[index] == values
    else:
        (low, high), shown = scale.values, np.isfinite(values)
        share = (np.where(shown, values, low) - low) / (high - low)
        index = (share * len(scale.colors)).clip(0, len(scale.colors) - 1).astype(np.uint16)
    colors = scale.colors[index]
    colors[..., 3] *= shown & (
        values >= (-np.inf if keys.clear_below is None else keys.clear_below)
    )
    return colors, np.isfinite(values), scale.legend


def save_picture(
    raster: "AnalysisRaster", path: Path, camera: Camera | None, size: tuple[int, int] | None
) -> None:
    subject, (colors, known, legend) = raster._subject, _cell_colors(raster)
    scene = subject.scene
    framing, size = _framing(raster, size)
    camera, sampled = camera or framing, (size[0] * _SAMPLES, size[1] * _SAMPLES)
    keywords: Json = subject.keywords() | {"layers": _shown(subject), "look": _look(raster)}
    # A shadow would pass for a value.
    with Renderer(
        scene, sampled, error=_SAMPLES, without="shadows,atmosphere", **keywords
    ) as drawn:
        frame = drawn.render(camera)
        picture = Image.fromarray(_tinted(frame, raster, colors, known)).reduce(_SAMPLES)
        declared = [each.model_dump(exclude_unset=True) for each in drawn._engine.layout.labels]
        drawn.restyle({"layout.labels": _observer_labels(raster, frame) + declared})
        view, page = replace(frame._view, size=size), drawn._annotator.page(drawn._engine)
        labeller = page.labeller(size)
        if named := places(drawn._engine, page, view):
            labeller.sight(named, view, frame._depth)
        legends = [] if page.layout.legend is False else [legend]
        pixels = page.sheet(view, camera.target, legends, labeller).over(np.asarray(picture))
    atomic_write(path, encoded(Image.fromarray(pixels), "PNG"))


def _shown(subject: Subject) -> list[str]:
    """Other overlays would mix with this one."""
    declared = subject.declarations.items()
    return [
        name
        for name, each in declared
        if name in subject.layers or each.shows == "marks" or each.stands_in_for() in subject.layers
    ]


def _look(raster: "AnalysisRaster") -> dict[str, Any]:
    """The user's, over those that make a map."""
    subject = raster._subject
    layout = subject.scene.manifest.declaration.layout
    look: dict[str, Any] = {"layout.scale_bar": True, "layout.north_arrow": True}
    if layout.background == "sky":
        look["layout.background"] = "white"
    return look | subject.look


def _observer_labels(raster: "AnalysisRaster", frame: Frame) -> list[Json]:
    """One that a building hides is moved along the ray to that building, and so still shows."""
    eyes, view = np.reshape(raster.parameters.get("eyes", ()), (-1, 3)), frame._view
    if not 0 < len(eyes) <= _MARKED_EYES:
        return []
    names = map(str, range(1, len(eyes) + 1)) if len(eyes) > 1 else ["Observer"]
    labels = []
    for name, eye, (x, y, ahead) in zip(names, eyes, view.project(eyes), strict=True):
        if 0 <= x < view.size[0] and 0 <= y < view.size[1]:
            front = view.unproject(x, y, frame._depth[int(y), int(x)])
            place = front if view.project(front)[2] < ahead else eye
            labels.append({"text": name, "at": place.tolist(), "bold": True, "priority": 1e6})
    return labels


def _framing(
    raster: "AnalysisRaster", size: tuple[int, int] | None
) -> tuple[Camera, tuple[int, int]]:
    """A parallel view from the south that the raster fills, so that one scale bar is true."""
    scene, (west, south, east, north) = raster._subject.scene, raster.bounds
    x, y = np.meshgrid(np.linspace(west, east, 11)[1:-1], np.linspace(south, north, 11)[1:-1])
    heights = scene.height_at(x, y, on=raster._subject.layers)
    known = heights[np.isfinite(heights)]
    level = float(np.percentile(known, 25)) if len(known) else scene.bounds[2]
    across, up = east - west, (north - south) * math.sin(_PITCH)
    size = size or (_WIDTH, int(np.clip(_WIDTH * up / across, *_HEIGHTS)) // 2 * 2)
    target = np.array([(west + east) / 2, (south + north) / 2, level])
    eye = target + across * np.array([0, -math.cos(_PITCH), math.sin(_PITCH)])
    ortho = 1.06 * max(up, across * size[1] / size[0])
    return Camera(eye.tolist(), target.tolist(), ortho=ortho), size


def _tinted(frame: Frame, raster: "AnalysisRaster", colors: Bytes, known: Mask) -> Bytes:
    subject, (west, south, east, north) = raster._subject, raster.bounds
    shows = {name: each.shows for name, each in subject.declarations.items()}

    def among(*sorts: str, named: str | None = None) -> Array:
        return np.array([shows.get(n) in sorts or n == named for n in frame.layers] + [False])

    soft, own, scanned = among("ground", "plants", "scan"), among(named=subject.on), among("scan")
    picture = frame.color.copy()
    for rows, xyz in frame._view.position_strips(frame._depth):
        normal, layer = np.nan_to_num(frame.normal[rows]), frame.layer[rows]
        column = np.nan_to_num((xyz[..., 0] - west) / (east - west) * colors.shape[1], nan=-1)
        row = np.nan_to_num((north - xyz[..., 1]) / (north - south) * len(colors), nan=-1)
        inside = (column >= 0) & (column < colors.shape[1]) & (row >= 0) & (row < len(colors))
        inside[inside] = known[row[inside].astype(np.int64), column[inside].astype(np.int64)]
        takes = inside & (soft[layer] | (normal[..., 2] > _STEEPEST))
        if subject.on:
            covering = takes & scanned[layer] & ~own[layer]
            takes &= own[layer]
            if covering.any():  # A scan's points of the ground lie over the terrain.
                x, y, z = xyz[covering].T
                takes[covering] = z - subject.scene.height_at(x, y, on=subject.on) < _ON_THE_LAYER
        tint = np.zeros((*takes.shape, 4), np.float32)
        tint[takes] = colors[row[takes].astype(np.int64), column[takes].astype(np.int64)]
        mixed = _blended(picture[rows], tint, normal, inside)
        np.copyto(picture[rows], mixed, where=(layer >= 0)[..., None])
    return picture


def _blended(scene: Bytes, tint: Floats32, normal: Floats32, inside: Array) -> Bytes:
    """The scene turns pale, and paler beside the raster. The tint takes some relief."""
    grey = (scene @ _LUMA)[..., None]
    veil = np.where(inside, *map(np.float32, _VEILS))[..., None]
    pale = (grey + _SATURATION * (scene - grey)) * (1 - veil) + 255 * veil
    relief = (1 + 0.55 * (normal @ _LIGHT - _LIGHT[2]))[..., None]
    cover = tint[..., 3:] * (_OPACITY / 255)
    mixed = pale + (tint[..., :3] * relief - pale) * cover
    return np.asarray(mixed.clip(0, 255).round(), np.uint8)
