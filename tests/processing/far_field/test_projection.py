import numpy as np
import pytest

from farfield.processing.mesh.charts import interpolate
from farfield.processing.mesh.hausdorff import build_bvh, project

WALL = [[(0, 0, 0), (9, 0, 0), (9, 0, 6)], [(0, 0, 0), (9, 0, 6), (0, 0, 6)]]
ROOF = [[(0, 0, 6), (9, 0, 6), (9, 6, 9)], [(0, 0, 6), (9, 6, 9), (0, 6, 9)]]
BACK_OF_A_NEIGHBOUR = [[(0, -1, 0), (0, -1, 20), (20, -1, 0)]]


@pytest.mark.parametrize(
    ("point", "painted_from"),
    [
        ((4, 0.5, 3), (4, 0, 3)),
        ((2, 0, 7), (2, 2, 7)),  # a box's wall above the eaves shows the roof behind it
        ((10, 0, 3), (9, 0, 3)),  # with nothing in line, the nearest
    ],
)
def test_a_coarse_face_is_painted_with_what_is_seen_through_it(point, painted_from):
    corners = np.array([*WALL, *ROOF, *BACK_OF_A_NEIGHBOUR], float)
    found = project(corners, build_bvh(corners), np.array([point], float), np.array([(0, -5.0, 0)]))
    assert interpolate(corners, *found)[0] == pytest.approx(painted_from)
