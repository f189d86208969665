import tomllib

import numpy as np
import pytest

from farfield.processing.init import write_declaration
from tests.support.rasters import write_raster


@pytest.mark.parametrize(("datum", "roof"), [(22, 0), (3, 0), (0, 9), (22, 9)])
def test_a_survey_above_the_dem_is_reconstructed_only_if_something_stands_on_it(
    tmp_path, datum, roof
):
    survey = np.full((60, 60), 400.1 + datum, np.float32)
    survey[20:40, 20:40] += roof
    write_raster(tmp_path / "dem.tif", np.full((40, 40), 400, np.float32), pixel=10)
    write_raster(tmp_path / "survey.tif", survey, pixel=0.5)
    declared = tomllib.loads(write_declaration([tmp_path], tmp_path / "a.toml").read_text())
    kinds = [each["kind"] for each in declared["representations"].values()]
    assert ("reconstruction" in kinds) == bool(roof)
