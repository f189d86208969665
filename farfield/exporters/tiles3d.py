"""Writes 3D Tiles 1.1: each node becomes a tile with glTF content, and each layer a tileset.

All content is in one frame that points east, north and up at the scene's centre, bent as the globe
is. Every few levels start a tileset of their own, so that no file or table grows with the scene.
"""

import io
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from farfield.aliases import Floats, Json
from farfield.catalog.traversal import Node
from farfield.exporters.content import Content, NodeReader, Primitive
from farfield.exporters.folders import output_folder
from farfield.exporters.glb import Glb, bounds_of
from farfield.exporters.globe import Globe, sag
from farfield.exporters.job import ExportJob, Report, compact_json
from farfield.exporters.layers import counted_content, empty_export_error, reader_of
from farfield.sources.geocentric import earth_fixed, local_axes

LEVELS_A_FILE = 4
_TILES_A_FOLDER = 1000


class _TilesetTile(NamedTuple):
    bounds: Floats
    error: float
    """Its `geometricError`."""
    members: Json

    def as_json(self, frame: Floats | None = None) -> Json:
        low, high = self.bounds
        # The margin covers the rounding of positions to 32 bits.
        middle, axes = (low + high) / 2, np.diag((high - low) / 2 + 1e-6 * self.size + 1e-3)
        if frame is not None:
            middle, axes = middle @ frame[:3, :3] + frame[3, :3], axes @ frame[:3, :3]
        box = [*middle.tolist(), *axes.ravel().tolist()]
        return {"boundingVolume": {"box": box}, "geometricError": self.error, **self.members}

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    def as_link(self, uri: str) -> "_TilesetTile":
        return self._replace(members={"content": {"uri": uri}})


class _LocalFrame:
    """East, north and up. Without a place on Earth, the scene's own coordinates are kept."""

    def __init__(self, globe: Globe | None) -> None:
        self.globe = globe
        self.matrix = np.eye(4)
        """Its rows are the columns of a tile's `transform`."""
        if self.globe:
            self.matrix[:3, :3] = local_axes(*self.globe.centre)[0]
            self.matrix[3, :3] = earth_fixed(*self.globe.centre, np.zeros(1))[0]

    def transformed(self, content: Content) -> tuple[Content, float]:
        """The content in this frame, and the error that its flat triangles gain on a globe."""
        if self.globe is None:
            return content, 0.0
        longest = max(map(_longest_side, content.primitives))
        primitives = [self._placed(self.globe, primitive) for primitive in content.primitives]
        return content._replace(primitives=primitives), sag(longest)

    def _placed(self, globe: Globe, primitive: Primitive) -> Primitive:
        probes = primitive.positions.mean(axis=0) + np.eye(4, 3)
        placed = globe.place(np.concatenate([probes, primitive.positions]))
        placed = (placed - self.matrix[3, :3]) @ self.matrix[:3, :3].T
        attributes = dict(primitive.attributes)
        if "NORMAL" in attributes:
            attributes["NORMAL"] = attributes["NORMAL"] @ (placed[:3] - placed[3])
        return primitive._replace(positions=placed[4:], attributes=attributes)


class _LayerWriter:
    def __init__(
        self, job: ExportJob, reader: NodeReader, frame: _LocalFrame, folder: Path, report: Report
    ):
        self.job, self.reader, self.frame = job, reader, frame
        self.folder, self.report = folder, report
        self._numbered = 0

    def tiles(self, nodes: list[Node]) -> list[_TilesetTile]:
        return [tile for node in nodes for tile in self._written(node)]

    def _written(self, node: Node) -> list[_TilesetTile]:
        """Children come first, since a tile encloses their bounds and their errors."""
        job, reader = self.job, self.reader
        error = reader.geometric_error(node)
        usable = reader.is_usable(node)
        finer = job.error == 0 or error > job.error or not usable
        children = self.tiles(reader.tree.children(node, job.region)) if finer else []
        content = counted_content(job, reader, node, self.report) if usable else None
        if content is None:
            return children
        content, curve_error = self.frame.transformed(content)
        number, self._numbered = self._numbered, self._numbered + 1
        uri = f"{number // _TILES_A_FOLDER}/{number}.glb"
        glb = Glb(io.BytesIO())
        glb.add(reader.tree.layer, content, reader.schema_class)
        (self.folder / uri).parent.mkdir(parents=True, exist_ok=True)
        with (self.folder / uri).open("wb") as file:
            glb.write(file)
        self.report.written["tile"] += 1
        members: Json = {"content": {"uri": uri}}
        members["extras"] = {"measuredError": float(node.row["error"]) + curve_error}
        if children:
            members["children"] = [child.as_json() for child in children]
        bounds = _union([bounds_of(content), *(child.bounds for child in children)])
        tile = _TilesetTile(
            bounds, max([error + curve_error, *(child.error for child in children)]), members
        )
        if children and node.depth and node.depth % LEVELS_A_FILE == 0:
            _write_tileset(self.folder / f"{number}.json", tile)
            return [tile.as_link(f"{number}.json")]
        return [tile]


