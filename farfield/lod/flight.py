"""Camera paths: key frames, interpolated by a Hermite spline."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from farfield.aliases import Floats, PathLike
from farfield.catalog.model import Model
from farfield.catalog.reading import read_model
from farfield.errors import UsageError
from farfield.lod.camera import Camera

MAX_FRAMES = 1_000_000
ORBIT_KEYS = 360

Coordinate = Annotated[float, Field(gt=-1e12, lt=1e12)]


class Key(Model):
    time: float = Field(description="Seconds.")
    eye: tuple[Coordinate, Coordinate, Coordinate]
    target: tuple[Coordinate, Coordinate, Coordinate]
    fov: float | None = Field(None, gt=0, lt=180, description="Degrees; by default `--fov`.")
    roll: float | None = Field(None, gt=-1e6, lt=1e6, description="Degrees clockwise.")

    @model_validator(mode="after")
    def _looks_somewhere(self) -> Self:
        if self.eye == self.target:
            raise ValueError("eye and target are the same point")
        return self


class Flight(Model):
    """The `[[keys]]` tables of a path file."""

    keys: list[Key] = Field(min_length=1)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for number, (before, key) in enumerate(pairwise(self.keys), start=2):
            if key.time <= before.time:
                raise ValueError(f"the time of key {number} must be later than {before.time:g}")
        return self

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """From TOML, JSON or YAML."""
        return read_model(path, cls)

    @classmethod
    def orbit(cls, camera: Camera, seconds: float = 12.0) -> Self:
        """Once round the camera's target, anticlockwise from the camera's eye."""
        (x, y, z), (east, north, _) = camera.eye, camera.target
        shares = np.linspace(0, 1, ORBIT_KEYS + 1)
        places = complex(east, north) + complex(x - east, y - north) * np.exp(2j * np.pi * shares)
        target, fov, roll = camera.target, camera.fov, camera.roll or None
        keys = (
            Key(time=share * seconds, eye=(at.real, at.imag, z), target=target, fov=fov, roll=roll)
            for share, at in zip(shares.tolist(), places.tolist(), strict=True)
        )
        return cls(keys=list(keys))

    @property
    def duration(self) -> float:
        return self.keys[-1].time - self.keys[0].time

    def cameras(self, frames: int, fov: float = 60.0) -> list[Camera]:
        """Evenly spaced in time, from the first key to the last."""
        if not 1 <= frames <= MAX_FRAMES:
            raise UsageError(f"a flight has from 1 to {MAX_FRAMES:,} frames, not {frames:,}")
        times = np.array([key.time for key in self.keys])
        values = np.array(
            [(*key.eye, *key.target, key.fov or fov, key.roll or 0) for key in self.keys]
        )
        at = np.linspace(times[0], times[-1], frames)
        rows = _hermite(times, values, at) if len(times) > 1 else np.repeat(values, frames, axis=0)
        for frame in np.flatnonzero((rows[:, :3] == rows[:, 3:6]).all(axis=1)).tolist():
            raise UsageError(f"frame {frame} ({at[frame]:g} s): the eye passes through its target")
        return [Camera(row[:3], row[3:6], row[6], roll=row[7]) for row in rows.tolist()]


def _hermite(times: Floats, values: Floats, at: Floats) -> Floats:
    spans = np.diff(times)[:, None]
    slopes = np.diff(values, axis=0) / spans
    before, after = np.vstack([slopes[:1], slopes]), np.vstack([slopes, slopes[-1:]])
    tangents = np.gradient(values, times, axis=0)
    # Heights, lens and roll never overshoot their keys (Fritsch and Carlson): no dip underground.
    most = 3 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
    limited = [2, 5, 6, 7]
    tangents[:, limited] = np.clip(tangents, -most, most)[:, limited]
    for level in (
        np.s_[:, 0:2],
        np.s_[:, 3:5],
    ):  # on the map curves stay round, but pauses stay still
        speeds = [np.linalg.norm(each[level], axis=1) for each in (before, after, tangents)]
        share = 3 * np.minimum(speeds[0], speeds[1]) / np.maximum(speeds[2], 1e-300)
        tangents[level] *= np.minimum(share, 1)[:, None]
    index = np.clip(np.searchsorted(times, at, side="right") - 1, 0, len(spans) - 1)
    span, start, end = spans[index], values[index], values[index + 1]
    t = (at - times[index])[:, None] / span
    bend = span * t * (1 - t) * ((1 - t) * tangents[index] - t * tangents[index + 1])
    curve: Floats = np.where(t == 1, end, start + (end - start) * t * t * (3 - 2 * t) + bend)
    return curve
