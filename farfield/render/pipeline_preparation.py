"""Makes all the pipelines that any view may need as things are set, so that no frame waits."""

from typing import TYPE_CHECKING

from farfield.lod.camera import View
from farfield.render.base import ERASE, RESTORE, SECTION, SIDES
from farfield.render.canvas import NO_LAYER, Material
from farfield.render.drapes import draping, prepare_drapes
from farfield.render.impostors.backdrop import Backdrop
from farfield.render.impostors.draw import Impostors
from farfield.render.layouts import Job
from farfield.render.occlusion_culling import OcclusionCulling
from farfield.render.sea import SEA
from farfield.render.shading import shade
from farfield.vk.commands import Commands

if TYPE_CHECKING:
    from farfield.render.compositor import Compositor


class PipelinePreparation:
    """It keeps no compositor: that cycle would hold a dropped renderer's memory."""

    def __init__(self, culling: OcclusionCulling, impostors: Impostors | Backdrop | None) -> None:
        self._culling, self._impostors = culling, impostors
        self._prepared_for: object = None
        self._prepared_at = -1

    def prepare(self, commands: Commands, compositor: "Compositor", view: View) -> None:
        engine = compositor.engine
        if self._prepared_at == engine.revision:
            return
        self._prepared_at = engine.revision
        drawings = [(each, own, rules.casts_shadows) for each, own, rules in engine.drawings()]
        drawings += [(SEA, engine.no_textures, False)] * (engine.settings.sea_level is not None)
        drawings += [(SECTION, engine.no_textures, True)] * bool(engine.settings.clip)
        if self._impostors:
            drawings.append((self._impostors.drawing, engine.no_textures, False))
        drapes = [list(each.drape_kernels()) for _, each, _ in draping(engine)]
        solid = any(each[0] == SIDES for each in drawings)
        steps = [compositor.main.background.kernel, *(ERASE, RESTORE) * solid]
        state = [each[0] for each in drawings], drapes, steps, engine.switches
        if state == self._prepared_for:
            return
        self._prepared_for = state
        compositor.begin(commands, view, 1.0, compositor.main.supersample)
        context, pages = engine.context(commands, engine.arena), compositor.lighting.pages
        for drawing, own, casts in drawings:
            engine.rasteriser.prepare(
                context, drawing, own, shadows=casts and drawing != SIDES and pages is not None
            )
        materials = [Material(each.shading, Job(), own, NO_LAYER) for each, own, _ in drawings]
        shade(commands, compositor.buffer, pages, materials=materials)
        prepare_drapes(commands, compositor.buffer)
        for kernel in filter(None, steps):
            compositor.buffer.run(commands, kernel, Job(), groups=(0, 0, 0))
        self._culling.prepare(commands)
        if self._impostors:
            self._impostors.prepare(commands, materials)
        if compositor.sprite:
            compositor.sprite.prepare(commands)
        commands.restart()  # uploads count on the barriers that this has recorded
