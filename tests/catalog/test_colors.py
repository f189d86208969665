import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from farfield.catalog.colors import Color, Colormap, ValueRange, class_styles, ramp_colors, rgba
from farfield.catalog.error_messages import validated
from farfield.catalog.legend import class_legend, ramp_legend, round_breaks, round_range
from farfield.catalog.model import Model


class Styled(Model):
    color: Color | None = None
    colormap: Colormap | None = None
    range: ValueRange | None = None


@pytest.mark.parametrize("name", ["viridis", "Blues", "RdBu_r", "terrain", "twilight", "coolwarm"])
def test_a_named_ramp_is_matplotlibs(name, caplog):
    expected = 255 * matplotlib.colormaps[name](np.linspace(0, 1, 256))
    assert abs(ramp_colors(name) - expected).max() < 2.5  # matplotlib does not interpolate
    assert not caplog.records


@pytest.mark.parametrize("color", ["navy", "#d62728", "#D62728AA", "#f80", "none"])
def test_a_colour_is_matplotlibs(color):
    assert rgba(color) == tuple(round(255 * part) for part in matplotlib.colors.to_rgba(color))


def test_a_list_runs_from_end_to_end_and_keeps_its_hue_towards_a_clear_stop():
    assert ramp_colors(["black", "#6496c8"], 3)[1].tolist() == [50, 75, 100, 255]
    assert ramp_colors(["none", "red"], 3)[1].tolist() == [255, 0, 0, 128]


@pytest.mark.parametrize(
    ("keys", "where", "message"),
    [
        ({"color": "stealblue"}, ("color",), "did you mean 'steelblue'?"),
        ({"color": "d62728"}, ("color",), "did you mean '#d62728'?"),
        ({"color": "rgb(300, 0, 0)"}, ("color",), "unknown colour"),
        ({"colormap": "virids_r"}, ("colormap",), "did you mean 'viridis_r'?"),
        ({"colormap": ["red", "bleu"]}, ("colormap", 1), "did you mean 'blue'?"),
        ({"colormap": {1: "gren"}}, ("colormap", "1"), "did you mean 'green'?"),
        ({"colormap": {1: {"color": "gren"}}}, ("colormap", "1", "color"), "mean 'green'?"),
        ({"range": [3, 0]}, ("range",), "a low and a higher value"),
    ],
)
def test_a_mistake_gets_one_message_with_the_nearest_name(keys, where, message):
    _, ((key, text),) = validated(Styled, keys)
    assert key == where and message in text


def test_classes_take_a_table_a_list_or_a_ramp():
    table = Styled(colormap={1: "red", "2": {"color": "blue", "label": "Water"}}).colormap
    legend = class_legend("Cover", class_styles(table, [1.0, np.uint8(2), 3]))
    assert [(e["label"], e["color"]) for e in legend["entries"]] == [
        ("1", "#ff0000"),
        ("Water", "#0000ff"),
    ]
    assert class_styles(None, "ab")[1].color == rgba(matplotlib.colors.to_hex("C1"))
    assert class_styles(["red", "blue"], "abc")[2].color == rgba("red")
    assert class_styles("Blues", "abc")[2].color == tuple(ramp_colors("Blues")[-1])
    assert len({each.color for each in class_styles(None, range(40))}) == 40


@settings(derandomize=True, max_examples=60)
@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e6))
def test_breaks_are_few_and_round(low, span):
    breaks = round_breaks(low, low + span)
    assert 3 <= len(breaks) <= 9
    assert low - 1e-6 * span <= breaks[0] and breaks[-1] <= low + span * (1 + 1e-6)
    assert f"{breaks[1] - breaks[0]:.3e}"[:5] in ("1.000", "2.000", "5.000")
    first, last = round_range(low, low + span)
    assert first <= low + 1e-5 * span and span * (1 - 1e-5) <= last - first <= 1.4 * span


def test_a_ramps_legend_has_its_colours_at_its_ticks():
    legend = ramp_legend("Depth", ramp_colors(["black", "white"]), 0, 3, "m")
    assert legend["entries"][0] == {"label": "3 m", "color": "#ffffff"}
    assert {"label": "1.5 m", "color": "#808080"} in legend["entries"]
