"""The registry of representation kinds: Farfield's own, and those of installed plug-ins.

A plug-in names a `Kind` in the entry-point group `farfield.kinds`. That interface is provisional.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any

from farfield.catalog.model import Representation
from farfield.lazy import Lazy

if TYPE_CHECKING:
    from pathlib import Path

    from farfield.aliases import Floats, Ints, Rows, Vector
    from farfield.catalog.cover import Cover
    from farfield.catalog.heights import NodeSampler
    from farfield.catalog.nodes import PartDecoder
    from farfield.catalog.problems import Finding
    from farfield.catalog.scene import Scene
    from farfield.catalog.traversal import Node, StoredTree
    from farfield.demo.landscape import Landscape
    from farfield.exporters.content import NodeReader
    from farfield.exporters.job import ExportJob
    from farfield.exporters.omissions import Omissions
    from farfield.exporters.web.layer import WebLayer
    from farfield.processing.checks import Preflight
    from farfield.processing.stage import Stage, StageResult
    from farfield.render.render_pass import Pass
    from farfield.render.semantics.features import Feature
    from farfield.render.semantics.pixel_search import FeatureSource, MarkSource
    from farfield.sources.recognition.draft import Draft

log = logging.getLogger("farfield")

ENTRY_POINT_GROUP = "farfield.kinds"


@dataclass(frozen=True, kw_only=True)
class Kind:
    """Where the parts of one kind are. Each is imported only by the commands that need it."""

    name: str
    """The value of the `kind` key."""
    model: Lazy[type[Representation]]
    """Its keys in a declaration."""
    stage: Lazy[Callable[[Stage[Any]], StageResult]]
    """Builds its shards."""
    version: int
    """Raise it whenever the stage's output changes. Its shards are then built again."""
    decode: Lazy[PartDecoder]
    """Turns a stored part into what its pool holds."""
    render_pass: Lazy[type[Pass[Any]]]
    """Draws it."""
    init_rule: Lazy[Callable[[Draft], None]] | None = None
    """Adds it to the declaration that `init` writes. Rules run in the registry's order."""
    demo: Lazy[Callable[[Path, Landscape], str]] | None = None
    """Writes its sample files for `demo`, and returns its part of the declaration."""
    export_reader: Lazy[Callable[[StoredTree], NodeReader]] | None = None
    """Gives its nodes as triangles or points, for the formats that hold any geometry."""
    export_formats: tuple[str, ...] = ()
    """The formats that are made for this kind."""
    web_layer: Lazy[Callable[[ExportJob, str, Path], WebLayer]] | None = None
    """Tells the web page how it looks, and writes what that needs into a folder."""
    export_omissions: Lazy[Callable[[Scene, str], Omissions]] | None = None
    """What it keeps out of the exports of other layers."""
    exported_looks: tuple[str, ...] = ()
    """Its `Look` keys that exports follow. They name any other that is set."""
    built_up_share: Lazy[Callable[[Rows], Floats]] | None = None
    """For each node, the share of the ground that is under roofs. Terrain is paved there."""
    ground_height: Lazy[Callable[[Scene, str], Callable[[Vector], float]]] | None = None
    """For a layer that is ground: its height under a point, or minus infinity beside it."""
    cover: Lazy[Callable[[Scene, str], Cover]] | None = None
    """The ground that it covers. Terrain gives way there, if its keys `displace_terrain`."""
    triangles: Lazy[Callable[[StoredTree, Node], tuple[Floats, Ints]]] | None = None
    """A node's positions in the scene and its triangles, for heights, sunlight and sections."""
    height_sampler: Lazy[Callable[[StoredTree, Any], NodeSampler]] | None = None
    """Finds heights in nodes that have no `triangles`. It is given the layer's looks."""
    feature_at: Lazy[Callable[[Scene, str, Floats], Feature | None]] | None = None
    """Picks the object of a layer at a point, where the interaction model has none."""
    feature_near: Lazy[Callable[[Scene, str, Floats, float], Feature | None]] | None = None
    """Likewise for objects that have no extent. It is told how far off the point may be."""
    feature_source: Lazy[Callable[[Scene, str], FeatureSource]] | None = None
    """Finds those of `feature_at` in a whole picture, for `Frame.feature`."""
    mark_source: Lazy[Callable[[Scene, str], MarkSource]] | None = None
    """Likewise, for what its pass's `picker` finds."""
    value_at: Lazy[Callable[[Scene, str, Floats], float | None]] | None = None
    """The value that a layer has at a point, for `Pick.values`."""
    check_sources: Lazy[Callable[[Preflight[Any]], Iterable[Finding]]] | None = None
    """Finds in its sources, before any build, what its stage or its pass would refuse."""
    check_built: Lazy[Callable[[Scene, str], Iterable[Finding]]] | None = None
    """Finds in a catalog what its pass would refuse."""


_MESH_VERSION = 10

