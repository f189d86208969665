import pytest

from farfield.catalog import remote


@pytest.fixture(autouse=True)
def own_extracts(tmp_path_factory, monkeypatch):
    """An empty cache of extracts. The compiled kernels stay where they are."""
    folder = tmp_path_factory.mktemp("extracts")
    for module in "sources.extracts.cache", "processing.source_watch":
        monkeypatch.setattr(f"farfield.{module}.extracts_folder", lambda: folder)
    monkeypatch.setattr(remote, "FIRST_RETRY_SECONDS", 0.001)
    return folder
