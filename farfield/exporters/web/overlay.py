"""Writes an overlay for the web page: each node as a picture, with its values for a click."""

import zlib
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from farfield.aliases import Bytes, Floats32, Json
from farfield.catalog.overlay.model import Overlay
from farfield.catalog.overlay.payload import MEANS, MODES, sampled, terms
from farfield.catalog.overlay.scale import CLASSES, RAMP, STEPS, ColorScale, color_scale
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.content import inside
from farfield.exporters.job import ExportJob
from farfield.exporters.web.layer import WebLayer, write_tree

_LEAF_SIDE = 1024
"""Pixels. A leaf's cells need not lie along the scene's axes, so each gets several."""


def web_layer(job: ExportJob, name: str, folder: Path) -> WebLayer:
    tree = StoredTree(job.scene, name)
    keys, info = tree.entry.declaration, tree.entry.info
    assert isinstance(keys, Overlay)
    scale = color_scale(name, keys, info)
    smooth = scale.sort != CLASSES and keys.smooth is not False

    def content(node: Node, path: Path) -> Json:
        slot = MODES if scale.sort == CLASSES else MEANS
        width, height = node.record(slot)["shape"][:2].tolist()
        cells = tree.part(node, slot).view("<f4").reshape(height, width)
        side = max(width, height)
        side = side if node.row["child_count"] else min(4 * side, _LEAF_SIDE)
        along = (np.arange(side) + 0.5) * 2 / side - 1
        x, y = np.meshgrid(along, -along)
        values = sampled(cells, node.row["extra"], x, y)
        if job.region:
            places = np.column_stack([x.ravel(), y.ravel()]) * node.row["scale"][:2]
            kept = inside(places + node.row["origin"][:2], job.region).reshape(side, side)
            values[~kept] = np.nan
        path.with_suffix(".values").write_bytes(zlib.compress(values.astype("<f4").tobytes()))
        if smooth:
            col, row = np.moveaxis(terms(x, y) @ node.row["extra"].reshape(2, 6).T - 0.5, -1, 0)
            total, weight = (
                ndimage.map_coordinates(each, [row, col], np.float32, 1, "nearest")
                for each in (np.nan_to_num(cells), np.isfinite(cells).astype(np.float32))
            )
            values = np.where(np.isnan(values), values, total / np.maximum(weight, 1e-6))
        Image.fromarray(_coloured(values, scale, keys.clear_below)).save(path.with_suffix(".png"))
        return {"side": side}

    described = {
        "type": "overlay",
        "roots": write_tree(job, tree, folder, content),
        "on": keys.on,
        "order": keys.order,
        "opacity": keys.opacity,
        "lit": keys.shade,
        "smooth": smooth,
        "unit": info["unit"] if keys.unit is None else keys.unit,
    }
    return WebLayer(described, scale.legend if keys.legend else None, keys.look_keys())


def _coloured(values: Floats32, scale: ColorScale, clear_below: float | None) -> Bytes:
    shown, known = np.isfinite(values), np.nan_to_num(values)
    if scale.sort == RAMP:
        shares = (known - scale.values[0]) / (scale.values[1] - scale.values[0])
        places = (shares.clip(0, 1) * len(scale.colors)).astype(np.int64)
    else:
        places = np.searchsorted(scale.values, known, "right") - 1
        in_steps = (places >= 0) & (known <= scale.values[-1])
        shown &= in_steps if scale.sort == STEPS else scale.values[places] == known
    if clear_below is not None:
        shown &= known >= clear_below
    return np.asarray(scale.colors[places.clip(0, len(scale.colors) - 1)] * shown[..., None])
