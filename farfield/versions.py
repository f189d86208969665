"""Which packages are installed, and their versions."""

from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from farfield.errors import FarfieldError


def installed_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"


def require_installed(package: str, path: Path) -> None:
    """Refuse a file that only a package can read which some platforms install without."""
    if find_spec(package) is None:
        raise FarfieldError(
            f"{path}: reading it needs {package}; run `pip install {package}` "
            "(on Windows on ARM, in an x64 Python)"
        )
