import json

import numpy as np
import pytest
import shapely

import farfield
from tests.support.export_scene import CRS, SIDE, SOUTH, WEST, declare_town
from tests.support.rasters import write_raster
from tests.support.vectors import write_vectors
from tests.support.web_scene import LOOKS, MARKUP, VIEWS


@pytest.fixture(scope="session")
def mapped_town(tmp_path_factory):
    """The hill town with a road, a pond, masts, an overlay, a layout and bookmarks."""
    folder = tmp_path_factory.mktemp("mapped town")

    def write(stem, shapes, **columns):
        placed = shapely.transform(shapes, lambda xy: np.add(xy, (WEST, SOUTH)))
        write_vectors(folder / f"{stem}.gpkg", placed, CRS, **columns)

    roads = [[(10, 30), (300, 45), (590, 20)], [(10, 580), (590, 570)], [(570, 60), (570, 500)]]
    columns = {"name": [MARKUP, "North Road", "Secret Lane"], MARKUP: [2**60 + 1, 2, 3]}
    write("roads", [shapely.LineString(each) for each in roads], **columns)
    write("pond", [shapely.Point(180, 15).buffer(12)], name=["Pond"])
    write("masts", shapely.points([(420, 10), (20, 590)]), name=[MARKUP, "Far Mast"])
    wire = [(WEST + 100, SOUTH + 300, 480), (WEST + 500, SOUTH + 350, 460)]
    write_vectors(folder / "wire.gpkg", [shapely.LineString(wire)], CRS)
    depth = np.full((SIDE // 5, SIDE // 5), np.nan, "f4")
    depth[-4:, 45:65] = 1.25
    write_raster(folder / "depth.tif", depth, west=WEST, north=SOUTH + SIDE, pixel=5, crs=CRS)
    declaration = declare_town(folder)
    declaration.write_text(declaration.read_text() + LOOKS, encoding="utf-8")
    views = [
        {"name": name, "eye": each.eye, "target": each.target, "fov": each.fov, "roll": each.roll}
        for name, each in VIEWS.items()
    ]
    (folder / "scene.bookmarks.json").write_text(json.dumps({"bookmarks": views}))
    return farfield.build(declaration, jobs=1).path
