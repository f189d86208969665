import pytest

import farfield
from tests.support.hamlet import write_hamlet


@pytest.fixture(scope="session")
def hamlet(tmp_path_factory):
    return farfield.build(write_hamlet(tmp_path_factory.mktemp("hamlet")), jobs=1)
