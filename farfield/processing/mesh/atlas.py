"""Bakes a node's texture atlas: unwraps its faces into charts, packs those, and fills them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

from farfield.aliases import Bytes, Floats, Ints
from farfield.catalog.mesh.payload import LAYER_LEVELS, LAYER_SIDE, MAX_LAYERS
from farfield.processing import bc1
from farfield.processing.mesh import charts
from farfield.processing.mesh.hausdorff import build_bvh, morton_order, project
from farfield.processing.mesh.solids import sums
from farfield.sources.buildings.batch import Triangles, normals
from farfield.sources.buildings.grouping import components, label_rows
from farfield.sources.buildings.images import decode_image, source_texels

ColorSampler = Callable[[Triangles, Ints, Floats], Bytes]
"""The colours at points of triangles, each given by its triangle and two weights."""

_BLOCK = 4
"""Charts start at its multiples, so that no block of BC1 mixes two of them."""
_MARGIN = 3
_LONGEST_EDGE = 0.24 * LAYER_SIDE
_PATCH = 0.5 * LAYER_SIDE
_MAX_CHARTS = 20_000


class MeshAtlas(NamedTuple):
    triangles: Triangles
    """Their `texture` is the index of a layer, or -1."""
    layers: Sequence[Bytes]

    @classmethod
    def join(cls, many: Sequence["MeshAtlas"]) -> "MeshAtlas":
        triangles, layers = [], list[Bytes]()
        for atlas in many:
            texture = atlas.triangles.texture
            texture = np.where(texture < 0, -1, texture + len(layers)).astype(np.int32)
            triangles.append(atlas.triangles._replace(texture=texture))
            layers += atlas.layers
        return cls(Triangles.join(triangles), layers)


class BakedAtlas(NamedTuple):
    atlas: MeshAtlas
    chart: Ints
    texel: float


def bake_source(triangles: Triangles, images: Sequence[bytes]) -> BakedAtlas:
    """Bake an atlas as sharp as the source's images, as far as the layers allow."""
    area = np.linalg.norm(normals(triangles.corners), axis=1) / 2 * (triangles.texture >= 0)
    used = np.unique(triangles.texture[triangles.texture >= 0]).tolist()
    own = np.searchsorted(used, triangles.texture)
    numbered = triangles._replace(texture=np.where(triangles.texture < 0, -1, own))
    pixels = np.bincount(own, source_texels(numbered, [images[n] for n in used]), len(used))
    areas = np.bincount(own, area, len(used))
    sharpness = np.sqrt((areas + 1e-9) / (pixels + 1e-9))
    # Resampling blurs a little, which slightly smaller texels make up for.
    wanted = 0.8 * np.quantile(sharpness, 0.25, weights=areas + 1e-9, method="inverted_cdf")
    laid, chart, texel = _pack_charts(triangles, float(np.clip(wanted, 1e-3, 4.0)))
    reductions = np.clip(texel / sharpness + 0.3, 1, 64).astype(int).tolist()
    decoded = {n: decode_image(images[n], by) for n, by in zip(used, reductions, strict=True)}

    def paint(these: Triangles, at: Ints, weights: Floats) -> Bytes:
        return _sample_colors(these, decoded.__getitem__, at, weights, source=True)

    return _painted(laid, chart, texel, paint, coarse=False)


def bake_coarser(triangles: Triangles, finer: MeshAtlas, texel: float, error: float) -> BakedAtlas:
    """Bake an atlas by projecting onto the finer triangles, which are within `error`."""
    source = finer.triangles.take(morton_order(finer.triangles.corners, finer.triangles.owner * 0))
    boxes = build_bvh(source.corners)

    def paint(these: Triangles, at: Ints, weights: Floats) -> Bytes:
        normal = normals(these.corners)
        normal *= (error + texel) / np.maximum(np.linalg.norm(normal, axis=1), 1e-30)[:, None]
        points = charts.interpolate(these.corners, at, weights)
        found = project(source.corners, boxes, points, normal[at])
        return _sample_colors(source, finer.layers.__getitem__, *found, source=False)

    return _painted(*_pack_charts(triangles, texel), paint, coarse=True)


