"""The layout's labels, and the style of any label, for the web page."""

import numpy as np

from farfield.aliases import Json
from farfield.catalog.colors import hex_of, rgba
from farfield.catalog.layout import LabelStyle
from farfield.errors import UsageError
from farfield.exporters.content import inside
from farfield.exporters.job import ExportJob
from farfield.exporters.web.layer import grounded, origin_of
from farfield.sources.crs import LON_LAT
from farfield.sources.placement import project


def described_style(style: LabelStyle) -> Json:
    color = rgba(style.color)
    against = "white" if np.dot(color[:3], (0.3, 0.59, 0.11)) < 140 else "black"
    described = style.model_dump(include=set(LabelStyle.model_fields))
    return described | {"color": hex_of(color), "halo": hex_of(rgba(style.halo or against))}


def layout_labels(job: ExportJob) -> list[Json]:
    scene, found = job.scene, []
    for label in scene.manifest.declaration.layout.labels:
        place = np.array([[*(label.at or label.lonlat or ()), np.nan][:3]])
        if label.lonlat:
            if scene.manifest.place is None:
                raise UsageError(f"the scene has no CRS, so give the label {label.text!r} as `at`")
            place[:, 0], place[:, 1] = project(LON_LAT, scene.crs, place[:, 0], place[:, 1])
        if np.isfinite(place[:, :2]).all() and (not job.region or inside(place, job.region)[0]):
            at = (grounded(scene, place)[0] - origin_of(scene)).round(3).tolist()
            style = described_style(label)
            found.append({"text": label.text, "at": at, "priority": label.priority, "style": style})
    return found
