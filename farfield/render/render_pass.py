"""The base class of each kind's pass. `terrain/draw.py` is an example."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Row
from farfield.catalog.anchors import Anchors
from farfield.catalog.ground import GroundProbe
from farfield.catalog.legend import Legend
from farfield.catalog.manifest import ManifestEntry
from farfield.catalog.model import Representation
from farfield.catalog.scene import Scene
from farfield.kinds import kind_of
from farfield.lod.camera import View
from farfield.lod.records import Rules
from farfield.render.canvas import Canvas, Drawing, SelectedNodes
from farfield.render.clip_volume import ClipVolume
from farfield.render.highlights import Highlight
from farfield.render.pools import PoolSpec
from farfield.render.settings import Settings
from farfield.vk.device import Device
from farfield.vk.pipelines import Kernel, Texture

if TYPE_CHECKING:
    from farfield.render.drapes import Draper
    from farfield.render.semantics.features import MarkPicker

Declared = TypeVar("Declared", bound=Representation)


class Pass(Generic[Declared]):
    """Draws one representation."""

    pools: Sequence[PoolSpec] = ()
    """Set 1 has its texture pools in this order, then `resources`."""

    weight = 1.0
    """How much of the budget its pools get, compared with other layers' that can use as much."""

    order = 0
    """Passes draw from the lowest up: cheap, solid occluders should come first."""

    has_normals = True
    """If not, `Frame.normal` is estimated from the depth wherever its surfaces face straight up."""

    follows_sun = False
    """Whether it reads `Canvas.sun`, and so must draw again when that moves."""

    arena_bytes = 0
    """What it keeps in the arena for a view, beyond some hundred bytes for each node."""

    def __init__(self, name: str, scene: Scene, device: Device) -> None:
        """Buffers and images made here count against the budget. See `vk.uploads`."""
        self.name, self.scene, self.device = name, scene, device
        self.entry: ManifestEntry = scene.manifest.representations[name]
        declaration: Any = self.entry.declaration
        self.declaration: Declared = declaration
        """Its `Look` keys can change between frames."""
        self.settings = Settings()
        self.layout = scene.manifest.declaration.layout
        self.resources: list[Texture] = []
        self.stores: dict[str, Any] = {}
        """Each pool's `Buffer`, `Image` or array, by name. Filled before the first frame."""
        self.revision = 0
        """Raise it when what it draws changes by itself, so that shadows are redrawn."""

    def decode(self, part: Row, data: bytes) -> Array:
        """On a loader thread. By default the kind's own decoder."""
        return kind_of(self.declaration).decode.load()(part, data)

    @property
    def decoding(self) -> object:
        """The looks that `decode` depends on. When they change, parts are loaded again."""
        return None

    @property
    def level_fade(self) -> tuple[float, float]:
        """For `Rules.fade` of a surface: it fades out before its error reaches the threshold."""
        fades = self.settings.affords("fades", software=self.device.software)
        return (0.8, 1.0) if fades else (1.0, 1.0)

    def check_looks(self, declaration: Declared) -> None:
        """Raise `UsageError` for `Look` keys that do not suit its data. None has changed yet."""

    def spares_ground(self, surface: Kernel) -> bool:
        """Whether the ambient occlusion by one of its drawings leaves other surfaces alone."""
        return self.declaration.shows == "plants"

    def restyle(self, declarations: Mapping[str, Any]) -> None:
        """Every layer's declaration, after a change of `Look` keys."""
        self.declaration = declarations[self.name]

    def rules(self) -> Rules:
        """Asked before a frame, if the settings, a look or a `revision` have changed."""
        return Rules()

    def show_with(self, layers: Collection[str]) -> None:
        """Told after `rules`: the layers that are drawn."""

    def drawings(self) -> Sequence[Drawing]:
        """All that it may draw with as it is set now. Their pipelines are made before a flight."""
        return ()

    def shading_reach(self, view: View) -> int:
        """How many pixels away its shading reads the depth."""
        return 0

    def highlights(self) -> Sequence[Highlight]:
        """Volumes in which every layer is tinted."""
        return ()

    def clip_volume(self) -> ClipVolume | None:
        """What all passes are to leave out. The first pass with one decides."""
        return None

    def exact_boxes(self) -> Floats:
        """Boxes (west, south, east, north) where no stand-in may be drawn."""
        return np.zeros((0, 4))

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        """Called when some node is chosen, and maybe several times for one view."""

    def draw_own(self, canvas: Canvas) -> None:
        """Draw what belongs to no node. Called once for each canvas, those of shadows too."""

    @property
    def drape_order(self) -> float:
        """Layers drape from the lowest up, and else as they are declared."""
        return 0.0

    @property
    def drapes_unlit(self) -> bool:
        """Whether it may drape an unlit colour. A change must show in `drape_kernels` too."""
        return True

    def lies_on(self, other: "Pass[Any]") -> bool:
        """Whether it is draped on another layer. If not, that one hides it."""
        return other.declaration.shows not in ("plants", "marks")

    def drape_kernels(self) -> Sequence[Kernel]:
        """All that `drape` may run as it is set now."""
        return ()

    def drape(self, draper: "Draper", chosen: SelectedNodes) -> None:
        """Colour a filled buffer, with the nodes that `draw` gave to `Canvas.drape`."""

    def picker(self, ground: GroundProbe) -> "MarkPicker | None":
        """For a draping layer: what finds its features, as they are styled now."""
        return None

    def legend(self) -> Legend | None:
        """What its colours mean."""
        return None

    @property
    def has_labels(self) -> bool:
        """Whether `labels` gives any, as it is set now."""
        return False

    def labels(self, view: View) -> Anchors | None:
        """The places that it names, for the view of a whole picture. Not all need be in view."""
        return None

    def outline(self) -> Floats:
        """Of ground: roughly where it ends, as segments in x and y that have it on their left."""
        return np.zeros((0, 2, 2))

    @property
    def has_floor(self) -> bool:
        """Whether `floor` ever gives one."""
        return False

    def floor(self, view: View) -> Floats32 | None:
        """A backdrop under all that is drawn: `floor_middle` and `floor_reach` of the view."""
        return None
