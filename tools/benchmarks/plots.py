"""Line charts for the benchmarks' reports."""

from collections.abc import Mapping, Sequence
from pathlib import Path


def chart_lines(
    path: Path, x: Sequence[float], lines: Mapping[str, Sequence[float]], labels: tuple[str, str]
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    for name, values in lines.items():
        axes.plot(x, values, label=name, linewidth=1.2)
    axes.set(xlabel=labels[0], ylabel=labels[1], ylim=(0, None))
    axes.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
