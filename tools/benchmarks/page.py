"""docs/performance.md: a section for each benchmark's part, under a chart of all targets."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from tools.benchmarks.plots import chart_targets

PAGE = Path(__file__).resolve().parents[2] / "docs" / "performance.md"
FIRST = [
    *("headline", "terrain", "techniques", "mesh", "semantics", "far_field", "relief"),
    *("points", "vegetation", "reconstruction", "viewer", "scale", "startup"),
]
INTRODUCTION = """# Performance

`tools/bench all --data DIR` measures everything here and writes this page.
`tools/bench NAME PART -o docs/performance.md` replaces one section. It installs the peers itself,
and draws on a GPU where there is one. [The gallery](gallery.md) credits the data.

Each comparison is made side by side in one run, on the device that its section names. Times differ
from machine to machine, so read the ratios; on a shared one, those vary by a quarter between runs.
A *quad* is the time of one full-screen textured quad at 1280 x 720 on the same device. Its cost
against that of triangles varies about twofold between processors, and so do figures in quads.
A target with several views is given for the worst of them.

The [papers](architecture.md) measured on the GPUs of their day, and on other data:

| Technique | The paper's figure | Here |
| --- | --- | --- |
| LOD-sprite | 9.9 times as fast as fine frames | [techniques sprites](#techniques-sprites) |
| Light fields | 23 times as fast as textured buildings, from a 35th of the bytes \
| [far_field textured](#far_field-textured) |
| Textured planes | 5 to 6 times as fast as plain points | [points frames](#points-frames) |
| Constrained simplification | 1.1 times the unconstrained time, at 30,000 samples a second \
| [reconstruction constraints](#reconstruction-constraints) |

{met} of the {count} targets are met. A bar shows how far a figure is above or below its goal.

![Each target against its goal](images/targets.png)"""
TARGET_ROW = re.compile(
    r"^\| (.+) \| at (least|most) (-?[\d,.e+-]*\d).* \| (-?[\d,.e+-]*\d).* \| (met|missed) \|$",
    re.MULTILINE,
)


class Result(NamedTuple):
    benchmark: str
    name: str
    margin: float
    """Above 1 where the figure is better than its goal."""
    met: bool


def in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: ([*FIRST, name].index(name), name))


class Page:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.summaries: dict[str, str] = {}
        self.parts: dict[str, dict[str, str]] = {}
        text = path.read_text(encoding="utf-8") if path.exists() else ""
        for name, section in _sections(text, "##").items():
            self.summaries[name] = re.split(r"^### ", section, flags=re.MULTILINE)[0].strip()
            found = _sections(section, "###")
            self.parts[name] = {title.split()[-1]: body for title, body in found.items()}

    def replace(self, name: str, summary: str, parts: Sequence[str], part: str, text: str) -> None:
        """Sections of parts that the benchmark no longer has are dropped."""
        texts = self.parts.get(name, {}) | {part: text}
        self.summaries[name] = summary
        self.parts[name] = {each: texts[each] for each in parts if each in texts}

    def results(self) -> list[Result]:
        found = []
        for benchmark in in_order(self.parts):
            for row in TARGET_ROW.findall("\n".join(self.parts[benchmark].values())):
                name, side, *figures, verdict = row
                goal, measured = (max(float(each.replace(",", "")), 1e-9) for each in figures)
                margin = measured / goal if side == "least" else goal / measured
                found.append(Result(benchmark, name, margin, verdict == "met"))
        return found

    def write(self) -> None:
        results = self.results()
        met = sum(result.met for result in results)
        blocks = [INTRODUCTION.format(met=met, count=len(results))]
        for name in in_order(self.parts):
            blocks += [f"## {name}", self.summaries[name]]
            for part, text in self.parts[name].items():
                blocks += [f"### {name} {part}", text]
        self.path.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
        chart_targets(self.path.parent / "images" / "targets.png", results)


def _sections(text: str, marks: str) -> dict[str, str]:
    pieces = re.split(rf"^{marks} (.+)$", text, flags=re.MULTILINE)
    return {title: body.strip() for title, body in zip(pieces[1::2], pieces[2::2], strict=True)}
