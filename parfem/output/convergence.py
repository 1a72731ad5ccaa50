"""Log-log plots of how errors fall, and results settle, as a mesh is refined."""

import textwrap
from itertools import pairwise
from typing import Any

import numpy as np

from parfem.output.figures import as_png, new_figure
from parfem.output.loglog import Curve, Panel, plot_panel
from parfem.output.study import RunData, run_title
from parfem.output.tables import numbers

_MOST_PANELS = 6
_NORMS = {"h1": "H¹", "l2": "L²"}


def draw_study(runs: list[RunData], title: str = "") -> bytes:
    """Returns a PNG file of the errors where they are known, and of each result's change from the level before."""
    panels = [panel for panel in (*_error_panels(runs), *_change_panels(runs)) if any(panel.curves)][:_MOST_PANELS]
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // max(columns, 1))
    names = [textwrap.shorten(run_title(run), 90) for run in runs if run["settings"]]
    width = max(3.4 * columns, 4.8)
    legend_columns = max(1, min(len(names), int(width / (0.7 + 0.07 * max(map(len, names), default=1)))))
    legend_height = 0.1 + 0.2 * -(-len(names) // legend_columns) if names else 0
    height = max(3.0 * rows, 3.4) + legend_height + 0.3 * bool(title)
    figure = new_figure(width, height)
    figure.get_layout_engine().set(rect=(0, legend_height / height, 1, 1 - legend_height / height))
    for number, panel in enumerate(panels):
        lines = plot_panel(figure.add_subplot(rows, columns, number + 1), panel)
    if not panels:
        figure.text(0.5, 0.5, "Nothing to show: no result changed between levels.", ha="center")
    elif names:
        legend = figure.legend(
            lines, [" " + name for name in names], loc="lower center", ncol=legend_columns, fontsize=9
        )
        legend.set_frame_on(False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    if title:
        figure.suptitle(textwrap.shorten(title, int(11 * width)), fontsize=11, parse_math=False)
    return as_png(figure)


def _error_panels(runs: list[RunData]) -> list[Panel]:
    """Returns up to four panels of errors or estimates against h, with a curve for each run."""
    errors = [[(level["h"], numbers(level, "errors", "estimate")) for level in run["levels"]] for run in runs]
    panels = []
    for path in dict.fromkeys(path for run in errors for _, row in run for path in row):
        _, *field, norm = path.split(".")
        if norm in _NORMS or path == "estimate.energy":
            title = f"{field[0].replace('_', ' ')}, {_NORMS[norm]} norm" if field else "estimate, energy norm"
            panels.append(Panel(title, "error", [[(h, y) for h, row in run if (y := row.get(path))] for run in errors]))
    return panels[:4]


def _change_panels(runs: list[RunData]) -> list[Panel]:
    """Returns a panel for the compliance or the energy, and for the main fields at each probe."""
    probes: dict[str, Any] = next((run["levels"][0].get("probes", {}) for run in runs if run["levels"]), {})
    fields = [(name, field) for name, probe in probes.items() for field in list(probe)[:1]]
    fields += [(name, field) for name, probe in probes.items() for field in ("von_mises", "moment") if field in probe]
    is_loaded = any(level.get("compliance") for run in runs for level in run["levels"])
    total = "compliance" if is_loaded else "energy"  # prescribed motions alone leave no compliance
    wanted: dict[str, tuple[str, ...]] = {total: (total,)}
    wanted |= {
        f"{field.replace('von_mises', 'von Mises stress')} at {name}": ("probes", name, field) for name, field in fields
    }
    return [
        Panel(title, "relative change from 2h", [_changes(run, keys) for run in runs]) for title, keys in wanted.items()
    ]


def _changes(run: RunData, keys: tuple[str, ...]) -> Curve:
    """Returns h and the relative change from the level before, for the result at these nested keys."""
    values = []
    for level in run["levels"]:
        for key in keys:
            level = level.get(key) if level else None
        values.append(np.array(list(numbers({"": level}).values()), float))
    size = max(map(np.linalg.norm, values), default=0)
    if any(size <= 1e-9 * (level.get("magnitudes", {}).get(keys[-1]) or 0) for level in run["levels"]):
        return []  # such as the displacement of a fixed point
    changes = [np.linalg.norm(fine - coarse) for coarse, fine in pairwise(values)]
    pairs = zip(run["levels"][1:], changes, strict=True)
    return [(level["h"], float(change / size)) for level, change in pairs if change > 1e-12 * size]
