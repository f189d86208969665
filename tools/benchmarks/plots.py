"""The charts of docs/performance.md."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

MET, MISSED = "#2a7f62", "#c8553d"
WIDEST_MARGIN = 8


def _axes(height: float):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(9, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _save(axes, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(path, dpi=100, metadata={"Software": None})


def chart_targets(path: Path, results: Sequence) -> None:
    axes = _axes(0.6 + 0.2 * len(results))
    margins = np.clip([each.margin for each in results], 1 / WIDEST_MARGIN, WIDEST_MARGIN)
    labels = [textwrap.shorten(f"{each.benchmark}: {each.name}", 88) for each in results]
    colours = [MET if each.met else MISSED for each in results]
    axes.barh(range(len(results)), np.log2(margins), color=colours)
    axes.set_yticks(range(len(results)), labels, fontsize=8)
    axes.set_xticks(range(-3, 4), ["1/8", "1/4", "1/2", "goal", "2", "4", "8"])
    axes.set_ylim(len(results) - 0.4, -0.6)
    axes.axvline(0, color="black", linewidth=0.8)
    _save(axes, path)


def chart_lines(
    path: Path, x: Sequence[float], lines: Mapping[str, Sequence[float]], labels: tuple[str, str]
) -> None:
    axes = _axes(3.4)
    for name, values in lines.items():
        axes.plot(x, values, label=name, linewidth=1.2)
    axes.set(xlabel=labels[0], ylabel=labels[1], ylim=(0, None))
    axes.legend(frameon=False)
    _save(axes, path)
