"""What an analysis looks at: a scene, with some layers and without some features."""

import os
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, Self

from farfield.aliases import Json, PathLike
from farfield.catalog.model import Representation
from farfield.catalog.problems import advice, dotted, quoted
from farfield.catalog.recipes import with_looks
from farfield.catalog.scene import Scene, open_scene
from farfield.catalog.semantics.model import Semantics
from farfield.errors import UsageError

if TYPE_CHECKING:
    from farfield.render.semantics.features import Selection


class Subject:
    """It travels to a cluster's workers as the scene's location."""

    def __init__(
        self,
        scene: Scene | PathLike,
        layers: str | Iterable[str] | None = None,
        hide: "Selection" = None,
        look: Mapping[str, Any] | None = None,
        on: str | None = None,
        memory: int | str = "1G",
        device: int | str | None = None,
    ) -> None:
        if not isinstance(scene, Scene | str | os.PathLike):
            raise UsageError(
                f"{scene!r} is no scene: `farfield.open` or `farfield.build` gives one"
            )
        self.scene = scene if isinstance(scene, Scene) else open_scene(scene)
        self.look = dict(look or {})
        self.hide = terms_in(self.scene, hide, self._unbuilt_models())
        self.on, self.memory, self.device = on, memory, device
        listed = layers.split(",") if isinstance(layers, str) else layers
        self._asked = None if listed is None else [name.strip() for name in listed if name.strip()]
        declared = self.declarations
        for name in [*(self._asked or ()), *([on] if on else ())]:
            if name not in declared:
                raise UsageError(f"no layer {quoted(name)}; {advice(name, declared)}")
        if not self.layers:
            raise UsageError(f"{self.scene.location}: none of the layers has a surface to analyse")
        if on and not self._is_solid(on):
            raise UsageError(f"the layer {quoted(on)} has no surface of its own to analyse on")

    @property
    def declarations(self) -> Mapping[str, Representation]:
        """With the looks applied."""
        manifest = self.scene.manifest
        built = {name: entry.declaration for name, entry in manifest.representations.items()}
        changed, _, findings = with_looks(built, manifest.declaration.layout, self.look)
        for where, message in findings:
            raise UsageError(f"{dotted(where)}: {message}")
        for name, new in changed.items():
            for key in type(new).model_fields.keys() - new.look_keys():
                if getattr(new, key) != getattr(built[name], key):
                    raise UsageError(f"{name}.{key} is built in: change it in the declaration")
        return changed

    @property
    def layers(self) -> tuple[str, ...]:
        """Those in use that have true geometry."""
        unbuilt = {name for each in self._semantics().values() for name in each.unbuilt()}
        asked = self.scene.manifest.representations if self._asked is None else self._asked
        return tuple(name for name in asked if self._is_solid(name) and name not in unbuilt)

    @property
    def hides(self) -> bool:
        """Whether any features are left out, by `hide` or by the declaration."""
        return bool(self.hide) or any(each.hidden_terms() for each in self._semantics().values())

    def keywords(self) -> dict[str, Any]:
        """For a `Renderer` of it."""
        chosen = {"layers": self.layers, "hide": self.hide or None, "look": self.look}
        return {**chosen, "memory": self.memory, "device": self.device}

    def parameters(self) -> Json:
        """For a file's metadata."""
        optional = {"on": self.on, "hide": self.hide, "set": self.look}
        given = {key: value for key, value in optional.items() if value}
        return {"scene": self.scene.path.name, "layers": list(self.layers), **given}

    def before(self) -> Self:
        """With the features of `hide` still there, and no `replace` carried out."""
        plans = {f"{name}.plan": "before" for name in self.plans("after")}
        if not (plans or self.hide):
            raise UsageError(
                "there is nothing to compare: hide features, or declare a plan with `replace`"
            )
        earlier = copy(self)
        earlier.hide, earlier.look = [], self.look | plans
        return earlier

    def plans(self, state: str) -> list[str]:
        """The `semantics` whose `replace` is in this state."""
        return [n for n, each in self._semantics().items() if each.replace and each.plan == state]

    def _semantics(self) -> dict[str, Semantics]:
        declared = self.declarations.items()
        return {name: each for name, each in declared if isinstance(each, Semantics)}

    def _unbuilt_models(self) -> list[str]:
        """The `semantics` of a plan that is not carried out."""
        models = self._semantics()
        unbuilt = {name for each in models.values() for name in each.unbuilt()}
        return [name for name, each in models.items() if each.mesh in unbuilt]

    def _is_solid(self, name: str) -> bool:
        entry = self.scene.manifest.representations[name]
        return bool(entry.bounds) and is_geometry(entry.declaration)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> Json:
        return vars(self) | {"scene": self.scene.location}

    def __setstate__(self, state: Json) -> None:
        vars(self).update(state, scene=open_scene(state["scene"]))


def is_geometry(declaration: Representation) -> bool:
    """Whether a layer has surfaces of its own, and is no stand-in, drape or mark."""
    real = declaration.shows not in ("stand-ins", "marks") and not declaration.stands_in_for()
    return declaration.drawn and real and not declaration.drapes


def terms_in(scene: Scene, selection: Any, absent: Collection[str] = ()) -> list[str]:
    """Ids and filters, from one or many of them or of `Feature`s or shapes.

    A shape finds nothing in the `absent` models.
    """
    if selection is None:
        return []
    if isinstance(selection, str | int):
        return [str(selection)]
    if hasattr(selection, "geom_type"):
        from farfield.render.semantics.feature_list import find

        return [each.id for each in find(scene, selection) if each.layer not in absent]
    if hasattr(selection, "id"):
        return [str(selection.id)]
    return [term for each in selection for term in terms_in(scene, each, absent)]