def compress_bc1(layer: Bytes) -> bytes:
    """BC1 blocks of all mip levels. They are averaged in light, as in `charts.sample_bilinear`."""
    levels, light = [layer], np.square(layer, dtype=np.float32)
    while len(levels) < LAYER_LEVELS:
        rows = light[0::2] + light[1::2]
        light = (rows[:, 0::2] + rows[:, 1::2]) / 4
        levels.append(np.rint(np.sqrt(light)).astype(np.uint8))
    opaque = (np.asarray(Image.fromarray(level).convert("RGBA")) for level in levels)
    return b"".join(map(bc1.compress_opaque, opaque))


class _ChartLayout(NamedTuple):
    triangles: Triangles
    texels: Floats
    """Each corner's position in its layer."""
    rectangles: Ints
    layer: Ints
    """-1 for a triangle with no texture."""


def _pack_charts(triangles: Triangles, texel: float) -> tuple[_ChartLayout, Ints, float]:
    """Pack the charts at the wanted texel size, or the nearest larger one at which all fit."""
    area = np.linalg.norm(normals(triangles.corners[triangles.texture >= 0]), axis=1).sum() / 2
    texel = max(texel, float(np.sqrt(area / (0.7 * MAX_LAYERS))) / LAYER_SIDE)
    whole = _charts(triangles, np.inf)
    while True:
        pieces, (chart, flat, sizes) = triangles, whole
        if sizes.max() / texel > LAYER_SIDE - _MARGIN:
            pieces = _subdivided(triangles, _LONGEST_EDGE * texel)
            chart, flat, sizes = _charts(pieces, _PATCH * texel)
        boxes = np.ceil((sizes / texel + _MARGIN) / _BLOCK).astype(np.int64) * _BLOCK
        # Mip levels mix a chart with its neighbours, so roofs lie beside roofs.
        roof = np.zeros(len(sizes) + 1, np.bool_)
        roof[chart] = _unit(normals(pieces.corners))[:, 2] > 0.3
        order = np.lexsort((-boxes[:, 0], roof[:-1], -boxes[:, 1]))
        places = np.empty((len(order), 3), np.int64)
        places[order] = charts.pack_shelves(boxes[order], LAYER_SIDE)
        if places[:, 2].max() < MAX_LAYERS and boxes.max() <= LAYER_SIDE:
            break
        texel *= 1.12
    texels = flat / texel + (places[:, :2] + (boxes - sizes / texel) / 2)[chart, None]
    rectangles = np.hstack([places[:, :2], places[:, :2] + boxes])[chart]
    layer = np.where(chart < 0, -1, places[chart, 2])
    return _ChartLayout(pieces, texels, rectangles, layer), chart, texel


def _charts(triangles: Triangles, patch: float) -> tuple[Ints, Floats, Floats]:
    """Each triangle's chart and 2D corners, and the charts' sizes. A chart faces one way."""
    corners, count = triangles.corners, len(triangles.face)
    normal = normals(corners)
    face = np.unique(triangles.face, return_inverse=True)[1]
    of_face = _unit(sums(face, normal, count))[face]
    flat = (of_face * _unit(normal)).sum(axis=1, keepdims=True) > 0.9
    facing = np.round(np.where(flat, of_face, _unit(normal)) * 1.3)
    place = np.floor((corners.mean(axis=1) - corners[0, 0]) / patch)
    alike = label_rows(triangles.owner, triangles.texture >= 0, *facing.T, *place.T)
    millimetres = np.round(corners.reshape(-1, 3) * 1e3)
    vertex = label_rows(np.repeat(alike, 3), *millimetres.T).reshape(-1, 3)
    ends = np.roll(vertex, 1, axis=1)
    edge = label_rows((np.minimum(vertex, ends) * vertex.size + np.maximum(vertex, ends)).ravel())
    chart = components(np.repeat(np.arange(count), 3), count + edge, 4 * count)[:count]
    chart = np.unique(chart, return_inverse=True)[1]
    chart_count = int(chart.max()) + 1

    out = _unit(sums(chart, normal, chart_count))
    across = _unit(np.cross(np.where(np.abs(out[:, 2:]) < 0.99, (0, 0, 1.0), (0, 1.0, 0)), out))
    local = corners - corners[0, 0]
    axes = across + 1j * np.cross(out, across)
    points = (local * axes[chart, None]).sum(axis=2)
    # Turn each chart so that its boundary runs along the texels.
    steps = ((points - np.roll(points, 1, axis=1)).ravel()) * (np.bincount(edge)[edge] == 1)
    orientation = steps**4 / np.maximum(np.abs(steps), 1e-9) ** 3
    orientation = np.column_stack([orientation.real, orientation.imag])
    orientation = sums(np.repeat(chart, 3), orientation, chart_count)
    points *= np.exp(-0.25j * np.arctan2(orientation[:, 1], orientation[:, 0]))[chart, None]
    planar = np.stack([points.real, points.imag], axis=-1)
    low, high = np.full((chart_count, 2), np.inf), np.full((chart_count, 2), -np.inf)
    np.minimum.at(low, chart, planar.min(axis=1))
    np.maximum.at(high, chart, planar.max(axis=1))
    planar, sizes = planar - low[chart, None], high - low
    upright = sizes[:, 1] > sizes[:, 0]
    planar[upright[chart]], sizes[upright] = planar[upright[chart], :, ::-1], sizes[upright, ::-1]

    # Only so many charts are sure to fit; the smallest of the rest keep their plain colour.
    textured = np.flatnonzero(np.bincount(chart, triangles.texture >= 0) > 0)
    kept = textured[np.argsort(-sizes[textured].prod(axis=1), kind="stable")[:_MAX_CHARTS]]
    number = np.full(chart_count, -1)
    number[kept] = np.arange(len(kept))
    return number[chart], planar, sizes[kept]


