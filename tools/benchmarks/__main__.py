"""Run a benchmark and print its results as Markdown."""

import argparse
import ast
import importlib
import os
import sys
from pathlib import Path

from farfield.errors import FarfieldError
from farfield.folders import cache_folder
from tools.benchmarks.harness import Bench, machine


def benchmarks() -> dict[str, str]:
    """Each name with the first line of its docstring, without importing its peers."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        module = ast.parse(path.read_bytes())
        if any(isinstance(node, ast.FunctionDef) and node.name == "run" for node in module.body):
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def main() -> None:
    known = benchmarks()
    parser = argparse.ArgumentParser(
        prog="tools/bench",
        description=__doc__,
        epilog="benchmarks:\n" + "\n".join(f"  {name:16}{text}" for name, text in known.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", nargs="?", choices=[*known, "all"], metavar="NAME|all")
    parser.add_argument("parts", nargs="*", metavar="PART", help="run only these of its parts")
    data = (
        os.environ.get("FARFIELD_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data"
    )
    parser.add_argument("--data", type=Path, default=data, help="sample data (or FARFIELD_DATA)")
    parser.add_argument("--work", type=Path, default=cache_folder() / "bench", help="kept files")
    parser.add_argument("-o", "--output", type=Path, help="also write the results to this file")
    options = parser.parse_args()
    if options.name is None:
        parser.print_help()
        return
    report: list[str] = []
    for name in known if options.name == "all" else [options.name]:
        bench = Bench(options.data, options.work / name, tuple(options.parts), report)
        bench.work.mkdir(parents=True, exist_ok=True)
        bench.say(f"## {name}\n\n{known[name]}\n\nMeasured on {machine()}.")
        try:
            importlib.import_module(f"tools.benchmarks.{name}").run(bench)
        except FarfieldError as error:
            sys.exit(f"error: {error}")
        if options.output:
            options.output.write_text("\n\n".join(report) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
