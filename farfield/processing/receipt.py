"""Remembers all that a finished build depended on, so that the next need not open the sources."""

import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from farfield.catalog.fingerprint import fingerprint
from farfield.catalog.scene import Scene
from farfield.catalog.source_urls import source_urls
from farfield.kinds import kind_of
from farfield.processing.build_job import BuildJob
from farfield.processing.build_warnings import KeyedWarning
from farfield.processing.data_folder import data_folder
from farfield.processing.library_settings import library_settings
from farfield.processing.source_watch import SourceWatch, States, namesake_states
from farfield.sources.file_states import file_state
from farfield.versions import installed_version

_FILE = "receipt.json"
_LIBRARIES = "laspy", "pyogrio", "pyproj", "rasterio"
_SETTINGS = re.compile(r"(GDAL|GTIFF|OGR|OSR|PROJ|SHAPE)_(?!CURL_)")
"""Environment variables that change what those libraries read. pyogrio sets curl's on import."""
_INSTALLED = (
    list(map(installed_version, _LIBRARIES)),
    # Farfield's files stand for its version, which stays the same in a checkout.
    sorted(map(file_state, Path(__file__).parents[1].rglob("*.py"))),
)


def write_receipt(
    job: BuildJob, scene: Scene, watch: SourceWatch, warnings: Iterable[KeyedWarning]
) -> None:
    """It is only a shortcut: a lost or torn one costs time, so it is not synced and may fail."""
    stored = [sorted(watch.found_later), list(warnings)]
    text = json.dumps([_stamp(job, scene, watch, watch.states, stored), *stored])
    with suppress(OSError):
        (data_folder(job.catalog) / _FILE).write_text(text, "ascii")


def receipt_warnings(job: BuildJob, scene: Scene, watch: SourceWatch) -> list[KeyedWarning] | None:
    """The last build's warnings; None unless this one would publish the same catalog."""
    if source_urls(job.declaration):  # Only their servers can tell.
        return None
    try:
        stamp, paths, warnings = json.loads((data_folder(job.catalog) / _FILE).read_bytes())
        states = namesake_states(paths) | watch.states
    except (OSError, ValueError, TypeError, RecursionError):
        return None
    if stamp != _stamp(job, scene, watch, states, [paths, warnings]):
        return None
    return [(None if key is None else tuple(key), message) for key, message in warnings]


def _stamp(job: BuildJob, scene: Scene, watch: SourceWatch, states: States, stored: object) -> str:
    # These may be namesakes of a source, and every build writes them or reads them anyway.
    own = {job.catalog.name, data_folder(job.catalog).name, Path(job.document.file or "").name}
    others = {
        p: s for p, s in states.items() if p in watch.matched or os.path.split(p)[1] not in own
    }
    return fingerprint(
        [
            stored,
            scene.catalog.index["digest"],
            [str(job.catalog), str(job.folder), job.recipe, job.declaration.model_dump_json()],
            [kind_of(each).version for each in job.representations.values()],
            watch.matches,
            others,
            _INSTALLED,
            {name: value for name, value in os.environ.items() if _SETTINGS.match(name)},
            library_settings(),
        ]
    )
