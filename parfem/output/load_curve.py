"""The load-displacement table and plot."""

import textwrap
from typing import Any

import numpy as np

from parfem.output.figures import as_png, new_figure
from parfem.output.tables import as_csv, numbers

Step = dict[str, Any]  # "load_factor", "largest_displacement", and "compliance", "probes" and "reactions" of a summary
_MOST_CURVES = 6


def load_table(steps: list[Step]) -> bytes:
    return as_csv([{"step": number, **numbers(step)} for number, step in enumerate(steps)])


def draw_load_curve(steps: list[Step], title: str) -> bytes:
    """The load against each probe's displacement, and the reactions against the first one's."""
    probes = _main_components(
        {name: [step["probes"][name]["displacement"] for step in steps] for name in steps[-1]["probes"]}
    )
    moves = probes or {"largest": np.array([step["largest_displacement"] for step in steps])}
    forces = _main_components({name: [step["reactions"][name] for step in steps] for name in steps[-1]["reactions"]})
    figure, loads = new_figure(4.4 * (1 + bool(forces)), 3.8), [step["load_factor"] for step in steps]
    panels = [("displacement", "fraction of the load", {name: (move, loads) for name, move in moves.items()})]
    if forces:
        first, move = next(iter(moves.items()))
        panels.append((f"displacement ({first})", "reaction", {name: (move, force) for name, force in forces.items()}))
    for number, (x_label, y_label, curves) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), number)
        size = 4 if len(steps) <= 40 else 0
        lines = [
            axes.plot(*curve, marker=mark, ms=size)[0] for curve, mark in zip(curves.values(), "osD^v<", strict=False)
        ]
        axes.set_xlabel(x_label, parse_math=False)
        axes.set_ylabel(y_label)
        axes.grid(alpha=0.3)
        for text in axes.legend(lines, [" " + name for name in curves], fontsize=9).get_texts():
            text.set_parse_math(False)
    if title:
        figure.suptitle(textwrap.fill(title, 45 * len(panels), max_lines=2), fontsize=11, parse_math=False)
    return as_png(figure)


def _main_components(histories: dict[str, list[Any]]) -> dict[str, Any]:
    """Each vector's largest component, made positive as in "-z at top". Those that stay near zero are left out."""
    peak = max((np.abs(values).max() for values in histories.values()), default=0)
    curves: dict[str, Any] = {}
    for name, history in histories.items():
        values = np.array(history)
        step, axis = np.unravel_index(abs(values).argmax(), values.shape)
        if abs(values[step, axis]) > 1e-6 * peak and len(curves) < _MOST_CURVES:
            sign = np.sign(values[step, axis])
            curves[f"{'−' if sign < 0 else '+'}{'xyz'[axis]} at {name[:30]}"] = sign * values[:, axis]
    return curves
