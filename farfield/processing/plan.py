"""Decides which stages are stale, and why."""

from collections.abc import Mapping

from farfield.catalog.fingerprint import build_keys, fingerprint
from farfield.catalog.manifest import ManifestEntry
from farfield.catalog.model import Representation, datasets_of
from farfield.catalog.scene import Scene, shard_names
from farfield.kinds import kind_of
from farfield.processing.stage import BuildContext

MAX_REASONS = 6


def stage_inputs(
    representation: Representation,
    context: BuildContext,
    earlier: Mapping[str, Mapping[str, str]],
) -> dict[str, str]:
    """A hash of each thing that a stage reads, keyed by its description in messages."""
    inputs: dict[str, object] = {"the CRS": context.crs}
    inputs.update({f"the key {key}": value for key, value in build_keys(representation).items()})
    if representation.bakes_light:
        inputs["the sun"] = context.declaration.scene.sun
        if context.declaration.scene.sun.time:  # Its angles depend on the place.
            inputs["the scene's place"] = context.place
    for _, mark, name in representation.references():
        if mark.table == "representations":
            inputs[f"the representation {name}"] = earlier[name]
    for name in datasets_of(representation, context.declaration.datasets):
        inputs[f"the dataset {name}"] = context.declaration.datasets[name]
        sources = context.sources[name]
        inputs[f"the files of {name}"] = sources
        # Named files make better reasons, but opening a catalog must cost the same at any size.
        if len(sources) <= 64:
            inputs.update({f"the file {source.path.name}": source for source in sources})
    version = {"the stage's version": fingerprint(kind_of(representation).version)[:16]}
    return version | {what: fingerprint(value)[:16] for what, value in inputs.items()}


def stale_reasons(
    name: str, inputs: Mapping[str, str], previous: Scene | None, context: BuildContext
) -> list[str]:
    entry: ManifestEntry | None = previous.manifest.representations.get(name) if previous else None
    if previous is None or entry is None:
        return ["it is not in the catalog yet"]
    reasons = [
        f"{what} {'changed' if what in entry.inputs else 'is new'}"
        for what, digest in inputs.items()
        if entry.inputs.get(what) != digest
    ] + [f"{what} is gone" for what in entry.inputs if what not in inputs]
    if len(reasons) > MAX_REASONS:
        return [*reasons[:MAX_REASONS], f"{len(reasons) - MAX_REASONS} more changes"]
    if reasons:
        return reasons
    broken = len(context.missing_shards(shard_names(previous, name)))
    return [f"{broken} of its shards are missing or damaged"] if broken else []