def write(job: ExportJob) -> Report:
    placed_on_earth = job.scene.manifest.place is not None or job.geoid is not None
    frame = _LocalFrame(Globe(job.scene, job.geoid) if placed_on_earth else None)
    report = Report(job.output, {"tile": 0})
    report.notes += (
        frame.globe.notes()
        if frame.globe
        else ["the scene has no place on Earth, so its own coordinates and heights are kept"]
    )
    extras = {"notes": report.notes[:]}
    with output_folder(job.output) as folder:
        layers: dict[str, _TilesetTile] = {}
        for layer in job.layers:
            name = layer
            while name.casefold() in map(str.casefold, layers):  # Some disks ignore case.
                name += "_"
            reader = reader_of(job, layer)
            writer = _LayerWriter(job, reader, frame, folder / name, report)
            if roots := writer.tiles(reader.tree.roots(job.region)):
                layers[name] = root = _group(roots)
                placed = {**root.members, "transform": frame.matrix.ravel().tolist()}
                _write_tileset(
                    folder / name / "tileset.json", root._replace(members=placed), extras
                )
        if not layers:
            raise empty_export_error(job)
        # Each layer's tileset has the transform, so that it also stands alone.
        links = [tile.as_link(f"{quote(name)}/tileset.json") for name, tile in layers.items()]
        top = _group(links)._replace(members={"children": [t.as_json(frame.matrix) for t in links]})
        _write_tileset(folder / "tileset.json", top, extras, frame.matrix)
    report.notes.append("errors are measured, not estimated: set maximumScreenSpaceError to 1 or 2")
    return report


def write_flat(job: ExportJob, reader: NodeReader, folder: Path, report: Report) -> bool:
    """One layer's tileset in the scene's own coordinates. False if it would be empty."""
    writer = _LayerWriter(job, reader, _LocalFrame(None), folder, report)
    if roots := writer.tiles(reader.tree.roots(job.region)):
        _write_tileset(folder / "tileset.json", _group(roots))
    return bool(roots)


def _group(children: list[_TilesetTile]) -> _TilesetTile:
    """A tile with no content, whose error is that of showing nothing."""
    members = {"children": [child.as_json() for child in children]}
    tile = _TilesetTile(_union([child.bounds for child in children]), 0.0, members)
    return tile._replace(error=max(tile.size, *(child.error for child in children)))


def _union(bounds: list[Floats]) -> Floats:
    return np.stack([np.min(bounds, axis=(0, 1)), np.max(bounds, axis=(0, 1))])


def _longest_side(primitive: Primitive) -> float:
    if primitive.triangles is None:
        return 0.0
    corners = (primitive.positions[:, :2] @ (1, 1j))[primitive.triangles]
    return float(np.abs(corners - np.roll(corners, 1, axis=1)).max())


def _write_tileset(
    path: Path, root: _TilesetTile, extras: Json | None = None, frame: Floats | None = None
) -> None:
    tileset = {
        "asset": {"version": "1.1"} | ({"extras": extras} if extras else {}),
        "geometricError": max(root.error, root.size),
        "root": {**root.as_json(frame), "refine": "REPLACE"},
    }
    path.write_bytes(compact_json(tileset))
