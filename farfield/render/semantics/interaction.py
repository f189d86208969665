"""Picking, highlighting, hiding and finding features, for `Renderer` and the viewer alike."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from farfield.catalog.problems import advice
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.payload import AREA, OPENS
from farfield.errors import UsageError
from farfield.lod.camera import Camera, View
from farfield.render.engine import Engine
from farfield.render.semantics.draw import SemanticsPass
from farfield.render.semantics.features import Feature, Selection, Term, terms_of
from farfield.render.semantics.model import WHOLE, Match, Model
from farfield.render.semantics.picking import Marks, Picker, marks_of
from farfield.render.semantics.queries import matches, searched
from farfield.render.settings import Names, names

if TYPE_CHECKING:
    from farfield.render.semantics.contour_maps import Overlay

TINTS = {"highlight": (1.9, 0.56, 0.05, 0.13), "hover": (1.25, 1.1, 0.45, 0.14)}
FINEST_TEXELS = {"hide": 1 / 32, "highlight": 1 / 32, "hover": 1 / 16}


class Interaction:
    """With nothing selected it reads nothing, allocates nothing and draws nothing."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._passes = [each for each in engine.passes if isinstance(each, SemanticsPass)]
        self._own = {each.name: Model(engine.scene, each.name) for each in self._passes}
        self._active = list(self._own.values())
        self._terms: dict[str, tuple[Term, ...]] = dict.fromkeys(FINEST_TEXELS, ())
        self._found: dict[str, list[Match]] = {role: [] for role in FINEST_TEXELS}
        self._declarations: list[Semantics] = []
        self._declared: dict[str, list[Match]] = {role: [] for role in FINEST_TEXELS}
        self._unbuilt: set[str] = set()
        self._stale: set[str] = set()
        self._overlays: dict[str, Overlay] = {}
        self._gone: Marks = {}
        self._spared: frozenset[str] = frozenset()

    @property
    def available(self) -> tuple[str, ...]:
        """The scene's own interaction models."""
        return tuple(self._own)

    @property
    def highlighted(self) -> tuple[Term, ...]:
        return self._terms["highlight"]

    @property
    def hidden(self) -> tuple[Term, ...]:
        return self._terms["hide"]

    @property
    def models(self) -> list[Model]:
        """Those in use, less those of new models that the plan has not put up."""
        self._read_declarations()
        return [model for model in self._active if model.mesh not in self._unbuilt]

    @property
    def plans(self) -> dict[str, str]:
        """The `plan` key of each model that replaces features."""
        return {
            each.name: each.declaration.plan for each in self._passes if each.declaration.replace
        }

    def use(self, chosen: Names | Scene | None) -> None:
        """Later picks and selections go by these models, another catalog's, or all the scene's."""
        if isinstance(chosen, Scene):
            self._active = self._foreign(chosen)
            return
        wanted = self._own.keys() if chosen is None else names(chosen)
        for name in sorted(wanted - self._own.keys()):
            raise UsageError(f"no semantics {name!r}; {advice(name, self._own)}")
        self._active = [model for name, model in self._own.items() if name in wanted]

    def highlight(self, selection: Selection) -> None:
        self._select("highlight", selection)

    def hide(self, selection: Selection) -> None:
        self._select("hide", selection)

    def hover(self, feature: Feature | None) -> None:
        """A second, paler highlight. A plant has no proxy, and gets none."""
        known = feature is not None and any(model.name == feature.layer for model in self.models)
        self._select("hover", feature if known else None)

    def adopt(self, other: "Interaction") -> None:
        """Take over the models and selections of another engine of the same scene."""
        self._own, self._active, self._declarations = other._own, other._active, []
        self._terms, self._found = dict(other._terms), dict(other._found)
        self._stale |= {role for role, found in self._found.items() if found}

    def find(self, selection: Selection, limit: int | None = None) -> list[Feature]:
        return _features(self._matches(terms_of(selection)), limit)

    def search(self, text: str, limit: int = 20) -> list[Feature]:
        """By a piece of an id or of any value, or by a filter."""
        return _features(searched(self.models, text), limit)

    def frame_on(self, selection: Selection, fov: float = 60.0) -> Camera:
        found = self._matches(terms_of(selection))
        if not found:
            raise UsageError(f"there is no feature to frame: nothing matches {selection!r}")
        boxes = np.array([match.address.tile.extent(match.row) for match in found])
        box = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
        width, height = self.engine.settings.size
        return self.picker().camera_on(box, width / height, fov, marks_of(found))

    def picker(self, nodes: Mapping[str, int] | None = None) -> Picker:
        """For the frame just painted. `nodes` counts what that drew, by kind."""
        engine, drawn = self.engine, nodes or {}
        shown = engine.settings.layers
        layers = [each.name for each in engine.passes if shown is None or each.name in shown]
        declared = (each.declaration for each in engine.passes)
        far_field = any(each.shows == "stand-ins" and drawn.get(each.kind) for each in declared)
        return Picker(engine.scene, self.models, self._gone, layers, engine.threshold, far_field)

    def prepare(self, view: View) -> None:
        """Before each frame is painted."""
        self._read_declarations()
        changed = bool(self._stale)
        if "hide" in self._stale:
            self._stale |= {role for role in TINTS if role in self._overlays}
            self._cut_out()
        for role in self._stale & TINTS.keys():
            self._light(role)
        self._stale.clear()
        for overlay in self._overlays.values():
            changed |= overlay.follow(view.eye)
        if changed:
            self._hand_over(self._passes[0])
            self.engine.fit_budget()

    def _matches(self, terms: Sequence[Term]) -> list[Match]:
        if terms and not self._active:
            raise UsageError(
                f"{self.engine.scene.path} has no features to select: declare a representation "
                'with kind = "semantics", and build again'
            )
        return matches(self.models, terms)

    def _select(self, role: str, selection: Selection) -> None:
        terms = terms_of(selection)
        found = self._matches(terms)
        if found != self._found[role]:
            self._stale.add(role)
            self._passes[0].revision += 1
        self._terms[role], self._found[role] = terms, found

    def _foreign(self, scene: Scene) -> list[Model]:
        entries = scene.manifest.representations
        models = [Model(scene, n) for n, e in entries.items() if type(e.declaration) is Semantics]
        if not (models and self._passes):
            lacking = self.engine.scene if models else scene
            raise UsageError(f"{lacking.path} has no semantics representation")
        if scene.crs != self.engine.scene.crs:
            raise UsageError(
                f"{scene.path} has another CRS than {self.engine.scene.path}; build it with the "
                "same `scene.crs`"
            )
        return models

    def _read_declarations(self) -> None:
        """Follow the keys `highlight`, `hide` and `plan`, which can change between frames."""
        declarations = [each.declaration for each in self._passes]
        if declarations == self._declarations:
            return
        declared: dict[str, list[Match]] = {role: [] for role in FINEST_TEXELS}
        unbuilt: set[str] = set()
        for model, keys in zip(self._own.values(), declarations, strict=True):
            after = keys.plan == "after"
            replaced = [term for terms in keys.replace.values() for term in terms if after]
            try:
                declared["highlight"] += matches([model], keys.highlight)
                declared["hide"] += matches([model], [*keys.hide, *replaced])
            except UsageError as error:
                raise UsageError(f"representations.{model.name}: {error}") from error
            unbuilt |= set() if after else set(keys.replace)
        for name in self._unbuilt - unbuilt:
            del self.engine.rule_changes[name]
        self.engine.rule_changes |= {name: {"enabled": False} for name in unbuilt}
        self._stale |= {role for role in declared if declared[role] != self._declared[role]}
        self._declarations, self._declared, self._unbuilt = declarations, declared, unbuilt

    def _overlay(self, role: str) -> "Overlay":
        from farfield.render.semantics.contour_maps import (
            Overlay,  # its kernels are of no use without a selection
        )

        if role not in self._overlays:
            self._overlays[role] = Overlay(self.engine, FINEST_TEXELS[role])
        return self._overlays[role]

    def _cut_out(self) -> None:
        from farfield.render.semantics.volumes import Chosen

        self._gone = marks_of([*self._declared["hide"], *self._found["hide"]])
        if not self._gone:
            self._overlay("hide").clear()
            return
        shown = {each.name: each.declaration.shows for each in self.engine.passes}
        chosen = Chosen(self._gone)
        volume, cut = chosen.hidden(over_points="scan" in shown.values())
        self._overlay("hide").show(volume, chosen.boxes(), cut)
        flags = np.bitwise_or.reduce(chosen.features["flags"][chosen.rows])
        # Bare terrain is the ground to leave, and trees go only with the land that they stand on.
        spared = {"ground": not flags & OPENS, "plants": not flags & AREA}
        new = {name for keys in self._declarations for name in keys.replace}
        new -= {address.model.mesh for address in self._gone}
        self._spared = frozenset(new | {name for name, what in shown.items() if spared.get(what)})

    def _light(self, role: str) -> None:
        from farfield.render.semantics.volumes import Chosen

        gone = self._gone
        found = [
            match
            for match in (*self._declared[role], *self._found[role])
            if not (match.address in gone and gone[match.address][match.row])
        ]
        if not found:
            self._overlay(role).clear()
            return
        chosen = Chosen(marks_of(found))
        whole = marks_of(match for match in found if match.face == WHOLE)
        whole = {a: rows & ~gone[a] if a in gone else rows for a, rows in whole.items()}
        volume = chosen.highlighted(whole, [match for match in found if match.face != WHOLE])
        self._overlay(role).show(volume, chosen.boxes())

    def _hand_over(self, drawer: SemanticsPass) -> None:
        overlays = self._overlays
        lit = (
            overlays[role].as_highlight(tint) for role, tint in TINTS.items() if role in overlays
        )
        drawer.highlights = list(filter(None, lit))
        if "hide" in overlays:
            drawer.hidden, drawer.closing = overlays["hide"].as_hiding(self._spared)
        drawer.boxes = np.concatenate([each.boxes for each in overlays.values()])
        drawer.revision += 1


def _features(found: Iterable[Match], limit: int | None) -> list[Feature]:
    return [match.address.tile.feature(match.row, match.face) for match in islice(found, limit)]
