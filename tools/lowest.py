"""Pins every dependency of the product to the lowest version that pyproject.toml allows."""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parent.parent
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


def constraints() -> str:
    """The text of a pip constraints file. The tools for testing are left free."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    optional = project["optional-dependencies"]
    extras = (optional[name] for name in optional.keys() - {"dev", "test"})
    lines = []
    for needed in map(Requirement, sum(extras, project["dependencies"])):
        if needed.marker is None or needed.marker.evaluate():
            bounds = (bound.version for bound in needed.specifier if bound.operator == ">=")
            lines += [f"{needed.name}=={version}\n" for version in bounds]
    return "".join(lines)


def install(folder: Path, *targets: object) -> Path:
    """Install into the environment in `folder`, which is made if need be. Returns its Python."""
    python, pins = folder / "bin" / "python", folder / "lowest.txt"
    if not python.exists():
        venv.create(folder, symlinks=True)
    pins.write_text(constraints(), encoding="utf-8")
    options = "--no-compile", "--prefer-binary", "--constraint", pins
    subprocess.run([*PIP, "--python", python, "install", *options, *map(str, targets)], check=True)
    return python
