"""The load-displacement table and plot."""

import textwrap
from typing import Any, NamedTuple

from parfem.arrays import Array
from parfem.output.figures import as_png, new_figure
from parfem.output.tables import as_csv, numbers

Step = dict[str, Any]  # "load_factor", "largest_displacement", and "compliance", "probes" and "reactions" of a summary
_MARKERS = "osD^v<"  # one for each curve; any further ones are left to the table


class Panel(NamedTuple):
    """A Panel is one plot, whose curves are the x and y values at each step, by their labels."""

    x_label: str
    y_label: str
    curves: dict[str, tuple[Array, Array]]


def load_table(steps: list[Step]) -> bytes:
    return as_csv([{"step": number, **numbers(step)} for number, step in enumerate(steps)])


def draw_load_curve(panels: list[Panel], title: str) -> bytes:
    """Returns a PNG file with the panels side by side."""
    figure = new_figure(4.4 * len(panels), 3.8)
    for number, (x_label, y_label, curves) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), number)
        shown = dict(zip(curves, _MARKERS, strict=False))
        lines = [
            axes.plot(*curves[name], marker=mark, ms=4 * (len(curves[name][0]) <= 40))[0]
            for name, mark in shown.items()
        ]
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.3)
        for text in axes.legend(lines, [" " + name for name in shown], fontsize=9).get_texts():
            text.set_parse_math(False)
    if title:
        figure.suptitle(textwrap.fill(title, 45 * len(panels), max_lines=2), fontsize=11, parse_math=False)
    return as_png(figure)
