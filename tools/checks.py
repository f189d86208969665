"""What tools/test runs: the linters, the type checker and the tests."""

import os
import subprocess
import sys
from pathlib import Path

from farfield.errors import FarfieldError
from tools.system_tools import provide

PYTHON = (sys.executable, "-m")
PYTEST = (*PYTHON, "pytest", "-p", "tools.no_skips")
CHECKS = {
    "ruff": (*PYTHON, "ruff", "check"),
    "ruff format": (*PYTHON, "ruff", "format", "--check"),
    "mypy": (*PYTHON, "mypy"),
    "import-linter": (str(Path(sys.executable).with_name("lint-imports")),),
    # By file, so that a module's fixtures are built once.
    "pytest": (*PYTEST, "-n", "auto", "--maxprocesses=8", "--dist=loadfile", "--durations=10"),
}


def main(arguments: list[str]) -> int:
    environment = os.environ | provide()
    if arguments:
        return subprocess.run([*PYTEST, *arguments], env=environment).returncode
    failed = []
    for name, command in CHECKS.items():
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