def _subdivided(triangles: Triangles, longest: float) -> Triangles:
    """Halve every edge over `longest`, in both its triangles alike, so that no crack opens."""
    while True:
        corners = triangles.corners
        lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
        split = lengths.max(axis=1) > longest
        if not split.any():
            return triangles
        rows = np.repeat(np.arange(len(split)), 1 + split)
        second = np.flatnonzero(np.diff(rows, prepend=-1) == 0)
        start = lengths.argmax(axis=1)[rows[second]]
        end = (start + 1) % 3
        triangles = triangles.take(rows)
        for values in (triangles.corners, triangles.uv):
            middle = (values[second, start] + values[second, end]) / 2
            values[second - 1, end] = values[second, start] = middle


def _painted(
    layout: _ChartLayout, chart: Ints, texel: float, paint: ColorSampler, *, coarse: bool
) -> BakedAtlas:
    layers = []
    for layer in range(layout.layer.max() + 1):
        rows = np.flatnonzero(layout.layer == layer)
        texels = layout.texels[rows]
        owner, weights, gaps = charts.rasterise(texels, layout.rectangles[rows], LAYER_SIDE)
        if coarse:  # from near, it would show where a face is split into charts
            charts.mirror_gutters(texels, owner, weights, gaps, LAYER_SIDE)
        covered = np.flatnonzero(owner >= 0)
        colors = paint(layout.triangles.take(rows), owner[covered], weights[covered])
        image = np.full((LAYER_SIDE**2, 3), colors[::16].mean(axis=0), np.uint8)
        image[covered] = colors
        layers.append(image.reshape(LAYER_SIDE, LAYER_SIDE, 3))
    uv = np.clip(layout.texels / LAYER_SIDE, 0, 1).astype(np.float32)
    triangles = layout.triangles._replace(texture=layout.layer.astype(np.int32), uv=uv)
    return BakedAtlas(MeshAtlas(triangles, layers), chart, texel)


def _sample_colors(
    triangles: Triangles, image: Callable[[int], Bytes], at: Ints, weights: Floats, source: bool
) -> Bytes:
    colors, texture = triangles.color[at, :3], triangles.texture[at]
    uv = charts.interpolate(triangles.uv.astype(np.float64), at, weights)
    for number in np.flatnonzero(np.bincount(texture + 1)[1:]).tolist():
        rows = np.flatnonzero(texture == number)
        colors[rows] = charts.sample_bilinear(image(number), uv[rows], source)
    return colors


def _unit(vectors: Floats) -> Floats:
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(length > 1e-20, vectors / np.maximum(length, 1e-20), (0.0, 0.0, 1.0))
