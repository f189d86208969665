"""Chooses the scene's height datum, and how each file's heights are converted to it."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from farfield.catalog.declaration import Declaration
from farfield.catalog.scene import Scene
from farfield.errors import FarfieldError
from farfield.sources import geoids, paths
from farfield.sources.crs import LOCAL, Vertical
from farfield.sources.geoids import DatumShift, GeoidGrid, MissingGridError, key_of
from farfield.sources.georeference import Basis, Evidence
from farfield.sources.placing import heights
from farfield.sources.placing.file import SourceFile

LEVEL_GROUND = "_level_ground.vrt"
"""The suffix of the flat placeholder terrain that `init` writes."""
_NUDGE = 1.0
"""Metres. A smaller `z_offset` leaves heights in their datum."""


def declared_grids(names: str | Sequence[str] | None, folder: Path) -> list[GeoidGrid]:
    """The grids of `scene.geoid`."""
    grids: list[GeoidGrid] = []
    for pattern in [names] if isinstance(names, str) else names or ():
        if not (matches := paths.expand(pattern, folder)):
            raise FarfieldError(paths.why_nothing(pattern, folder))
        try:
            grids += map(geoids.open_grid, matches)
        except OSError as error:
            raise FarfieldError(f"cannot read {error.filename}: {error.strerror}") from error
    return grids


def stand_ins(grids: Sequence[GeoidGrid], vertical: Vertical) -> list[GeoidGrid]:
    """The declared grids, and those that name no datum as grids of this one."""
    return [grid if grid.vertical else grid._replace(vertical=vertical) for grid in grids]


def built_datum(scene: Scene) -> str | None:
    """That of a built scene's heights, as `key_of` names it, if it is known."""
    datasets = scene.info()["datasets"].values()
    return next((each.get("scene_vertical_crs") for each in datasets), None)


