"""Numbers a scene's features, and finds the one that a pick would give at every pixel at once."""

from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, chain
from threading import Lock
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Ints32, Mask, Vector
from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.interaction_model import FeatureMasks, InteractionModel
from farfield.catalog.semantics.payload import AREA
from farfield.catalog.semantics.standing import Areas
from farfield.kinds import kind_of
from farfield.lod.camera import View
from farfield.render.pixel_rays import as_vector, rays_of
from farfield.render.semantics.box_grid import BoxGrid, box_grid
from farfield.render.semantics.picking import Picker
from farfield.render.semantics.pixel_search import (
    NO_FEATURE,
    ON_AREA,
    WAY_SHIFT,
    FeatureSource,
    MarkSearch,
    MarkSource,
    PixelSearch,
    in_strips,
    layers_in,
    open_runs,
    runs_by_tile,
)
from farfield.render.semantics.proxy_raster import (
    ProxyTarget,
    boxes_in_reach,
    draw_proxies,
    proxy_target,
)
from farfield.render.semantics.proxy_search import (
    PackedProxies,
    mark_proxies,
    near_triangles,
    proxies_of,
)

CACHED_BYTES = 256 << 20
"""Of one model's proxies, ready to be searched."""
_CACHED_AREAS = 4096
_TILE_CELL = 128.0


class ProxySource:
    """An interaction model as a `FeatureSource`."""

    def __init__(self, model: InteractionModel) -> None:
        self.model = model
        self.hidden: FeatureMasks = {}
        self.addresses, self.boxes, self.counts = model.listing()
        self.wholes = np.arange(sum(self.counts), dtype=np.int32)
        """What each feature is a part of, at the top; known for the tiles that were searched."""
        self.has_parts = self.has_areas = False
        self._starts = np.cumsum([0, *self.counts]).tolist()
        self._cached: OrderedDict[int, tuple[Vector, PackedProxies, Mask]] = OrderedDict()
        self._cached_bytes, self._lock = 0, Lock()
        self._strangers: dict[tuple[object, ...], Floats] = {}

    def ids(self) -> Iterator[str]:
        return (name for address in self.addresses for name, _, _ in address.tile.records())

    def draw(self, first: int, eye: Floats, target: ProxyTarget) -> None:
        """Cast at the solids that a mesh draws. Its features are numbered from `first`."""
        (east, north, up), kept = eye.tolist(), np.empty(0, np.bool_)
        for tile in boxes_in_reach(target, self.boxes - eye):
            (x, y, z), proxies, hidden = self._tile(tile)
            if len(kept) < len(proxies.base):
                kept = np.empty(2 * len(proxies.base), np.bool_)
            solids = proxies.features, proxies.corners, proxies.first_triangle
            origin = x - east, y - north, z - up
            draw_proxies(*solids, hidden, first + self._starts[tile], origin, target, kept)

    def mark(self, tile: int, first: int, eye: Floats, search: PixelSearch, runs: Ints32) -> None:
        origin, proxies, hidden = self._tile(tile)
        mark_proxies(proxies, hidden, first, as_vector(eye - origin), search, runs)

    def strangers(self, area: int, scene: Scene, layers: Collection[str]) -> Floats:
        """The triangles of the buildings that are at an area, but do not stand on it."""
        with self._lock:
            return self._strangers_of(area, scene, layers)

    def _strangers_of(self, area: int, scene: Scene, layers: Collection[str]) -> Floats:
        if (key := (area, *layers)) not in self._strangers:
            tile = bisect_right(self._starts, area) - 1
            outline = self.addresses[tile].tile.outline(area - self._starts[tile])
            found = Areas(scene, [outline]).strangers_in(layers)
            if len(self._strangers) >= _CACHED_AREAS:
                self._strangers.clear()
            self._strangers[key] = (
                np.concatenate([np.zeros((0, 3, 3)), *found]).transpose(1, 2, 0).copy()
            )
        return self._strangers[key]

    def _tile(self, number: int) -> tuple[Vector, PackedProxies, Mask]:
        """Its origin, its solids, and which of them are hidden."""
        with self._lock:
            if number not in self._cached:
                self._cached[number] = self._read(number)
            self._cached.move_to_end(number)
            origin, proxies, none = self._cached[number]
        hidden = self.hidden.get(self.addresses[number]) if self.hidden else None
        return origin, proxies, none if hidden is None else hidden

    def _read(self, number: int) -> tuple[Vector, PackedProxies, Mask]:
        tile, start = self.addresses[number].tile, self._starts[number]
        proxies = proxies_of(tile)
        self._cached_bytes += proxies.nbytes
        while self._cached and self._cached_bytes > CACHED_BYTES:
            self._cached_bytes -= self._cached.popitem(last=False)[1][1].nbytes
        self.has_areas |= bool((tile.features["flags"] & AREA).any())
        for row in np.flatnonzero(tile.features["parent"] >= 0).tolist():  # parents come first
            self.wholes[start + row] = self.wholes[start + tile.features["parent"][row]]
            self.has_parts = True
        return as_vector(tile.origin), proxies, np.zeros(self.counts[number], np.bool_)


