"""What tools/test runs: the linters, the type checker and the tests."""

import os
import subprocess
import sys
from pathlib import Path

from farfield.errors import FarfieldError
from tools import lowest
from tools.system_tools import provide

PYTHON = (sys.executable, "-m")
PYTEST = (*PYTHON, "pytest", "-p", "tools.no_skips")
# By file, so that a module's fixtures are built once.
PARALLEL = ("-n", "auto", "--maxprocesses=8", "--dist=loadfile")
LINTERS = {
    "ruff": (*PYTHON, "ruff", "check"),
    "ruff format": (*PYTHON, "ruff", "format", "--check"),
    "mypy": (*PYTHON, "mypy"),
    "import-linter": (str(Path(sys.executable).with_name("lint-imports")),),
}
QUICK = (
    "tests/catalog",
    "--ignore=tests/catalog/test_remote.py",
    "tests/cli",
    "tests/lod",
    "tests/release",
    "tests/render/test_reference_pictures.py",
    "tests/sources",
    "--ignore=tests/sources/raster/test_real_rasters.py",
    "--ignore=tests/sources/recognition",
    "--ignore=tests/sources/test_limits.py",
    "tests/test_source.py",
    "tests/test_text.py",
)
"""For the edit loop: the readers, the catalog, selection, and one picture of each kind."""


def main(arguments: list[str]) -> int:
    environment = os.environ | provide()
    if arguments[:1] == ["--lowest"]:
        targets = "pip", "-e", f"{lowest.ROOT}[test]"  # A test installs the example plug-in.
        python = lowest.install(lowest.ROOT / ".tools" / "lowest", *targets)
        command = (python, *PYTEST[1:], *(arguments[1:] or PARALLEL))
        return subprocess.run(command, env=environment).returncode
    if arguments not in ([], ["--quick"]):
        return subprocess.run([*PYTEST, *arguments], env=environment).returncode
    tests = (*PYTEST, *PARALLEL, *(QUICK if arguments else ["--durations=10"]))
    failed = []
    for name, command in (LINTERS | {"pytest": tests}).items():
        print(f"== {name}", flush=True)
        if subprocess.run(command, env=environment).returncode:
            failed.append(name)
    print(f"Failed: {', '.join(failed)}" if failed else "All checks passed.")
    return 1 if failed else 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except FarfieldError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
