"""The interactive viewer. Importing it opens no window and loads no driver."""

from typing import TYPE_CHECKING, Any

from farfield.errors import DeviceError

if TYPE_CHECKING:
    from farfield.catalog.scene import Scene
    from farfield.lod.camera import Camera


def view(scene: "Scene", camera: "Camera | None" = None, **keywords: Any) -> None:
    """Show a scene in a window until that is closed. The keywords are those of `Renderer`."""
    require_display()
    from farfield.viewer.loop import Viewer
    from farfield.viewer.options import ViewerOptions

    with Viewer(scene, ViewerOptions.of(scene, **keywords), camera) as viewer:
        viewer.run()


def require_display() -> None:
    from farfield.diagnosis import has_display

    if not has_display():
        raise DeviceError(
            "there is no display to open a window on (DISPLAY and WAYLAND_DISPLAY are unset); "
            "`farfield render` and `farfield fly` draw without one"
        )
