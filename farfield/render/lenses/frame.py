"""A frame through a lens that bends. Each array comes from those of its faces, when it is read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats32, Ints32, Json
from farfield.lod.camera import NEAR, View
from farfield.lod.lens import Lens
from farfield.render.frame import Frame
from farfield.render.lenses.resampling import Resampling, resampling_of
from farfield.render.lenses.view import LensView
from farfield.render.pixel_arrays import SKY
from farfield.render.semantics.features import Pick
from farfield.render.semantics.pixel_search import NO_FEATURE
from farfield.render.settings import Settings

_LARGEST = "max_error_px", "appearance_error_px", "reuse_error_px", "reused", "over_budget"
_LAST = "resident_bytes", "reserved_bytes", "device", "keyframe"


class BentPicture:
    """The views to draw for a lens, and the frame that they make."""

    def __init__(self, view: View, lens: Lens, settings: Settings) -> None:
        self.view, self._resampling = LensView.of(view, lens), resampling_of(lens)
        self.faces = self._resampling.faces.views(view)
        self._sharp = settings.supersample == 1 and settings.quality != "print"
        self._sharp &= not settings.uses("smoothing")

    def frame(self, faces: Sequence[Frame]) -> Frame:
        return LensFrame(self.view, self._resampling, faces, sharp=self._sharp)


class LensFrame(Frame):
    def __init__(
        self, view: LensView, resampling: Resampling, faces: Sequence[Frame], *, sharp: bool
    ) -> None:
        """`sharp` says that the faces have one sample a pixel, so that no edge may be blended."""
        first, self._resampling, self._faces = faces[0], resampling, faces
        sharp &= all(each._retake.has_depth for each in faces)
        depths = [each._depth for each in faces] if sharp else None
        pixels = resampling.colors([each._pixels for each in faces], depths)
        super().__init__(
            *(first.camera, view, pixels, first._retake, _summed([each.stats for each in faces])),
            crs=first._crs,
            picker=first._picker,
            turns=first._turns,
            lay_out=first._lay_out,
        )

    @cached_property
    def depth(self) -> Floats32:
        """Metres along the view axis; in a panorama, along each pixel's own ray. NaN for sky."""
        self._require("depth", 4)
        view, camera = self._view, self.camera
        panorama = camera.lens is not None and camera.lens.mapping == "panorama"
        if view.exaggeration == 1 and not view.curvature:
            metres: Floats32 = np.full_like(self._depth, np.nan)
            np.divide(NEAR, self._depth, out=metres, where=self._depth > 0)
            return metres if panorama else metres * self._resampling.cosines
        axis, metres = np.subtract(camera.target, camera.eye), np.empty_like(self._depth)
        for rows, positions in view.position_strips(self._depth):
            offsets = positions - view.eye
            along = offsets @ axis / np.linalg.norm(axis)
            metres[rows] = np.linalg.norm(offsets, axis=2) if panorama else along
        return metres

    @cached_property
    def normal(self) -> Floats32:
        self._require("normal", 12)
        normal: Floats32 = self._resampling.taken([each.normal for each in self._faces], np.nan)
        return normal

    @cached_property
    def layer(self) -> NDArray[np.int16]:
        layer: NDArray[np.int16] = self._resampling.taken([each.layer for each in self._faces], SKY)
        return layer

    @cached_property
    def feature(self) -> Ints32:
        found: Ints32 = self._resampling.taken([each.feature for each in self._faces], NO_FEATURE)
        return found

    def _pick(self, column: int, row: int, level: str) -> Pick:
        if (source := self._resampling.source(column, row)) is None:
            return Pick(None, None)
        found = self._faces[source[0]]._pick(*source[1:], level)
        x, y, z = self._view.unproject(column + 0.5, row + 0.5, self._depth[row, column]).tolist()
        return replace(found, xyz=found.xyz and (x, y, z))

    @cached_property
    def _depth(self) -> Floats32:
        return self._resampling.depth([each._depth for each in self._faces])


def _summed(stats: Sequence[Json]) -> Json:
    def joined(key: str) -> object:
        values = [each[key] for each in stats]
        if key == "nodes":
            return dict(sum(map(Counter, values), Counter[str]()))
        if key in _LAST:
            return values[-1]
        return all(values) if key == "complete" else max(values) if key in _LARGEST else sum(values)

    return {key: joined(key) for key in stats[0]}
