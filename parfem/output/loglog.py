"""One log-log plot, with triangles for its slopes."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers and dashes do the same in grey print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v<>P"
_DASHES = ("-", "--", "-.", ":")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Curve = list[tuple[float, float]]


@dataclass(frozen=True)
class Panel:
    """A Panel is the data and the labels of one log-log plot."""

    title: str
    y_label: str
    curves: list[Curve]  # one for each run, with positive coordinates; it may be empty
    x_label: str = "mesh size h"


def plot_panel(axes: Any, panel: Panel, slope_step: float = 1.0) -> list[Any]:
    """Returns a line for each curve. The reference slopes are the multiples of `slope_step` nearest to the curves'."""
    axes.set(xscale="log", yscale="log")
    lines = []
    for number, points in enumerate(panel.curves):
        style = {
            "color": _COLOURS[number % len(_COLOURS)],
            "marker": _MARKERS[number % len(_MARKERS)],
            "linestyle": _DASHES[number % len(_DASHES)],
        }
        lines += axes.plot(*np.reshape(points, (-1, 2)).T, markersize=5, markerfacecolor="none", linewidth=1.2, **style)
    _reference_slopes(axes, [np.log(points[-2:]) for points in panel.curves if len(points) > 1], slope_step)
    axes.margins(0.08)
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        _mark_ticks(axis, low, high)
    axes.set_title(textwrap.shorten(panel.title, 42), fontsize=10, parse_math=False)
    axes.set_xlabel(panel.x_label, fontsize=9)
    axes.set_ylabel(panel.y_label, fontsize=9)
    axes.tick_params(labelsize=9, direction="in")
    axes.grid(color="0.9", linewidth=0.6)
    return lines


def _reference_slopes(axes: Any, ends: list[Array], step: float) -> None:
    """Draws a triangle under the lowest curve of each slope. `ends` has the logs of each curve's last two points."""
    lowest: dict[float, Array] = {}
    for end in sorted(ends, key=lambda end: end[1, 1]):
        run, rise = end[1] - end[0]
        if run and rise < 0 and (slope := round(rise / run / step) * step):
            lowest.setdefault(slope, end)
    if not lowest:
        return
    width, height = np.ptp(np.log(axes.dataLim.get_points()), axis=0)
    for slope, end in list(lowest.items())[:3]:
        run = np.sign(end[0, 0] - end[1, 0]) * min(0.22 * width, 0.3 * height / abs(slope))
        x = end[1, 0]
        y = end[1, 1] - 0.07 * height - 0.02 * abs(slope * width)
        corners = np.exp([[x, y], [x + run, y], [x + run, y + slope * run], [x, y]])
        axes.plot(*corners.T, color="0.35", linewidth=0.8)
        side = {"xytext": (3 * np.sign(run), 0), "ha": "left" if run > 0 else "right", "textcoords": "offset points"}
        axes.annotate(f"{abs(slope):.2g}", np.exp([x + run, y + slope * run / 2]), va="center", fontsize=8, **side)


def _mark_ticks(axis: Any, low: float, high: float) -> None:
    """Labels the ticks in plain text, since Matplotlib's own formulas take longer to draw than all the rest."""
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    ticks: list[tuple[float, int]]
    for factors in ((1,), (1, 2, 5), range(1, 10)):
        ticks = [(factor, power) for power in powers for factor in factors if low <= factor * 10.0**power <= high]
        if len(ticks) >= (3 if len(factors) == 1 else 2):
            break
    ticks = ticks[:: 1 + len(ticks) // 9] or [(float(f"{(low * high) ** 0.5 / 10.0 ** powers[0]:.3g}"), powers[0])]
    is_plain = len(factors) > 1 and low >= 1e-3 and high < 1e4
    labels = [
        f"{factor * 10.0**power:g}" if is_plain else f"{factor}·" * (factor != 1) + "10" + _raised(power)
        for factor, power in ticks
    ]
    axis.set_ticks([factor * 10.0**power for factor, power in ticks], labels)
    axis.set_ticks([], minor=True)


def _raised(power: int) -> str:
    return str(power).translate(_SUPERSCRIPTS)
