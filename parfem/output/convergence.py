"""Log-log plots of how errors fall, and results settle, as a mesh is refined."""

import io
import textwrap
import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from parfem.errors import optional_module
from parfem.output.study import Run, numbers, run_title

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers and dashes do the same in grey print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v<>P"
_DASHES = ("-", "--", "-.", ":")
_MOST_PANELS = 6
_NORMS = {"h1": "H¹", "l2": "L²"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
Points = list[tuple[float, float]]


@dataclass(frozen=True)
class Panel:
    title: str
    y_label: str
    curves: list[Points]  # one for each run, with positive coordinates; it may be empty
    x_label: str = "mesh size h"


def draw_study(runs: list[Run], title: str = "") -> bytes:
    """The errors where they are known, and then how much each result changed from the level before."""
    panels = [panel for panel in (*_error_panels(runs), *_change_panels(runs)) if any(panel.curves)][:_MOST_PANELS]
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // max(columns, 1))
    names = [textwrap.shorten(run_title(run), 90) for run in runs if run["settings"]]
    width = max(3.4 * columns, 4.8)
    abreast = max(1, min(len(names), int(width / (0.7 + 0.07 * max(map(len, names), default=1)))))
    legend_height = 0.1 + 0.2 * -(-len(names) // abreast) if names else 0
    height = max(3.0 * rows, 3.4) + legend_height + 0.3 * bool(title)
    figure = new_figure(width, height)
    figure.get_layout_engine().set(rect=(0, legend_height / height, 1, 1 - legend_height / height))
    for number, panel in enumerate(panels):
        lines = plot_panel(figure.add_subplot(rows, columns, number + 1), panel)
    if not panels:
        figure.text(0.5, 0.5, "Nothing to show: no result changed between levels.", ha="center")
    elif names:
        legend = figure.legend(lines, [" " + name for name in names], loc="lower center", ncol=abreast, fontsize=9)
        legend.set_frame_on(False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    if title:
        figure.suptitle(textwrap.shorten(title, int(11 * width)), fontsize=11, parse_math=False)
    return as_png(figure)


def new_figure(width: float, height: float) -> Any:
    return optional_module("matplotlib.figure", "convergence.png").Figure(
        (width, height), dpi=200, layout="constrained"
    )


def as_png(figure: Any) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(file, format="png", pil_kwargs={"compress_level": 3})
    return file.getvalue()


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


def _reference_slopes(axes: Any, ends: list[Any], step: float) -> None:
    """A triangle under the last piece of the lowest curve of each slope."""
    lowest: dict[float, Any] = {}
    for end in sorted(ends, key=lambda end: end[1, 1]):
        run, rise = end[1] - end[0]
        if run and rise < 0 and (slope := round(rise / run / step) * step):
            lowest.setdefault(slope, end)
    if not lowest:
        return
    width, height = np.ptp(np.log(axes.dataLim.get_points()), axis=0)
    for slope, end in list(lowest.items())[:3]:
        run = np.sign(end[0, 0] - end[1, 0]) * min(0.22 * width, 0.3 * height / abs(slope))
        x, y = end[1, 0], end[1, 1] - 0.07 * height - 0.02 * abs(slope * width)
        corners = np.exp([[x, y], [x + run, y], [x + run, y + slope * run], [x, y]])
        axes.plot(*corners.T, color="0.35", linewidth=0.8)
        side = {"xytext": (3 * np.sign(run), 0), "ha": "left" if run > 0 else "right", "textcoords": "offset points"}
        axes.annotate(f"{abs(slope):.2g}", np.exp([x + run, y + slope * run / 2]), va="center", fontsize=8, **side)


def _mark_ticks(axis: Any, low: float, high: float) -> None:
    """In plain characters: Matplotlib's own labels are formulas, which take longer to draw than all the rest."""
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


def _error_panels(runs: list[Run]) -> list[Panel]:
    errors = [[(level["h"], numbers(level, "errors", "estimate")) for level in run["levels"]] for run in runs]
    panels = []
    for path in dict.fromkeys(path for run in errors for _, row in run for path in row):
        _, *field, norm = path.split(".")
        if norm in _NORMS or path == "estimate.energy":
            title = f"{field[0].replace('_', ' ')}, {_NORMS[norm]} norm" if field else "estimate, energy norm"
            panels.append(Panel(title, "error", [[(h, y) for h, row in run if (y := row.get(path))] for run in errors]))
    return panels[:4]


def _change_panels(runs: list[Run]) -> list[Panel]:
    probes: dict[str, Any] = next((run["levels"][0].get("probes", {}) for run in runs if run["levels"]), {})
    fields = [(name, field) for name, probe in probes.items() for field in list(probe)[:1]]
    fields += [(name, field) for name, probe in probes.items() for field in ("von_mises", "moment") if field in probe]
    wanted: dict[str, tuple[str, ...]] = {"compliance": ("compliance",)}
    wanted |= {
        f"{field.replace('von_mises', 'von Mises stress')} at {name}": ("probes", name, field) for name, field in fields
    }
    return [
        Panel(title, "relative change from 2h", [_changes(run, keys) for run in runs]) for title, keys in wanted.items()
    ]


def _changes(run: Run, keys: tuple[str, ...]) -> Points:
    values = []
    for level in run["levels"]:
        for key in keys:
            level = level.get(key) if level else None
        values.append(np.array(list(numbers({"": level}).values()), float))
    size = max(map(np.linalg.norm, values), default=0)
    if any(size <= 1e-9 * (level.get("magnitudes", {}).get(keys[-1]) or 0) for level in run["levels"]):
        return []  # such as the displacement of a point that is held
    changes = [np.linalg.norm(fine - coarse) for coarse, fine in pairwise(values)]
    pairs = zip(run["levels"][1:], changes, strict=True)
    return [(level["h"], float(change / size)) for level, change in pairs if change > 1e-12 * size]
