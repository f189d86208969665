"""The kernels that are compiled ahead are those that a first build and picture call."""

import textwrap

import numpy as np

from farfield.processing.runner import Runner
from farfield.processing.terrain import first_kernels
from tests.support.commands import python
from tests.support.rasters import write_raster

SCRIPT = """
    import gc, pathlib
    from numba.core.dispatcher import Dispatcher
    import farfield
    from farfield.processing.terrain.first_kernels import CHORES
    from tests.support.terrain import build_terrain

    def loaded():
        kernels = (each for each in gc.get_objects() if issubclass(type(each), Dispatcher))
        return {each: len(each.overloads) for each in kernels if each.overloads}

    for chore in CHORES:
        chore()
    ahead = {each: count for each, count in loaded().items() if "folder" in vars(each)}
    scene, _ = build_terrain(pathlib.Path.cwd(), "dem.tif")
    with farfield.Renderer(scene, (32, 32)) as renderer:
        renderer.render()
    print(len(ahead), *(each.__name__ for each in ahead if len(each.overloads) > ahead[each]))
"""


def test_a_build_and_a_picture_need_none_of_them_for_other_types(tmp_path):
    write_raster(tmp_path / "dem.tif", np.random.default_rng(0).random((70, 70), np.float32) * 200)
    outcome = python("-c", textwrap.dedent(SCRIPT), cwd=tmp_path)
    assert outcome.status == 0, outcome.err
    count, *compiled_again = outcome.out.split()
    assert int(count) >= 11
    assert not compiled_again


def test_only_a_first_build_with_workers_compiles_ahead(monkeypatch):
    asked = []
    monkeypatch.setattr(Runner, "ahead", lambda _, chores: asked.append(len(chores)))
    for compiled, jobs, walls in (
        (True, 2, True),
        (False, 1, True),
        (False, 2, True),
        (False, 2, False),
    ):
        monkeypatch.setattr(first_kernels, "is_compiled", lambda _, compiled=compiled: compiled)
        first_kernels.compile_first_kernels(Runner(jobs), walls=walls)
    assert asked == [len(first_kernels.CHORES), len(first_kernels.CHORES) - 1]
