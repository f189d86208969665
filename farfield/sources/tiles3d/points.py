"""Reads the points of a tileset as a point cloud, whose spans are ranges of tiles."""

from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from farfield.catalog.model import Dataset
from farfield.sources.points import base
from farfield.sources.points.base import CloudFile, FileSpan, PointBatch
from farfield.sources.survey import FARTHEST, Survey
from farfield.sources.tiles3d.point_features import DescribedPoints
from farfield.sources.tiles3d.surveying import survey_tileset
from farfield.sources.tiles3d.tileset import open_tileset


class TiledCloud(CloudFile):
    def __init__(self, dataset: Dataset, path: Path, ignored_classes: Collection[int]) -> None:
        super().__init__(path, ignored_classes)
        self._tileset = open_tileset(dataset, path)

    @cached_property
    def count(self) -> int:  # type: ignore[override]
        return sum(self._tileset.count(["points"]))

    def spans(self) -> list[FileSpan]:
        return self._tileset.runs(["points"], base.RUN_POINTS)

    def probes(self) -> list[FileSpan]:
        filled = np.flatnonzero(self._tileset.count(["points"])).tolist()
        return [(number, number + 1) for number in filled[:: len(filled) // 32 + 1]]

    def described(self, span: FileSpan) -> Iterator[DescribedPoints]:
        """Of the points that `read` gives, those with attributes."""
        for tile in self._tileset.contents[slice(*span)]:
            for batch, points in self._tileset.described(tile):
                keep = self._kept_classes[batch.classes] & (np.abs(batch.xyz) < FARTHEST).all(1)
                keep[keep] = self._tileset.options.area.holds(batch.xyz[keep])
                if keep.any():
                    yield points.where(keep)

    def _decode(self, span: FileSpan) -> PointBatch:
        batches = [base.batch_from_columns(dict.fromkeys("xyz", np.zeros(0)), 1.0)]
        for tile in self._tileset.contents[slice(*span)]:
            batches += self._tileset.points(tile)
        return PointBatch._make(map(np.concatenate, zip(*batches, strict=True)))


def survey(dataset: Dataset, path: Path) -> Survey:
    return survey_tileset(dataset, path, ["points"], count=TiledCloud(dataset, path, ()).count)
