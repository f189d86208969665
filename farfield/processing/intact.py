"""Finds the shards of a data folder that are present and undamaged, by reading every byte."""

from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from farfield.catalog.container import Container, shard_file
from farfield.catalog.ranges import FolderRanges
from farfield.errors import CatalogError
from farfield.processing.runner import Runner

_SHARDS_PER_CHECK = 32


def intact_shards(folder: Path, names: Iterable[str], runner: Runner) -> set[str]:
    present = sorted(name for name in names if (folder / shard_file(name)).exists())
    calls = [
        (folder, present[start : start + _SHARDS_PER_CHECK])
        for start in range(0, len(present), _SHARDS_PER_CHECK)
    ]
    return set[str]().union(*runner.map_io(_intact_among, calls))


def _intact_among(folder: Path, names: Sequence[str]) -> list[str]:
    intact = []
    with closing(FolderRanges(folder)) as ranges:
        for name in names:
            with suppress(CatalogError):
                Container(ranges, shard_file(name)).check_every_byte()
                intact.append(name)
    return intact
