"""The base class of each kind's pass. `terrain/draw.py` is an example."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Json, Row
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
from farfield.vk.pipelines import Texture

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
        self.resources: list[Texture] = []
        self.stores: dict[str, Any] = {}
        """Each pool's `Buffer`, `Image` or array, by name. Filled before the first frame."""
        self.revision = 0
        """Raise it when what it draws changes by itself, so that shadows are redrawn."""

    def decode(self, part: Row, data: bytes) -> Array:
        """On a loader thread. By default the kind's own decoder."""
        return kind_of(self.declaration).decode.load()(part, data)

    @property
    def level_fade(self) -> tuple[float, float]:
        """For `Rules.fade` of a surface: it fades out before its error reaches the threshold."""
        fades = self.settings.affords("fades", software=self.device.software)
        return (0.8, 1.0) if fades else (1.0, 1.0)

    def restyle(self, declarations: Mapping[str, Any]) -> None:
        """Every layer's declaration, after a change of `Look` keys."""
        self.declaration = declarations[self.name]

    def rules(self) -> Rules:
        """Asked before a frame, if the settings, a look or a `revision` have changed."""
        return Rules()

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

    def legend(self) -> Json | None:
        """What its colours mean, for `render.legend`."""
        return None

    @property
    def has_floor(self) -> bool:
        """Whether `floor` ever gives one."""
        return False

    def floor(self, view: View) -> Floats32 | None:
        """A backdrop under all that is drawn: `floor_middle` and `floor_reach` of the view."""
        return None
