"""Camera navigation: pan, orbit, zoom and fly. It needs no window and no device."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats
from farfield.lod.camera import Camera, View, axes_towards, perspective

Pixel = tuple[float, float]
GroundHeight = Callable[[float, float, float], float]
"""The height of the ground under or over a point."""

STEEPEST = math.radians(89.9)
HIGHEST_ORBIT_PITCH = math.radians(25)
ZOOM_PER_NOTCH = 1.25
ZOOM_SECONDS = 0.07
# Below this slope, keeping the ground under the cursor would throw the eye to the horizon.
GRAZING = 0.06
ALTITUDES_PER_SECOND = 1.2
SLOWEST_IN_CLEARANCES = 12
FARTHEST_IN_DIAGONALS = 20


class Pose(NamedTuple):
    eye: Floats
    heading: float
    """Radians clockwise from +y."""
    pitch: float
    reach: float
    """From the eye to the camera's target."""
    fov: float

    @classmethod
    def of(cls, camera: Camera, stretch: Floats) -> "Pose":
        eye, target = camera.eye * stretch, camera.target * stretch
        if camera.ortho:  # from where perspective shows as much
            reach = camera.ortho / 2 / math.tan(math.radians(camera.fov) / 2)
            eye = target + (eye - target) * reach / np.linalg.norm(eye - target)
        return cls.between(eye, target, camera.fov)

    @classmethod
    def between(cls, eye: Floats, target: Floats, fov: float) -> "Pose":
        x, y, z = (target - eye).tolist()
        level = math.hypot(x, y)
        return cls(eye, math.atan2(x, y), math.atan2(z, level), math.hypot(level, z), fov)

    @property
    def axes(self) -> Floats:
        """Right, up and forward."""
        pitch = max(-STEEPEST, min(self.pitch, STEEPEST))
        level = math.cos(pitch)
        east, north = math.sin(self.heading) * level, math.cos(self.heading) * level
        return axes_towards(np.array([east, north, math.sin(pitch)]))

    @property
    def target(self) -> Floats:
        target: Floats = self.eye + self.axes[2] * self.reach
        return target


@dataclass
class _Animation:
    seconds: float
    at: Callable[[float], Pose]
    """The pose at a share of the duration."""
    end: Camera
    elapsed: float = 0.0