class _Numbered:
    def __init__(self, source: FeatureSource) -> None:
        self.source, self.starts = source, np.cumsum([0, *source.counts]).tolist()
        self.count: int = self.starts[-1]

    @cached_property
    def ids(self) -> list[str]:
        return list(self.source.ids())

    @cached_property
    def _grid(self) -> BoxGrid:
        return box_grid(self.source.boxes[:, 0], self.source.boxes[:, 1], _TILE_CELL)

    def mark(
        self, first: int, eye: Floats, search: PixelSearch, runs: tuple[Ints32, Floats]
    ) -> None:
        for tile, own in runs_by_tile(*runs, self._grid, self.source.boxes):
            self.source.mark(tile, first + self.starts[tile], eye, search, own)


class _Searched(NamedTuple):
    first: int
    numbered: _Numbered
    takes: Mask


class FeatureIndex:
    """The numbers follow the scene's layers, whichever are in use.

    Marks come after all others, and only another catalog's features after them.
    """

    def __init__(self, scene: Scene, models: Sequence[InteractionModel]) -> None:
        self._scene, own = scene, {model.name: model for model in models}
        self._own: dict[InteractionModel | str, _Numbered] = {}
        self._foreign: dict[InteractionModel | str, _Numbered] = {}
        self._marks: dict[str, MarkSource] = {}
        for name, entry in scene.manifest.representations.items():
            if marks := kind_of(entry.declaration).mark_source:
                self._marks[name] = marks.load()(scene, name)
            elif name in own:
                self._own[own[name]] = _Numbered(ProxySource(own[name]))
            elif hook := kind_of(entry.declaration).feature_source:
                self._own[name] = _Numbered(hook.load()(scene, name))

    def ids(self, picker: Picker) -> list[str]:
        lists = [each.ids for each in self._all(picker).values()]
        lists.insert(len(self._own), self._mark_ids)
        return list(chain.from_iterable(lists))

    def find(
        self,
        picker: Picker,
        view: View,
        depth: Floats32,
        layer: Array,
        ground: Callable[[slice], Floats32],
    ) -> Ints32:
        """`ground` gives the terrain's own depth in some rows. It is asked where stand-ins are."""
        used, first = [], 0
        for number, (key, each) in enumerate(self._all(picker).items()):
            if number == len(self._own):
                first += sum(source.count for source in self._marks.values())
            if each.count and key in (picker.layers if isinstance(key, str) else picker.models):
                used.append(_Searched(first, each, self._takers(key, picker)))
            if isinstance(each.source, ProxySource):
                each.source.hidden = picker.hidden
            first += each.count
        found, terrain = np.full(depth.shape, NO_FEATURE, np.int32), None
        if picker.far_field and picker.models:
            stand_ins = np.flatnonzero(self._showing("stand-ins")).tolist()
            rows = np.flatnonzero(np.any([(layer == n).any(axis=1) for n in stand_ins], axis=0))
            if len(rows):
                terrain, band = np.zeros_like(depth), slice(int(rows[0]), int(rows[-1]) + 1)
                terrain[band] = ground(band)

        def search_strip(rows: slice) -> None:
            present = layers_in(layer[rows], len(used[0].takes))
            if not (here := [each for each in used if each.takes[present].any()]):
                return
            strip = view.cropped(0, rows.start, view.size[0], rows.stop - rows.start)
            search = PixelSearch(
                depth=depth[rows],
                rays=rays_of(strip),
                error=float(picker.error),
                far_field=picker.far_field,
                found=found[rows],
                rank=np.zeros(found[rows].shape, np.int64),
                refused=np.zeros((0, 0), np.int64),
                layer=layer[rows],
                takes=np.zeros(0, np.bool_),
            )
            if meshes := [each for each in _proxies(here) if each[1].model.mesh]:
                takes = np.any([self._takers(each.model, picker) for _, each in meshes], axis=0)
                below = None if terrain is None else terrain[rows]
                target = proxy_target(strip, search._replace(takes=takes), below)
                for first, source in meshes:
                    unseen = source.model.mesh not in picker.layers
                    source.draw(first, view.eye, target._replace(two_sided=unseen))
            self._search(here, picker, view.eye, search)

        if used:
            in_strips(search_strip, view.size)
        for first, source in _proxies(used):
            if source.has_parts:
                own = (found >= first) & (found < first + len(source.wholes))
                found[own] = first + source.wholes[found[own] - first]
        if picker.marks:
            self._find_marks(picker, view, depth, layer, found)
        return found

    def _find_marks(
        self, picker: Picker, view: View, depth: Floats32, layer: Array, found: Ints32
    ) -> None:
        counts = (source.count for source in self._marks.values())
        start = sum(each.count for each in self._own.values())
        firsts = dict(zip(self._marks, accumulate(counts, initial=start), strict=False))

        def search_strip(rows: slice) -> None:
            rays = rays_of(view.cropped(0, rows.start, view.size[0], rows.stop - rows.start))
            planes = depth[rows], layer[rows], rays, as_vector(view.eye), found[rows]
            score = np.zeros(found[rows].shape, np.int64)
            for height, each in enumerate(reversed(picker.marks)):
                search = MarkSearch(*planes, score, height)
                self._marks[each.layer].mark(each, firsts[each.layer], search)

        in_strips(search_strip, view.size)

    @cached_property
    def _mark_ids(self) -> list[str]:
        return [name for source in self._marks.values() for name in source.ids()]

    def _all(self, picker: Picker) -> dict[InteractionModel | str, _Numbered]:
        foreign = (model for model in picker.models if model not in self._own)
        self._foreign = {m: self._foreign.get(m) or _Numbered(ProxySource(m)) for m in foreign}
        return self._own | self._foreign

    def _takers(self, key: InteractionModel | str, picker: Picker) -> Mask:
        """The layers whose pixels can show a source's features, as `PixelSearch.takes`."""
        if isinstance(key, str):
            return np.array(
                [name == key for name in self._scene.manifest.representations] + [False] * 2
            )
        if key in self._own and key.mesh in picker.layers:
            return ~self._showing("ground", "plants", "marks")
        return ~self._showing()

    def _showing(self, *shown: str) -> Mask:
        entries = self._scene.manifest.representations.values()
        return np.array([entry.declaration.shows in shown for entry in entries] + [False] * 2)

    def _search(
        self, used: list[_Searched], picker: Picker, eye: Floats, search: PixelSearch
    ) -> None:
        """A pixel on a building that only borders or bridges its area tries the next best."""
        while True:
            runs = [open_runs(search._replace(takes=each.takes), eye) for each in used]
            for each, own_runs in zip(used, runs, strict=True):
                each.numbered.mark(each.first, eye, search, own_runs)
            areas = [(first, source) for first, source in _proxies(used) if source.has_areas]
            if not (areas and self._buildings.any()):
                return
            doubtful = (search.found != NO_FEATURE) & (search.rank >> WAY_SHIFT == ON_AREA)
            pixels = np.flatnonzero(doubtful & self._buildings[search.layer] & (search.depth > 0))
            numbers, wrong = search.found.ravel()[pixels], np.zeros(doubtful.shape, np.bool_)
            order = np.argsort(numbers, kind="stable")
            distinct, starts = np.unique(numbers[order], return_index=True)
            for area, own in zip(
                distinct.tolist(), np.split(pixels[order], starts)[1:], strict=True
            ):
                first, source = next(pair for pair in reversed(areas) if pair[0] <= area)
                corners = source.strangers(area - first, self._scene, picker.layers)
                near = np.zeros(len(own), np.bool_)
                near_triangles(corners, as_vector(eye), search, own, near)
                wrong.ravel()[own] = near
            if not wrong.any():
                return
            search.found[wrong] = NO_FEATURE
            search = search._replace(depth=search.depth * wrong, refused=search.rank.copy())

    @cached_property
    def _buildings(self) -> Mask:
        """For each layer, then the sea and the sky: whether it shows a mesh's buildings."""
        declared = (entry.declaration for entry in self._scene.manifest.representations.values())
        shown = [isinstance(each, MeshLook) or each.shows == "stand-ins" for each in declared]
        return np.array([*shown, False, False])


def _proxies(used: list[_Searched]) -> list[tuple[int, ProxySource]]:
    return [(first, each.source) for first, each, _ in used if isinstance(each.source, ProxySource)]
