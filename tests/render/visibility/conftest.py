import pytest

import farfield
from tests.support.everything import FIRST_FORMAT
from tests.support.primitives import Rasterisers


@pytest.fixture(scope="module")
def draw():
    """Takes a rasteriser's name, a view and primitives."""
    scene = farfield.open(FIRST_FORMAT)
    with farfield.Renderer(scene, (8, 8), layers="terrain", memory="64M") as renderer:
        yield Rasterisers(renderer._engine).draw