BUILT_IN = (
    Kind(
        name="terrain",
        model=Lazy("farfield.catalog.terrain.model:Terrain"),
        stage=Lazy("farfield.processing.terrain.stage:build"),
        check_sources=Lazy("farfield.processing.terrain.checks:check_sources"),
        version=5,
        decode=Lazy("farfield.catalog.terrain.payload:decode"),
        render_pass=Lazy("farfield.render.terrain.draw:TerrainPass"),
        init_rule=Lazy("farfield.processing.terrain.init_rules:propose"),
        demo=Lazy("farfield.demo.terrain:write"),
        export_reader=Lazy("farfield.exporters.terrain:TerrainReader"),
        export_formats=("quantized-mesh",),
        triangles=Lazy("farfield.catalog.terrain.triangles:in_scene"),
        ground_height=Lazy("farfield.render.terrain.heights:TerrainHeight"),
        web_layer=Lazy("farfield.exporters.web.terrain:web_layer"),
    ),
    Kind(
        name="mesh",
        model=Lazy("farfield.catalog.mesh.model:Mesh"),
        stage=Lazy("farfield.processing.mesh.stage:build"),
        check_sources=Lazy("farfield.processing.mesh.checks:check_sources"),
        version=_MESH_VERSION,
        decode=Lazy("farfield.catalog.mesh.payload:decode"),
        render_pass=Lazy("farfield.render.mesh.draw:MeshPass"),
        built_up_share=Lazy("farfield.render.mesh.built_up:built_up_share"),
        init_rule=Lazy("farfield.processing.mesh.init_rules:propose"),
        demo=Lazy("farfield.demo.mesh:write"),
        export_reader=Lazy("farfield.exporters.mesh:BuildingsReader"),
        triangles=Lazy("farfield.catalog.mesh.triangles:in_scene"),
        web_layer=Lazy("farfield.exporters.web.mesh:web_layer"),
    ),
    Kind(
        name="photomesh",
        model=Lazy("farfield.catalog.photomesh.model:PhotoMesh"),
        stage=Lazy("farfield.processing.photomesh.stage:build"),
        version=2,
        decode=Lazy("farfield.catalog.photomesh.payload:decode"),
        render_pass=Lazy("farfield.render.photomesh.draw:PhotoMeshPass"),
        init_rule=Lazy("farfield.processing.photomesh.init_rules:propose"),
        export_reader=Lazy("farfield.exporters.photomesh:PhotoMeshReader"),
        triangles=Lazy("farfield.catalog.photomesh.triangles:in_scene"),
        exported_looks=("replace_terrain",),
        cover=Lazy("farfield.catalog.photomesh.footprint:cover"),
        ground_height=Lazy("farfield.catalog.photomesh.heights:PhotoMeshHeight"),
        web_layer=Lazy("farfield.exporters.web.photomesh:web_layer"),
    ),
    Kind(
        name="lightfield",
        model=Lazy("farfield.catalog.lightfield.model:LightField"),
        stage=Lazy("farfield.processing.lightfield.stage:build"),
        version=9,
        decode=Lazy("farfield.catalog.lightfield.payload:decode"),
        render_pass=Lazy("farfield.render.lightfield:LightFieldPass"),
        init_rule=Lazy("farfield.processing.lightfield.init_rules:propose"),
        demo=Lazy("farfield.demo.lightfield:write"),
    ),
    Kind(
        name="relief",
        model=Lazy("farfield.catalog.relief.model:Relief"),
        stage=Lazy("farfield.processing.relief.stage:build"),
        version=4,
        decode=Lazy("farfield.catalog.relief.payload:decode"),
        render_pass=Lazy("farfield.render.relief:ReliefPass"),
    ),
    Kind(
        name="voxels",
        model=Lazy("farfield.catalog.voxels.model:Voxels"),
        stage=Lazy("farfield.processing.voxels.stage:build"),
        version=7,
        decode=Lazy("farfield.catalog.voxels.payload:decode"),
        render_pass=Lazy("farfield.render.voxels:VoxelsPass"),
    ),
    Kind(
        name="points",
        model=Lazy("farfield.catalog.points.model:Points"),
        stage=Lazy("farfield.processing.points.stage:build"),
        check_sources=Lazy("farfield.processing.points.checks:check_sources"),
        version=4,
        decode=Lazy("farfield.catalog.points.payload:decode"),
        render_pass=Lazy("farfield.render.points.draw:PointsPass"),
        feature_near=Lazy("farfield.render.points.picking:feature_near"),
        init_rule=Lazy("farfield.processing.points.init_rules:propose"),
        demo=Lazy("farfield.demo.points:write"),
        export_reader=Lazy("farfield.exporters.points:PointsReader"),
        exported_looks=("classes", "hide_classes"),
        height_sampler=Lazy("farfield.catalog.points.heights:PointSampler"),
        web_layer=Lazy("farfield.exporters.web.points:web_layer"),
    ),
    Kind(
        name="vegetation",
        model=Lazy("farfield.catalog.vegetation.model:Vegetation"),
        stage=Lazy("farfield.processing.vegetation.stage:build"),
        check_sources=Lazy("farfield.processing.vegetation.checks:check_sources"),
        version=18,
        decode=Lazy("farfield.catalog.vegetation.payload:decode"),
        render_pass=Lazy("farfield.render.vegetation.draw:VegetationPass"),
        feature_at=Lazy("farfield.render.vegetation.picking:feature_at"),
        feature_source=Lazy("farfield.render.vegetation.pixel_search:RegisterSource"),
        init_rule=Lazy("farfield.processing.vegetation.init_rules:propose"),
        demo=Lazy("farfield.demo.vegetation:write"),
        height_sampler=Lazy("farfield.catalog.vegetation.heights:PlantSampler"),
    ),
    Kind(
        name="reconstruction",
        model=Lazy("farfield.catalog.reconstruction:Reconstruction"),
        stage=Lazy("farfield.processing.reconstruction.stage:build"),
        check_sources=Lazy("farfield.processing.reconstruction.checks:check_sources"),
        version=100 * _MESH_VERSION + 2,  # Its last steps are the mesh's.
        decode=Lazy("farfield.catalog.mesh.payload:decode"),
        render_pass=Lazy("farfield.render.mesh.draw:MeshPass"),
        built_up_share=Lazy("farfield.render.mesh.built_up:built_up_share"),
        init_rule=Lazy("farfield.processing.reconstruction.init_rules:propose"),
        demo=Lazy("farfield.demo.reconstruction:write"),
        export_reader=Lazy("farfield.exporters.mesh:BuildingsReader"),
        triangles=Lazy("farfield.catalog.mesh.triangles:in_scene"),
        export_formats=("cityjson",),
        web_layer=Lazy("farfield.exporters.web.mesh:web_layer"),
    ),
    Kind(
        name="overlay",
        model=Lazy("farfield.catalog.overlay.model:Overlay"),
        stage=Lazy("farfield.processing.overlay.stage:build"),
        check_sources=Lazy("farfield.processing.overlay.checks:check_sources"),
        check_built=Lazy("farfield.processing.overlay.checks:check_built"),
        version=1,
        decode=Lazy("farfield.catalog.overlay.payload:decode"),
        render_pass=Lazy("farfield.render.overlay:OverlayPass"),
        init_rule=Lazy("farfield.processing.overlay.init_rules:propose"),
        value_at=Lazy("farfield.catalog.overlay.values:value_at"),
        export_formats=("web",),
        web_layer=Lazy("farfield.exporters.web.overlay:web_layer"),
    ),
    Kind(
        name="semantics",
        model=Lazy("farfield.catalog.semantics.model:Semantics"),
        stage=Lazy("farfield.processing.semantics.stage:build"),
        check_sources=Lazy("farfield.processing.semantics.checks:check_sources"),
        version=4,
        decode=Lazy("farfield.catalog.semantics.payload:decode"),
        render_pass=Lazy("farfield.render.semantics.draw:SemanticsPass"),
        init_rule=Lazy("farfield.processing.semantics.init_rules:propose"),
        demo=Lazy("farfield.demo.semantics:write"),
        check_built=Lazy("farfield.catalog.semantics.queries:check_terms"),
        export_omissions=Lazy("farfield.exporters.semantics:HiddenFeatures"),
        exported_looks=("hide", "plan"),
    ),
    Kind(
        name="vectors",
        model=Lazy("farfield.catalog.vectors.model:Vectors"),
        stage=Lazy("farfield.processing.vectors.stage:build"),
        check_sources=Lazy("farfield.processing.vectors.checks:check_sources"),
        version=3,
        decode=Lazy("farfield.catalog.vectors.payload:decode"),
        render_pass=Lazy("farfield.render.vectors.draw:VectorsPass"),
        mark_source=Lazy("farfield.render.vectors.pixel_search:VectorSource"),
        check_built=Lazy("farfield.catalog.vectors.style:check_built"),
        init_rule=Lazy("farfield.processing.vectors.init_rules:propose"),
        export_formats=("web",),
        web_layer=Lazy("farfield.exporters.web.vectors:web_layer"),
    ),
)


@cache
def registry() -> Mapping[str, Kind]:
    """Every kind by name. A broken plug-in is left out, with a warning."""
    kinds = {kind.name: kind for kind in BUILT_IN}
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        try:
            kind = entry.load()
            if not isinstance(kind, Kind):
                raise TypeError("it is not a farfield.kinds.Kind")
            if kind.name in kinds:
                raise ValueError(f"the kind {kind.name!r} exists already")
            if kind.model.load().model_fields["kind"].default != kind.name:
                raise ValueError(f"its model's `kind` must default to {kind.name!r}")
        except Exception as error:
            log.warning("the plug-in %s is left out: %s", entry.value, error)
        else:
            kinds[kind.name] = kind
    return kinds


def is_ground(layer: Representation) -> bool:
    """Whether all under it is soil, as under a terrain or a photomesh."""
    return bool(kind_of(layer).ground_height)


def kind_of(representation: Representation) -> Kind:
    return registry()[representation.kind]
