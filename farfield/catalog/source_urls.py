"""The URLs that a declaration's datasets name."""

from farfield.catalog.declaration import Declaration
from farfield.catalog.model import Dataset
from farfield.catalog.remote import is_url, without_secrets


def source_urls(declaration: Declaration) -> list[str]:
    """Without their secrets."""
    paths = (path for dataset in declaration.datasets.values() for path in _paths(dataset))
    return [without_secrets(path) for path in paths if is_url(path)]


def fit_to_store(declaration: Declaration) -> Declaration:
    """Without the passwords and tokens of its URLs."""
    datasets = {}
    for name, dataset in declaration.datasets.items():
        paths = [without_secrets(path) if is_url(path) else path for path in _paths(dataset)]
        path = paths[0] if isinstance(dataset.path, str) else paths
        datasets[name] = dataset.model_copy(update={"path": path})
    return declaration.model_copy(update={"datasets": datasets})


def _paths(dataset: Dataset) -> list[str]:
    return [dataset.path] if isinstance(dataset.path, str) else dataset.path