class SceneDatum:
    """What the scene's heights are measured from."""

    def __init__(
        self,
        declaration: Declaration,
        grids: Sequence[GeoidGrid],
        declared: Vertical | None,
        crs: str,
        files: Sequence[SourceFile],
        left_out: Callable[[], Sequence[SourceFile]],
    ) -> None:
        self._crs, self._grids = crs, grids
        self._absolute = set(_with_absolute_heights(declaration))
        self._is_asked_for = bool(
            declared or grids or any(each.vertical_crs for each in declaration.datasets.values())
        )
        # Every recipe must come to the same datum.
        stating = self._is_asked_for or any(map(self._datum_of, files))
        everything = [*files, *left_out()] if stating else files
        solid = [file for file in everything if self._has_heights(file)]
        offsets = [abs(file.dataset.z_offset) for file in solid]
        self._by_hand = 0.0 if self._is_asked_for else max(offsets, default=0.0)
        """The largest `z_offset` of a declaration that matches its datums in that way."""
        self._silent = next(
            (f.name for f in solid if f.dataset.kind == "elevation" and not self._datum_of(f)), None
        )
        self.vertical = declared or self._chosen(solid)
        """None where nothing tells."""
        self.is_mixed = False
        """Whether any file is known to have another datum."""

    @property
    def for_export(self) -> str | None:
        """The datum of what is built. It is unknown where `z_offset` may have changed it."""
        return key_of(self.vertical) if self.vertical and self._by_hand < _NUDGE else None

    def _has_heights(self, file: SourceFile) -> bool:
        return file.name in self._absolute and not file.path.name.endswith(LEVEL_GROUND)

    def _datum_of(self, file: SourceFile) -> Vertical | None:
        vertical, _ = heights.vertical_crs(file.dataset, file.survey)
        return vertical if vertical and vertical.datum and self._has_heights(file) else None

    def _chosen(self, files: Sequence[SourceFile]) -> Vertical | None:
        """The ground's, else one at sea level, else the ellipsoid unless the ground may differ."""
        stated = [(file, each) for file in files if (each := self._datum_of(file))]
        of_ground = [each for file, each in stated if file.dataset.kind == "elevation"]
        at_sea_level = [each for _, each in stated if key_of(each) != "ellipsoid"]
        places = [file.georef.lon_lat(file.bounds) for file in files[:1] if file.georef.crs]
        grids = sorted(self._grids, key=lambda grid: not all(grid.covers(*at) for at in places))
        at_sea_level += [
            grid.vertical or Vertical(grid.path.name, grid.path.name, 1.0) for grid in grids
        ]
        if self._silent and at_sea_level:
            of_ground = [each for each in of_ground if key_of(each) != "ellipsoid"]
        rest = [] if self._silent else [each for _, each in stated]
        return next(iter(of_ground + at_sea_level + rest), None)

    def shift_of(self, file: SourceFile) -> tuple[DatumShift | None, str]:
        """A file's conversion, if any, and a warning. Both are noted in its `choices`."""
        own, scene = self._datum_of(file), self.vertical
        if own is None or self._crs == LOCAL or (scene and key_of(own) == key_of(scene)):
            return None, ""
        self.is_mixed = True
        if self._by_hand:
            return None, ""
        if scene is None:
            return None, (
                f'its heights are ellipsoidal, and "{self._silent}" states no height datum, so '
                f'they are not converted. Give "{self._silent}" a `vertical_crs`: "ellipsoid", or '
                'one at sea level such as "EGM96". Or name a geoid grid in `scene.geoid`: '
                f"{geoids.DOWNLOADS}us_nga_egm96_15.tif covers the world"
            )
        try:
            source, target, doubt = self._grids_between(own, scene, file)
        except MissingGridError as error:
            return None, (
                f"its heights are above {own.datum} and the scene's above {scene.datum}. "
                f"They are not converted: {error}"
            )
        shift = DatumShift(self._crs, (key_of(own), key_of(scene)), source, target)
        names = " and ".join(path.name for path in shift.grids)
        done = f"converted from {own.name} to {scene.name}"
        basis: Basis = "declared" if self._is_asked_for else "assumed"
        file.choices["geoid"] = names, Evidence(basis, done)
        if not self._is_asked_for:
            doubt = f'set `scene.vertical_crs = "{key_of(scene)}"` to confirm'
        return shift, doubt and f"its heights are {done} with {names}; {doubt}"

    def _grids_between(
        self, own: Vertical, scene: Vertical, file: SourceFile
    ) -> tuple[GeoidGrid | None, GeoidGrid | None, str]:
        lon, lat = file.georef.lon_lat(file.bounds)
        to_ellipsoid = "ellipsoid" in (key_of(own), key_of(scene))
        found, doubt = [], ""
        for vertical in (own, scene):
            grids = stand_ins(self._grids, vertical) if to_ellipsoid else self._grids
            try:
                found.append(geoids.grid_for(vertical, grids, lon, lat))
            except MissingGridError as error:
                # Any geoid is within metres of any other, and tens of metres from the ellipsoid.
                other = next((grid for grid in grids if grid.covers(lon, lat)), None)
                if not (other and to_ellipsoid):
                    raise
                found.append(other)
                doubt = f"that is another datum's grid, and may be a metre or two off: {error}"
        return found[0], found[1], doubt


def _with_absolute_heights(declaration: Declaration) -> Iterator[str]:
    """The datasets whose z is measured from a datum, and not from the ground."""
    tables = [*declaration.datasets.values(), *declaration.representations.values()]
    keys = [dict(table) for table in tables]
    relative = {
        k["surface"] for k in keys if k.get("above_ground") or k.get("surface_above_ground")
    }
    lifted = {k["features"] for k in keys if k.get("altitude") == "absolute"}
    for name, dataset in declaration.datasets.items():
        is_flat = dataset.kind in ("imagery", "raster", "plants", "features")
        if name in lifted or not (is_flat or name in relative):
            yield name
