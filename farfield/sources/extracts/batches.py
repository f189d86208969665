"""Reads the many small files of a tiled source, and counts those that are missing."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from farfield.sources.extracts.cache import CONNECTIONS
from farfield.sources.extracts.origin import MissingFileError, Origin


def fetched(files: Iterable[Origin], missing: list[str]) -> Iterator[tuple[Origin, bytes]]:
    """Each file with its content, in order. Remote ones are fetched several at a time."""
    waiting = iter(files)
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        while batch := list(islice(waiting, CONNECTIONS)):
            contents = map(_content, batch) if batch[0].path else pool.map(_content, batch)
            for file, data in zip(batch, contents, strict=True):
                if data is None:
                    missing.append(file.relative)
                else:
                    yield file, data


def _content(file: Origin) -> bytes | None:
    try:
        return file.whole()
    except MissingFileError:
        return None


def missing_warning(
    origin: Origin, missing: Sequence[str], total: int, what: str = "tiles"
) -> tuple[str, ...]:
    """Raises if nothing is left."""
    if not missing:
        return ()
    if len(missing) >= total:
        raise origin.problem(f"all {total:,} of its {what} are missing, such as {missing[0]}")
    verb = "is missing:" if len(missing) == 1 else "are missing, such as"
    return (f"{len(missing):,} of its {total:,} {what} {verb} {missing[0]}",)
