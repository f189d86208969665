"""A `View` whose rays and projection are a lens's. It is never drawn: its faces are."""

from dataclasses import dataclass, field

import numpy as np

from farfield.aliases import Array, Floats
from farfield.lod.camera import View
from farfield.lod.lens import Lens
from farfield.render.lenses.optics import directions_of, pixels_of

_DOWN_TO_UP = np.array([1, -1, 1.0])


@dataclass(frozen=True, eq=False)
class LensView(View):
    """Its distances are along each ray, since a ray may point sideways or back."""

    lens: Lens = field(kw_only=True)

    @classmethod
    def of(cls, view: View, lens: Lens) -> "LensView":
        shape = view.eye, view.axes, view.size, view.window
        return cls(*shape, None, view.exaggeration, view.curvature, lens=lens)

    def rays(self, x: float | Array, y: float | Array) -> tuple[Floats, Floats]:
        local = directions_of(self.lens, np.subtract(x, 0.5), np.subtract(y, 0.5)) * _DOWN_TO_UP
        return self.eye, local @ (self.axes / (1, 1, self.exaggeration**2))

    def project(self, points: Floats) -> Floats:
        relative = points - self.eye
        relative[..., 2] -= self._drop(relative)
        local = relative @ self.axes.T * _DOWN_TO_UP
        distance = np.linalg.norm(local, axis=-1, keepdims=True)
        return np.concatenate([pixels_of(self.lens, local) + 0.5, distance], axis=-1)
