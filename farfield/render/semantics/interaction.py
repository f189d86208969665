"""Picking, highlighting, hiding and finding features, for `Renderer` and the viewer alike."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import cache, cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from farfield.catalog.ground import GroundProbe
from farfield.catalog.problems import advice, quoted
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.interaction_model import (
    WHOLE,
    FeatureMasks,
    FeatureRef,
    InteractionModel,
    masks_of,
)
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.payload import AREA, OPENS
from farfield.catalog.semantics.queries import declared_matches, searched
from farfield.errors import UsageError
from farfield.lod.camera import Camera, View
from farfield.render.drapes import draping
from farfield.render.engine import Engine
from farfield.render.semantics.draw import SemanticsPass
from farfield.render.semantics.feature_list import FeatureList
from farfield.render.semantics.features import Feature, Selection, Term, terms_of
from farfield.render.semantics.picking import Picker
from farfield.render.semantics.records import feature_of, selected
from farfield.render.settings import Names, names

if TYPE_CHECKING:
    from farfield.render.semantics.contour_maps import SelectionMap
    from farfield.render.semantics.feature_index import FeatureIndex

TINTS = {"highlight": (1.9, 0.56, 0.05, 0.13), "hover": (1.25, 1.1, 0.45, 0.14)}
FINEST_TEXELS = {"hide": 1 / 32, "highlight": 1 / 32, "hover": 1 / 16}


class Interaction:
    """With nothing selected it reads nothing, allocates nothing and draws nothing."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._passes = [each for each in engine.passes if isinstance(each, SemanticsPass)]
        self._own = {each.name: InteractionModel(engine.scene, each.name) for each in self._passes}
        self._active = list(self._own.values())
        self.feature_index: Callable[[], FeatureIndex] = cache(
            partial(_feature_index, engine.scene, self._active)
        )
        """Makes it when it is first called."""
        self._terms: dict[str, tuple[Term, ...]] = dict.fromkeys(FINEST_TEXELS, ())
        self._found: dict[str, list[FeatureRef]] = {role: [] for role in FINEST_TEXELS}
        self._declarations: list[Semantics] = []
        self._declared: dict[str, list[FeatureRef]] = {role: [] for role in FINEST_TEXELS}
        self._unbuilt: set[str] = set()
        self._stale: set[str] = set()
        self._maps: dict[str, SelectionMap] = {}
        self.holds_old_maps = False
        """Whether memory for an earlier selection is still set aside."""
        self._hidden: FeatureMasks = {}
        self._exempt: frozenset[str] = frozenset()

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
    def selections(self) -> dict[str, list[FeatureRef]]:
        """What is hidden, highlighted and hovered, other than by a declaration's keys."""
        return dict(self._found)

    @selections.setter
    def selections(self, found: Mapping[str, list[FeatureRef]]) -> None:
        if changed := {role for role in found if found[role] != self._found[role]}:
            self._stale |= changed
            self.engine.touch()
        self._found = dict(found)

    @property
    def models(self) -> list[InteractionModel]:
        """Those in use, less those of replacements while the plan is `before`."""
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
        self.feature_index = other.feature_index
        self._terms, self._found = dict(other._terms), dict(other._found)
        self._stale |= {role for role, found in self._found.items() if found}

    def follow_layers(self) -> None:
        """Say that other layers are shown: what is cut and tinted depends on them."""
        self._stale |= self._maps.keys()

    def find(self, selection: Selection, limit: int | None = None) -> FeatureList:
        return FeatureList(self._matches(terms_of(selection))[:limit], self.engine.scene.crs)

    def search(self, text: str, limit: int = 20) -> list[Feature]:
        """By a piece of an id or of any value, or by a filter."""
        return _features(searched(self.models, text), limit)

    def frame_on(
        self, selection: Selection, fov: float = 60.0, size: tuple[int, int] | None = None
    ) -> Camera:
        found = self._matches(terms_of(selection))
        if not found:
            raise UsageError(f"there is no feature to frame: nothing matches {quoted(selection)}")
        boxes = np.array([match.address.tile.extent(match.row) for match in found])
        box = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
        width, height = size or self.engine.settings.size
        return self.picker().camera_on(box, width / height, fov, masks_of(found))

    def picker(self, nodes: Mapping[str, int] | None = None) -> Picker:
        """For the last frame. `nodes` counts what that drew, by kind."""
        engine, drawn = self.engine, nodes or {}
        models, layers = self.models, self._drawn_layers()
        declared = [each.declaration for each in engine.passes if drawn.get(each.declaration.kind)]
        far_field, ground = any(each.shows == "stand-ins" for each in declared), None
        if far_field or (models and not any(each.stands_in_for() for each in declared)):
            ground = copy(self._ground)  # which shares the tiles that it has read
            ground.layers = layers
        error = engine.threshold
        on_top = (each for _, each, _ in reversed(draping(engine)))
        marks = list(filter(None, (each.picker(self._ground) for each in on_top)))
        return Picker(engine.scene, models, self._hidden, layers, error, far_field, ground, marks)

    @cached_property
    def _ground(self) -> GroundProbe:
        return GroundProbe(self.engine.scene)

    def prepare(self, view: View) -> None:
        """Call it before each frame."""
        self._read_declarations()
        changed = bool(self._stale)
        self.holds_old_maps |= changed and bool(self._maps)
        if hiding := "hide" in self._stale:
            self._stale |= {role for role in TINTS if role in self._maps}
            self._update_hidden()
        for role in self._stale & TINTS.keys():
            self._update_highlight(role)
        self._stale.clear()
        moved = {role for role, each in self._maps.items() if each.follow(view.eye)}
        if hiding or "hide" in moved:
            self._passes[0].revision += 1
        if changed or moved:
            self._update_pass(self._passes[0])
            self.engine.fit_budget()

    def _drawn_layers(self) -> list[str]:
        shown = self.engine.settings.layers
        names = (each.name for each in self.engine.passes if each.name not in self._unbuilt)
        return [name for name in names if shown is None or name in shown]

    def _matches(self, terms: Sequence[Term]) -> list[FeatureRef]:
        if terms and not self._active:
            raise UsageError(
                f"{self.engine.scene.path} has no features to select: declare a representation "
                'with kind = "semantics", and build again'
            )
        return selected(self.models, terms)

    def _select(self, role: str, selection: Selection) -> None:
        terms = terms_of(selection)
        found = self._matches(terms)
        if found != self._found[role]:
            self._stale.add(role)
            self.engine.touch()
        self._terms[role], self._found[role] = terms, found

    def _foreign(self, scene: Scene) -> list[InteractionModel]:
        entries = scene.manifest.representations
        models = [
            InteractionModel(scene, n)
            for n, e in entries.items()
            if type(e.declaration) is Semantics
        ]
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
        declared: dict[str, list[FeatureRef]] = {role: [] for role in FINEST_TEXELS}
        unbuilt: set[str] = set()
        for model, keys in zip(self._own.values(), declarations, strict=True):
            declared["highlight"] += declared_matches(model, keys.terms("highlight"))
            declared["hide"] += declared_matches(model, keys.hidden_terms())
            unbuilt |= keys.unbuilt()
        for name in self._unbuilt - unbuilt:
            del self.engine.rule_changes[name]
        self.engine.rule_changes |= {name: {"enabled": False} for name in unbuilt}
        self._stale |= {role for role in declared if declared[role] != self._declared[role]}
        self._declarations, self._declared, self._unbuilt = declarations, declared, unbuilt

    def _map(self, role: str) -> "SelectionMap":
        # Imported late, since its kernels are of no use without a selection.
        from farfield.render.semantics.contour_maps import SelectionMap

        if role not in self._maps:
            self._maps[role] = SelectionMap(self.engine, FINEST_TEXELS[role])
        return self._maps[role]

    def _update_hidden(self) -> None:
        from farfield.render.semantics.volumes import MarkedFeatures

        self._hidden = masks_of([*self._declared["hide"], *self._found["hide"]])
        if not self._hidden:
            self._map("hide").clear()
            return
        shown = {each.name: each.declaration.shows for each in self.engine.passes}
        chosen = MarkedFeatures(self._hidden, self.engine.scene, self._drawn_layers())
        volume, cut = chosen.hidden(over_points="scan" in shown.values())
        self._map("hide").show(volume, chosen.boxes(), cut)
        flags = np.bitwise_or.reduce(chosen.features["flags"][chosen.rows])
        # Bare terrain is the ground to leave, and trees go only with the land that they stand on.
        exempt = {"ground": not flags & OPENS, "plants": not flags & AREA, "marks": True}
        new = {name for keys in self._declarations for name in keys.replace}
        new -= {address.model.mesh for address in self._hidden}
        self._exempt = frozenset(new | {name for name, what in shown.items() if exempt.get(what)})

    def _update_highlight(self, role: str) -> None:
        from farfield.render.semantics.volumes import MarkedFeatures

        hidden = self._hidden
        found = [
            match
            for match in (*self._declared[role], *self._found[role])
            if not (match.address in hidden and hidden[match.address][match.row])
        ]
        if not found:
            self._map(role).clear()
            return
        chosen = MarkedFeatures(masks_of(found), self.engine.scene, self._drawn_layers())
        whole = masks_of(match for match in found if match.face == WHOLE)
        whole = {a: rows & ~hidden[a] if a in hidden else rows for a, rows in whole.items()}
        volume = chosen.highlighted(whole, [match for match in found if match.face != WHOLE])
        only_areas = bool((chosen.features["flags"][chosen.rows] & AREA).all())
        self._map(role).show(volume, chosen.boxes(), only_areas=only_areas)

    def _update_pass(self, render_pass: SemanticsPass) -> None:
        maps = self._maps
        lit = (maps[role].as_highlight(tint) for role, tint in TINTS.items() if role in maps)
        render_pass.tinted = list(filter(None, lit))
        if "hide" in maps:
            render_pass.hidden, render_pass.caps = maps["hide"].as_clip_volume(self._exempt)
        render_pass.boxes = np.concatenate([each.boxes for each in maps.values()])
        self.engine.touch()


def _feature_index(scene: Scene, models: Sequence[InteractionModel]) -> "FeatureIndex":
    from farfield.render.semantics.feature_index import FeatureIndex

    return FeatureIndex(scene, models)


def _features(found: Iterable[FeatureRef], limit: int | None) -> list[Feature]:
    return [feature_of(match) for match in islice(found, limit)]
