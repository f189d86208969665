"""Writes E57 files."""

import numpy as np
import pye57
from pye57 import libe57


def write_e57(path, scans):
    """Each scan is its points, its pose (w, x, y, z and a shift), and more fields."""
    with pye57.E57(str(path), mode="w") as file:
        for xyz, turn, shift, fields in scans:
            data = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), xyz.T.copy(), strict=True))
            pose = {"rotation": np.array(turn, float), "translation": np.array(shift, float)}
            file.write_scan_raw(data | fields, **pose)
    return path


def write_fields(path, fields):
    """One scan with no pose and no limits. pye57's own writer knows only some fields."""
    with pye57.E57(str(path), mode="w") as own:
        file, count = own.image_file, len(fields["cartesianX"])
        prototype, buffers = libe57.StructureNode(file), libe57.VectorSourceDestBuffer()
        arrays = {name: np.array(values, np.float64) for name, values in fields.items()}
        for name, array in arrays.items():
            prototype.set(name, libe57.FloatNode(file, 0.0))
            buffers.append(libe57.SourceDestBuffer(file, name, array, count, True, True))
        points = libe57.CompressedVectorNode(file, prototype, libe57.VectorNode(file, True))
        scan = libe57.StructureNode(file)
        scan.set("points", points)
        own.data3d.append(scan)
        writer = points.writer(buffers)
        writer.write(count)
        writer.close()
    return path
