"""Reads tilesets as each kind of dataset. Each function also gives the warnings as one text."""

from pathlib import Path

import numpy as np

from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.reader import read_batches, row_ranges
from farfield.sources.photogrammetry import reader as meshes
from farfield.sources.points.base import PointBatch
from farfield.sources.points.reader import open_cloud
from tests.support.cities import Refused, located
from tests.support.tilesets import ZONE


def source_of(kind, path, scene_crs=ZONE, **keys):
    declared = {"kind": kind, "path": str(path), **keys}
    declaration, found = located(Path.cwd(), scene_crs=scene_crs, tiles=declared)
    said = "\n".join(each.message for each in found.problems + found.warnings)
    if found.problems:
        raise Refused(said)
    return declaration.datasets["tiles"], found.sources["tiles"][0], said


def buildings(path, scene_crs=ZONE, **keys):
    dataset, source, said = source_of("buildings", path, scene_crs, **keys)
    notes = Notes()
    pieces = (read_batches(dataset, source, notes, piece) for piece in row_ranges(source))
    batch = BuildingBatch.join([batch for piece in pieces for batch in piece])
    return batch, "\n".join([said, *notes.messages()]).strip()


def attributes(batch):
    return dict(zip(batch.objects.ids, batch.objects.attributes, strict=True))


def points(path, scene_crs=ZONE, **keys):
    dataset, source, said = source_of("points", path, scene_crs, **keys)
    cloud = open_cloud(dataset, source.path)
    batch = PointBatch._make(map(np.concatenate, zip(*map(cloud.read, cloud.spans()), strict=True)))
    return batch._replace(xyz=source.placement.apply(batch.xyz)), said


def surface(path, scene_crs=ZONE, **keys):
    dataset, source, said = source_of("photogrammetry", path, scene_crs, **keys)
    pieces = meshes.pieces(dataset, source)
    return [each for piece in pieces for each in meshes.read(dataset, source, piece, Notes())], said
