"""What a layer's colours mean. A pass gives a `Legend`, which is plain JSON."""

import math
from collections.abc import Iterable
from typing import Literal, NotRequired, TypedDict

from farfield.aliases import Bytes
from farfield.catalog.colors import ClassStyle, hex_of

Symbol = Literal["fill", "line", "marker"]


class LegendEntry(TypedDict):
    label: str
    color: str
    symbol: NotRequired[Symbol]
    """A filled swatch, if it is left out."""
    shape: NotRequired[str]
    """Of a marker: circle, square, diamond or triangle."""


class LegendRamp(TypedDict):
    colors: list[str]
    """Of equal steps from `low` to `high`."""
    low: float
    high: float
    ticks: list[tuple[float, str]]
    """Round values, rising, with their text. It has no unit."""


class Legend(TypedDict):
    title: str
    entries: list[LegendEntry]
    """From the top down. Of a ramp, they are its ticks, for what draws only swatches."""
    unit: NotRequired[str]
    ramp: NotRequired[LegendRamp]


def round_step(span: float, count: int = 5) -> float:
    """1, 2 or 5 times a power of ten, of which about `count` make up the span."""
    power = 10.0 ** math.floor(math.log10(span / count))
    steps = [factor * power for factor in (1, 2, 5, 10)]
    return min(steps, key=lambda step: abs(math.log(span / count / step)))


def round_breaks(low: float, high: float, count: int = 5) -> list[float]:
    """About so many round values from `low` to `high`."""
    if not high > low:
        return [low]
    step = round_step(high - low, count)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [float(f"{index * step:.12g}") for index in range(first, last + 1)]


def round_range(low: float, high: float) -> tuple[float, float]:
    """The nearest round ends around a range. They differ."""
    step = round_step(high - low if high > low else abs(low) or 1.0, 10)
    first = math.floor(low / step + 1e-6)
    last = max(math.ceil(high / step - 1e-6), first + 1)
    return float(f"{first * step:.12g}"), float(f"{last * step:.12g}")


def number_text(value: float) -> str:
    return f"{value + 0.0:.10g}"


def with_unit(text: str, unit: str | None) -> str:
    return f"{text}{'' if unit in ('°', '%') else ' '}{unit}" if unit else text


def ramp_legend(
    title: str,
    colors: Bytes,
    low: float,
    high: float,
    unit: str | None = None,
    ticks: Iterable[tuple[float, str]] | None = None,
) -> Legend:
    """`colors` are those of `ramp_colors`."""
    marks = list(ticks or [(value, number_text(value)) for value in round_breaks(low, high)])
    steps = [hex_of(color) for color in colors.tolist()]
    per_value = len(steps) / (high - low) if high > low else 0.0
    entries = [
        LegendEntry(
            label=with_unit(text, unit),
            color=steps[min(int((value - low) * per_value), len(steps) - 1)],
        )
        for value, text in reversed(marks)
    ]
    ramp = LegendRamp(colors=steps, low=low, high=high, ticks=marks)
    legend = Legend(title=title, entries=entries, ramp=ramp)
    if unit:
        legend["unit"] = unit
    return legend


def class_legend(title: str, classes: Iterable[ClassStyle], symbol: Symbol = "fill") -> Legend:
    """Classes that are clear are left out."""
    entries = [
        LegendEntry(label=each.label, color=hex_of(each.color), symbol=symbol)
        for each in classes
        if each.color[3]
    ]
    return Legend(title=title, entries=entries)
