"""Writes the catalog that ties finished representations together."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from farfield.atomic import sync_folder
from farfield.catalog.container import LINK
from farfield.catalog.manifest import Manifest, ManifestEntry, PoolTotal
from farfield.catalog.nodes import new_nodes
from farfield.catalog.ranges import FolderRanges
from farfield.catalog.scene import Scene, shard_names
from farfield.catalog.shard import Shard
from farfield.catalog.source_urls import fit_to_store
from farfield.catalog.store import ShardWriter
from farfield.processing.stage import BuildContext, BuiltRepresentation, StageResult


def write_catalog(
    path: Path,
    context: BuildContext,
    *,
    source_folder: Path,
    recipe: str | None = None,
    provenance: Mapping[str, Any] | None = None,
) -> None:
    writer = ShardWriter()
    manifest = Manifest(
        declaration=fit_to_store(context.declaration),
        source_folder=_relative(source_folder, path.parent),
        data_folder=context.folder.name,
        recipe=recipe,
        crs=context.crs,
        place=context.place,
        representations={name: _add(writer, name, built) for name, built in context.built.items()},
    )
    writer.meta = _sorted(manifest.model_dump(mode="json"))
    writer.add_array("provenance", np.frombuffer(json.dumps(provenance or {}).encode(), np.uint8))
    sync_folder(context.folder)  # the shards must outlast a power cut if the catalog does
    writer.publish(path, {"crs": context.crs}, in_order=True)
    sync_folder(path.parent)


def read_built(scene: Scene, name: str, folder: Path) -> tuple[StageResult, list[Shard]]:
    """A fresh representation of the previous catalog, as if its stage had just run."""
    entry = scene.manifest.representations[name]
    ranges = FolderRanges(folder)
    shards = [Shard.open(ranges, shard) for shard in shard_names(scene, name)]
    by_name = {shard.name: shard for shard in shards}
    stored = scene.catalog.array(f"{name}/roots")
    scene.catalog.ranges.close()
    ranges.close()
    roots = [(by_name[shard.decode()], row) for shard, row in stored.tolist()]
    return StageResult(roots, entry.info, entry.warnings, entry.bounds), shards


def _sorted(value: Any) -> Any:
    """By key throughout, except for tables of classes: a legend lists them as they are declared."""
    if isinstance(value, dict):
        return {k: value[k] if k == "colormap" else _sorted(value[k]) for k in sorted(value)}
    return [_sorted(each) for each in value] if isinstance(value, list) else value


def _add(writer: ShardWriter, name: str, built: BuiltRepresentation) -> ManifestEntry:
    tree = built.tree
    roots = np.concatenate([new_nodes(0), *(writer.graft(*root) for root in tree.roots)])
    origins = [(shard.name, row) for shard, row in tree.roots]
    writer.add_array(f"{name}/roots", np.array(origins, [("shard", LINK), ("row", "<i4")]))
    writer.add_array(f"{name}/all", np.array([shard.name for shard in built.shards], LINK))
    files = [shard.container for shard in built.shards]
    pools: dict[str, PoolTotal] = {}
    for file in files:
        for pool, (parts, size, largest) in file.index["pools"].items():
            old = pools.get(pool) or PoolTotal(parts=0, bytes=0, largest=0)
            pools[pool] = PoolTotal(
                parts=old.parts + parts, bytes=old.bytes + size, largest=max(old.largest, largest)
            )
    bounds = (*roots["low"].min(0).tolist(), *roots["high"].max(0).tolist()) if len(roots) else None
    return ManifestEntry.model_validate(
        {
            "declaration": built.declaration,
            "first_root": writer.add_nodes(roots),
            "root_count": len(roots),
            "bounds": bounds if tree.bounds is None else tuple(tree.bounds),
            "nodes": sum(file.index["own_nodes"] for file in files),
            "bytes": sum(file.size for file in files),
            "largest_page": max((file.index["rows"] for file in files), default=0),
            "pools": pools,
            "info": json.loads(json.dumps(dict(tree.info), default=lambda value: value.tolist())),
            "warnings": list(tree.warnings),
            "inputs": dict(built.inputs),
        }
    )


def _relative(folder: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(folder.resolve(), start.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return folder.resolve().as_posix()