class Navigator:
    """Moves a camera. Cameras and points are in the scene's CRS; `pose` has exaggerated heights."""

    def __init__(
        self,
        camera: Camera,
        size: tuple[int, int],
        bounds: Sequence[float],
        ground: GroundHeight,
        exaggeration: float = 1.0,
    ) -> None:
        self.size = size
        self.pace = 1.0
        """Multiplies the speed of `travel`."""
        self.camera = camera
        self.stop()
        self.enter(bounds, ground, exaggeration)

    def enter(self, bounds: Sequence[float], ground: GroundHeight, exaggeration: float) -> None:
        """Switch to another scene's bounds and ground, or to another exaggeration."""
        self._stretch = np.array([1, 1, exaggeration])
        low, high = np.reshape(bounds, (2, 3)) * self._stretch
        self._ground, self._middle = ground, (low + high) / 2
        self._diagonal = max(float(np.linalg.norm(high - low)), 0.1)
        self.clearance = min(max(self._diagonal / 500, 0.02), 0.5)
        self.place(self.camera)

    @property
    def focal(self) -> float:
        return self._view.focal

    @property
    def altitude(self) -> float:
        return float(self.pose.eye[2] - self._floor(self.pose.eye))

    @property
    def animating(self) -> bool:
        return bool(self._animation or self._zoom)

    def place(self, camera: Camera) -> None:
        """Jump to exactly this camera, unless it is under the ground or orthographic.

        A lens gives way to the window's. Roll lasts until the camera is moved.
        """
        camera = replace(camera, lens=None) if camera.lens else camera
        self.pose, self.camera = Pose.of(camera, self._stretch), camera
        if self.altitude < 0 or camera.ortho:
            self._move(self.pose)

    def stop(self) -> None:
        self._animation: _Animation | None = None
        self._zoom, self._zoom_point = 0.0, np.zeros(3)

    def guess(self, pixel: Pixel) -> Floats:
        """A point to drag or orbit where a pixel shows only sky."""
        eye, ray = self._view.rays(*pixel)
        ray = ray / np.linalg.norm(ray)
        farthest = float(np.linalg.norm(self._middle - eye)) + self._diagonal / 2
        height = max(self.altitude, self.clearance)
        point: Floats = (eye + ray * min(height / max(-ray[2], 0.1), farthest)) / self._stretch
        return point

    def drag(self, point: Floats, start: Pixel, end: Pixel) -> None:
        """Pan horizontally, so that the point which was at one pixel comes to another."""
        self.stop()
        point = point * self._stretch
        view, offset = self._view, point - self.pose.eye
        ray = view.rays(*end)[1]
        slopes = [-each[2] / np.linalg.norm(each) for each in (offset, view.rays(*start)[1], ray)]
        if min(slopes) > GRAZING:
            eye = point - ray * (offset[2] / ray[2])
        else:
            across, down = np.subtract(end, start) / view.focal
            right, distance = view.axes[0], float(np.linalg.norm(offset))
            ahead = np.array([-right[1], right[0], 0.0])
            eye = self.pose.eye + (2 * down * ahead - across * right) * distance
        self._move(self.pose._replace(eye=eye))

    def orbit(self, point: Floats, turn: float, tilt: float) -> None:
        """Orbit a point, which stays on its pixel. Tilting stops at the ground."""
        self.stop()
        pose = self.pose
        pitch = max(-STEEPEST, min(pose.pitch + tilt, max(HIGHEST_ORBIT_PITCH, pose.pitch)))
        for share in (1.0, 0.5, 0.25, 0.0):
            tilted = pose.pitch + share * (pitch - pose.pitch)
            turned = self._orbited(point * self._stretch, pose.heading + turn, tilted)
            if turned.eye[2] >= self._floor(turned.eye) + self.clearance:
                break
        self._move(turned)

    def look(self, turn: float, tilt: float) -> None:
        self.stop()
        pitch = max(-STEEPEST, min(self.pose.pitch + tilt, STEEPEST))
        self._move(self.pose._replace(heading=self.pose.heading + turn, pitch=pitch))

    def zoom(self, point: Floats, notches: float) -> None:
        """Start zooming towards a point, which stays on its pixel. `advance` carries it out."""
        self._animation, self._zoom_point = None, point * self._stretch
        self._zoom += notches * math.log(ZOOM_PER_NOTCH)

    def travel(self, direction: Sequence[float], seconds: float, *, level: bool) -> None:
        """Move right, ahead and up, faster with altitude. Unless `level`, ahead is the view's."""
        self._animation = None
        right, _, ahead = self.pose.axes
        if level:
            ahead = np.array([-right[1], right[0], 0.0])
        altitude = max(self.altitude, SLOWEST_IN_CLEARANCES * self.clearance)
        step = np.array(direction) @ [right, ahead, (0, 0, 1)] * seconds
        eye = self.pose.eye + step * ALTITUDES_PER_SECOND * altitude * self.pace
        self._move(self.pose._replace(eye=eye))

    def approach(self, point: Floats) -> None:
        """Fly two thirds of the way to a point, and face it."""
        point = point * self._stretch
        aim = Pose.between(self.pose.eye, point, self.pose.fov)
        reach = max(aim.reach / 3, 4 * self.clearance)
        heading = self.pose.heading if self.pose.pitch < -1 else aim.heading
        pose = aim._replace(heading=heading, pitch=min(aim.pitch, -0.2), reach=reach)
        self._fly_to_pose(pose._replace(eye=point - pose.axes[2] * reach))

    def face(self, point: Floats, heading: float) -> None:
        """Swing round a point to a heading."""
        self._fly_to_pose(self._orbited(point * self._stretch, heading, self.pose.pitch))

    def fly_to(self, camera: Camera) -> None:
        """Fly to a camera, along an arc that is high enough to show the way."""
        start, end = self.pose, Pose.of(camera, self._stretch)
        turn = math.remainder(end.heading - start.heading, math.tau)
        way = float(np.linalg.norm(end.target - start.target))
        rise = max(0.6 * way - max(start.reach, end.reach), 0.0)
        near, far = sorted((start.reach, end.reach))
        scales = math.log1p(way / near) + math.log(far / near)

        def at(time: float) -> Pose:
            share = time * time * (3 - 2 * time)
            reach = start.reach ** (1 - share) * end.reach**share
            # While zooming, the target moves in step with the distance, and so evenly on screen.
            zooms = abs(end.reach - start.reach) > 0.01 * start.reach and not rise
            along = (reach - start.reach) / (end.reach - start.reach) if zooms else share
            pose = Pose(
                start.eye,
                start.heading + turn * share,
                start.pitch + (end.pitch - start.pitch) * share,
                reach + rise * math.sin(math.pi * share) ** 2,
                start.fov + (end.fov - start.fov) * share,
            )
            target = start.target + (end.target - start.target) * along
            return pose._replace(eye=target - pose.axes[2] * pose.reach)

        self.stop()
        self._animation = _Animation(min(0.6 + 0.25 * scales, 2.5), at, camera)

    def replay(self, cameras: Sequence[Camera], seconds: float) -> None:
        """Go through evenly timed cameras."""
        self.stop()

        def at(time: float) -> Pose:
            return Pose.of(cameras[round(time * (len(cameras) - 1))], self._stretch)

        self._animation = _Animation(seconds, at, cameras[-1])

    def advance(self, seconds: float) -> None:
        if animation := self._animation:
            animation.elapsed += seconds
            if animation.elapsed < animation.seconds:
                self._move(animation.at(animation.elapsed / animation.seconds))
            else:
                self._animation = None
                self.place(animation.end)
        elif self._zoom:
            left = self._zoom * math.exp(-seconds / ZOOM_SECONDS)
            left *= abs(left) > 0.004
            step, self._zoom = self._zoom - left, left
            self._zoom_by(math.exp(-step))

    @property
    def _view(self) -> View:
        pose = self.pose
        return perspective(Camera(pose.eye.tolist(), pose.target.tolist(), pose.fov), self.size)

    def _floor(self, eye: Floats) -> float:
        return float(self._ground(*(eye / self._stretch).tolist()) * self._stretch[2])

    def _zoom_by(self, factor: float) -> None:
        offset = self.pose.eye - self._zoom_point
        distance = max(float(np.linalg.norm(offset)), 1e-9)
        nearest, farthest = 2 * self.clearance, FARTHEST_IN_DIAGONALS * self._diagonal
        reach = max(min(distance * factor, max(farthest, distance)), min(nearest, distance))
        eye = self._zoom_point + offset * (reach / distance)
        self._move(self.pose._replace(eye=eye, reach=reach))

    def _orbited(self, point: Floats, heading: float, pitch: float) -> Pose:
        offset = self.pose.eye - point
        turned = self.pose._replace(heading=heading, pitch=pitch)
        eye = point + self.pose.axes @ offset @ turned.axes
        return turned._replace(eye=eye, reach=float(np.linalg.norm(offset)))

    def _fly_to_pose(self, pose: Pose) -> None:
        self.fly_to(self._camera_at(self._allowed(pose)))

    def _allowed(self, pose: Pose) -> Pose:
        away = np.abs(self.pose.eye - self._middle).max()
        most = max(2 * FARTHEST_IN_DIAGONALS * self._diagonal, away)
        eye = np.clip(pose.eye, self._middle - most, self._middle + most)
        eye[2] = max(eye[2], self._floor(eye) + self.clearance)
        return pose._replace(eye=eye, reach=max(pose.reach, 2 * self.clearance))

    def _move(self, pose: Pose) -> None:
        self.pose = self._allowed(pose)
        self.camera = self._camera_at(self.pose)

    def _camera_at(self, pose: Pose) -> Camera:
        eye, target = (np.array([pose.eye, pose.target]) / self._stretch).tolist()
        return Camera(eye, target, pose.fov)
