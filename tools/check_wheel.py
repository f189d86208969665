"""Install Farfield's wheel with the lowest versions that it allows, and use it elsewhere."""

import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from tools.lowest import PIP, ROOT, install


def main(folder: Path) -> None:
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def run(*command: object) -> None:
        print("$", *command, flush=True)
        subprocess.run(list(map(str, command)), cwd=folder, env=environment, check=True)

    # From a copy, because setuptools would pack what an earlier build left in build/.
    source = folder / "source"
    shutil.copytree(ROOT / "farfield", source / "farfield", ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    files = {path.relative_to(source).as_posix() for path in source.glob("farfield/**/*.*")}
    run(*PIP, "wheel", "--no-deps", source)
    shutil.rmtree(source)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as packed:
        if missing := files - set(packed.namelist()):
            sys.exit(f"The wheel lacks {', '.join(sorted(missing))}")
    programs = install(folder / "environment", wheel).parent
    run(programs / "farfield", "doctor")
    run(programs / "farfield", "demo", "demo", "-o", "demo.png")
    run(programs / "farfield", "validate", "demo/scene.h5", "--deep")
    print("The wheel works.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        try:
            main(Path(scratch))
        except subprocess.CalledProcessError as error:
            sys.exit(error.returncode)
