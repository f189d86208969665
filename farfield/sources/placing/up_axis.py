"""Decides whether a 3D model has y or z up."""

from dataclasses import replace
from typing import Literal

from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.sources import geocentric
from farfield.sources.georeference import DECLARED, OF_THE_FORMAT, Evidence
from farfield.sources.survey import ModelAxes, Offset, Survey

Axis = Literal["y", "z"]

_ABOVE_EVEREST = 9000.0


def upright(
    dataset: Buildings | Photogrammetry, survey: Survey, axes: ModelAxes
) -> tuple[Survey, Axis, Evidence]:
    """The model's survey with the right axis up, that axis, and the evidence."""
    up, evidence = _decide(dataset, axes, survey.offset)
    chosen = axes.with_y_up if up == "y" else survey
    revisions = chosen.revisions
    if not dataset.up and (
        axes.prescribed not in (None, up) or (survey.offset and _is_local(axes))
    ):
        revisions += (f"{up} up",)
    return replace(chosen, details={**chosen.details, "up": up}, revisions=revisions), up, evidence


def _decide(
    dataset: Buildings | Photogrammetry, axes: ModelAxes, offset: Offset | None
) -> tuple[Axis, Evidence]:
    if dataset.up:
        return dataset.up, DECLARED
    _, y, z = axes.low
    if offset and geocentric.is_place(offset.xyz):
        return axes.prescribed or "z", OF_THE_FORMAT
    if axes.prescribed is None and not _is_local(axes):
        return "z", Evidence("assumed", "its y is a map coordinate")
    on_map = abs(z) * dataset.scale < _ABOVE_EVEREST < abs(y) * dataset.scale
    if on_map and not (isinstance(dataset, Buildings) and dataset.position):
        return _guess("z", "its y is a map coordinate")
    if (offset or dataset.offset) and abs(z) < _ABOVE_EVEREST:
        up, reason = _of_shifted_mesh(axes)
        if isinstance(dataset, Photogrammetry) and not axes.prescribed and axes.facing[1] < 0.5:
            return up, Evidence("assumed", reason)
        return (up, OF_THE_FORMAT) if up == axes.prescribed else _guess(up, reason)
    if isinstance(dataset, Photogrammetry):
        return _of_surface(axes)
    if axes.prescribed:
        return axes.prescribed, OF_THE_FORMAT
    if z == 0 and y != 0:
        return _guess("z", "it stands on z = 0")
    if y == 0 and z != 0:
        return "y", Evidence("assumed", "it stands on y = 0")
    return _guess("y", "most OBJ files have it so")


def _is_local(axes: ModelAxes) -> bool:
    return not abs(axes.low[1]) > _ABOVE_EVEREST


def _of_shifted_mesh(axes: ModelAxes) -> tuple[Axis, str]:
    """A glTF writer may have kept to the format. An OBJ tile that faces y is only a steep one."""
    _, towards_y, towards_z = axes.facing
    if towards_z > 0.5:
        return "z", "its surface faces that way"
    (_, low_y, low_z), (_, high_y, high_z) = axes.low, axes.high
    centred = low_z < 0 < high_z and low_y > high_y - low_y
    if axes.prescribed == "y" and (towards_y > 0.5 or centred):
        return "y", "its shape agrees with the format"
    return "z", "most meshes with an offset have it so"


def _of_surface(axes: ModelAxes) -> tuple[Axis, Evidence]:
    """A survey's ground faces up. One steep tile may face sideways, but it is not as flat."""
    _, towards_y, towards_z = map(abs, axes.facing)
    _, deep, tall = (high - low for low, high in zip(axes.low, axes.high, strict=True))
    if axes.prescribed:
        lies_on_side = towards_z > 0.5 and tall < deep and towards_z > 3 * towards_y
        return _guess("z", "its surface faces that way") if lies_on_side else ("y", OF_THE_FORMAT)
    if towards_y > 0.3 and deep < tall and towards_y > 3 * towards_z:
        return _guess("y", "its surface faces that way")
    return "z", Evidence("assumed", "most photogrammetry has it so")


def _guess(up: Axis, reason: str) -> tuple[Axis, Evidence]:
    warning = (
        f'it is read with {up} up, since {reason}; set `up = "{up}"` to confirm or change that'
    )
    return up, Evidence("assumed", reason, warning)
