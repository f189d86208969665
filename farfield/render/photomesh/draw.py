"""Draws the nodes of a textured mesh, each with its skirts."""

from collections.abc import Collection

import numpy as np

from farfield.catalog.photomesh import payload
from farfield.catalog.photomesh.model import PhotoMesh
from farfield.catalog.photomesh.payload import ATLAS_SIDE, ATLAS_SLOT, GEOMETRY_SLOT
from farfield.lod.records import Rules
from farfield.render.canvas import Canvas, Drawing, SelectedNodes, Sources
from farfield.render.photographs import caster_boxes, own_light_parameters
from farfield.render.pools import BufferPool, TexturePool
from farfield.render.render_pass import Pass

STRIDE = payload.VERTEX.itemsize
RECORD = np.dtype(
    [
        ("origin", "<f4", 3),
        ("step", "<f4"),
        ("error", "<f4"),
        ("axis_unit", "<f4"),
        ("layer", "<f4", 2),
        ("first_face", "<u4"),  # in words
        ("first_chart", "<u4", 3),  # in pairs of words
    ]
)


class PhotoMeshPass(Pass[PhotoMesh]):
    pools = (
        BufferPool(payload.GEOMETRY, granule=8 * STRIDE),
        TexturePool(payload.ATLAS, "BC1_RGBA_SRGB_BLOCK", (ATLAS_SIDE, ATLAS_SIDE)),
    )

    def rules(self) -> Rules:
        return Rules(depth_slots=1 << GEOMETRY_SLOT, fade=self.level_fade)

    def show_with(self, layers: Collection[str]) -> None:
        self._boxes = caster_boxes(self.scene, self.name, layers)

    def drawings(self) -> list[Drawing]:
        source, relit = "photomesh/photomesh", int(self.declaration.relight)
        return [
            Drawing(source, source, surface_constants=(relit,), two_sided=True, by_vertex=False)
        ]

    def draw(self, canvas: Canvas, chosen: SelectedNodes) -> None:
        if not len(chosen := chosen.having(GEOMETRY_SLOT)):
            return
        nodes, start = chosen.nodes, chosen.places(GEOMETRY_SLOT)
        vertices, charts, triangles, _ = chosen.parts(GEOMETRY_SLOT)["shape"].astype(np.int64).T
        first_chart = start + STRIDE * vertices
        first_face = first_chart + payload.CHART.itemsize * charts
        records = np.zeros(len(chosen), RECORD)
        records["origin"], records["step"] = chosen.origins, nodes["scale"][:, 0]
        records["error"], records["axis_unit"] = (
            nodes["error"],
            nodes["extra"][:, payload.AXIS_UNIT],
        )
        records["layer"][:, 0] = chosen.places(ATLAS_SLOT) * chosen.has(ATLAS_SLOT)
        records["first_face"], records["first_chart"][:, 0] = first_face // 4, first_chart // 8
        pool = self.stores[payload.GEOMETRY]
        looks = own_light_parameters(self._boxes, canvas.view.eye, self.declaration.shade)
        canvas.draw(
            self.drawings()[0],
            Sources(pool, STRIDE, pool, 16, parameters=looks),
            chosen,
            records,
            count=triangles,
            first=first_face // 2 + 2 * triangles,
            vertex=start // STRIDE,
        )
