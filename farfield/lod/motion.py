"""Predicts the camera's position from its last step, for prefetching and image caches."""

import math
from dataclasses import replace

import numpy as np

from farfield.lod.camera import View, axes_towards


class Motion:
    def __init__(self) -> None:
        self._last: View | None = None
        self._view: View | None = None

    @property
    def resting(self) -> bool:
        step, turn, tilt = self._change()
        return not (any(step) or turn or tilt) and self._same_picture()

    def observe(self, view: View) -> None:
        """Once for each frame."""
        self._last, self._view = self._view, view

    def ahead(self, frames: float) -> View:
        """At the same speed and rate of turn, which is exact for a straight line and an orbit."""
        assert self._view is not None
        (heading, pitch), (step, turn, tilt) = _angles(self._view), self._change()
        heading += turn * frames
        pitch = max(-1.57, min(pitch + tilt * frames, 1.57))
        # The sum of the steps, each turned a little further than the last.
        half = turn / 2
        arc = math.sin(half * frames) / math.sin(half) if abs(half) > 1e-9 else frames
        swing = half * (frames + 1)
        level = complex(*step[:2]) * arc * complex(math.cos(swing), math.sin(swing))
        eye = self._view.eye + np.array([level.real, level.imag, step[2] * frames])
        flat = math.cos(pitch)
        forward = np.array([math.cos(heading) * flat, math.sin(heading) * flat, math.sin(pitch)])
        axes = axes_towards(forward) * (1, 1, self._view.exaggeration)
        if _is_rolled(self._view):
            cos, sin = math.cos(turn * frames), math.sin(turn * frames)
            axes = self._view.axes @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return replace(self._view, eye=eye, axes=axes)

    def _change(self) -> tuple[list[float], float, float]:
        """The last step, turn and tilt."""
        if self._last is None or self._view is None:
            return [0.0] * 3, 0.0, 0.0
        (heading, pitch), (old_heading, old_pitch) = _angles(self._view), _angles(self._last)
        turn = math.remainder(heading - old_heading, math.tau)
        if _is_rolled(self._view) or _is_rolled(self._last):  # only the turn about z is followed
            (a, b), (c, d) = (self._view.axes[:, :2].T @ self._last.axes[:, :2]).tolist()
            turn, pitch = math.atan2(c - b, a + d), old_pitch
        return (self._view.eye - self._last.eye).tolist(), turn, pitch - old_pitch

    def _same_picture(self) -> bool:
        last, view = self._last, self._view
        if last is None or view is None:
            return True
        return last.window == view.window and last.axes.tobytes() == view.axes.tobytes()


def _is_rolled(view: View) -> bool:
    return bool(view.axes.item(0, 2) != 0 or view.axes.item(1, 2) < 0)


def _angles(view: View) -> tuple[float, float]:
    right, up, forward = (view.axes / (1, 1, view.exaggeration)).tolist()
    return math.atan2(right[0], -right[1]), math.atan2(forward[2], up[2])
