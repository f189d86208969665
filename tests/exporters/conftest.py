import pytest

import farfield
from tests.support.export_scene import declare_town


@pytest.fixture(scope="session")
def hill_town(tmp_path_factory):
    return farfield.build(declare_town(tmp_path_factory.mktemp("hill town")), jobs=1).path
