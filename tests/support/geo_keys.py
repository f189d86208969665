"""Writes LAS files that state their CRS in given GeoTIFF keys, or in a given WKT."""

import laspy
import numpy as np

from tests.support.clouds import write_las


def write_keyed_las(path, xyz, keys=(), wkt=None, citation="", **fields):
    cloud = laspy.read(write_las(path, xyz, crs=None, **fields))
    rows = [[key, 0, 1, value] for key, value in dict(keys).items()]
    rows += [[4097, 34737, len(citation), 0]] * bool(citation)
    records = {
        34735: rows and np.array([[1, 1, 0, len(rows)], *sorted(rows)], "<u2").tobytes(),
        34737: citation.encode(),
        2112: wkt and wkt.encode() + b"\0",
    }
    for number, content in records.items():
        if content:
            cloud.vlrs.append(laspy.VLR("LASF_Projection", number, "", content))
    cloud.write(path)
    return path
