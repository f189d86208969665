"""Run benchmarks, print their results as Markdown, and keep a report of each part."""

import argparse
import ast
import importlib
import inspect
import os
import sys
import time
from pathlib import Path

from farfield.errors import FarfieldError
from farfield.folders import cache_folder
from tools.benchmarks.harness import Bench, machine

ROOT = Path(__file__).resolve().parents[2]


def benchmarks() -> dict[str, str]:
    """Each name with the first line of its docstring, without importing its peers."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        module = ast.parse(path.read_bytes())
        assigned = (node.targets[0] for node in module.body if isinstance(node, ast.Assign))
        if any(getattr(target, "id", None) == "PARTS" for target in assigned):
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def parser_for(known: dict[str, str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tools/bench",
        description=__doc__,
        epilog="benchmarks:\n" + "\n".join(f"  {name:16}{text}" for name, text in known.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", nargs="?", choices=[*known, "all"], metavar="NAME|all")
    parser.add_argument("parts", nargs="*", metavar="PART", help="run only these of its parts")
    data = os.environ.get("FARFIELD_DATA") or ROOT.parent / "shared" / "data"
    parser.add_argument("--data", type=Path, default=data, help="sample data (or FARFIELD_DATA)")
    parser.add_argument("--work", type=Path, default=cache_folder() / "bench", help="kept files")
    reports = ROOT / "build" / "bench"
    parser.add_argument("-o", "--output", type=Path, default=reports, help="folder for reports")
    return parser


def main() -> int:
    known = benchmarks()
    parser = parser_for(known)
    options = parser.parse_args()
    if options.name is None:
        parser.print_help()
        return 0
    options.output.mkdir(parents=True, exist_ok=True)
    failed = False
    for name in known if options.name == "all" else [options.name]:
        module = importlib.import_module(f"tools.benchmarks.{name}")
        parts = {part.__name__: part for part in module.PARTS}
        if unknown := set(options.parts) - set(parts):
            parser.error(f"{name} has no part {', '.join(unknown)}, only {', '.join(parts)}")
        for part in options.parts or parts:
            bench = Bench(options.data, options.work / name, options.output / "images")
            bench.work.mkdir(parents=True, exist_ok=True)
            print(f"### {name} {part}\n", flush=True)
            began = time.perf_counter()
            try:
                run_part(bench, parts[part], f"tools/bench {name} {part}")
            except FarfieldError as error:  # the other parts may not need what this one lacks
                print(f"error: {error}", file=sys.stderr)
                failed = True
                continue
            print(f"That took {time.perf_counter() - began:.0f} s.", file=sys.stderr)
            report = options.output / f"{name}-{part}.md"
            report.write_text("\n\n".join(bench.report) + "\n", encoding="utf-8")
    return int(failed)


def run_part(bench: Bench, part, command: str) -> None:
    bench.say(inspect.getdoc(part) or "")
    part(bench)
    bench.list_targets()
    bench.say(f"`{command}` on {machine(bench.devices)}.")


if __name__ == "__main__":
    sys.exit(main())
