"""What the drawing options report of a picture."""

import pytest

from farfield.cli.options import DrawingFlags
from farfield.errors import FarfieldError


@pytest.mark.parametrize(("error", "named"), [(0.4, False), (2.5, True)])
def test_a_coarsened_picture_has_its_error_named_only_if_that_is_too_large(error, named):
    frame = {"over_budget": True, "max_error_px": error, "appearance_error_px": 0.0}
    with pytest.raises(FarfieldError, match="raise --memory") as failure:
        DrawingFlags().report([frame])
    assert (f"{error:.2f} pixels" in str(failure.value)) == named
