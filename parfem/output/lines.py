"""The values along a line, as a CSV file and as a plot."""

import textwrap
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from parfem.arrays import Array
from parfem.output.figures import as_png, new_figure, quietly
from parfem.output.tables import as_csv

_DASHES = ("-", "--", "-.", ":")  # so that equal components do not hide each other
_PLOTTED = ("displacement", "velocity", "deflection", "stress", "moment", "shear", "contact_pressure")


@dataclass(frozen=True, eq=False)
class Line:
    """A Line holds the fields at evenly spaced points of a straight line."""

    name: str
    points: Array  # (points, dim)
    regions: Array  # (points,): the material at each point, or -1 outside the mesh
    fields: dict[str, dict[str, Array]]  # by field and component, (points,), with NaN outside the mesh

    @property
    def distances(self) -> Array:
        return np.linalg.norm(self.points - self.points[0], axis=1)


def line_table(line: Line) -> bytes:
    """Returns a CSV file with a row for each point. Outside the mesh, only its location is filled in."""
    columns = {"distance": line.distances, **dict(zip("xyz", line.points.T, strict=False))}
    location_columns = len(columns)
    columns["region"] = line.regions
    for field, components in line.fields.items():
        columns |= {f"{field}.{component}".rstrip("."): values for component, values in components.items()}
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    filled = (row if region >= 0 else row[:location_columns] for row, region in zip(rows, line.regions, strict=True))
    return as_csv([dict.fromkeys(columns) | dict(zip(columns, row, strict=False)) for row in filled])


@quietly()
def draw_line(line: Line) -> bytes:
    """Returns a PNG file with a panel for each of the main fields, against the distance along the line."""
    panels = {name: line.fields[name] for name in _PLOTTED if name in line.fields}
    if "stress" in panels:
        extra = "pressure" if "velocity" in panels else "von_mises"
        panels["stress"] = {**panels["stress"], extra.replace("von_mises", "von Mises"): line.fields[extra][""]}
    figure = new_figure(7, 0.6 + 2.2 * len(panels), dpi=130)
    all_axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    distances = line.distances
    changes = np.flatnonzero(np.diff(line.regions))
    for axes, (name, components) in zip(all_axes, panels.items(), strict=True):
        for (component, values), dashes in zip(components.items(), cycle(_DASHES)):
            label = "xyz"[int(component)] if component.isdecimal() else component
            axes.plot(distances, values, dashes, label=label, linewidth=1.4, marker="." if len(values) <= 40 else None)
        for border in (distances[changes] + distances[changes + 1])[:200] / 2:
            axes.axvline(border, color="0.6", linewidth=0.7, linestyle=":")
        axes.set_ylabel(name.replace("_", " "))
        axes.grid(alpha=0.3)
        if len(components) > 1:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    start, end = (", ".join(f"{x:g}" for x in point) for point in line.points[[0, -1]])
    all_axes[-1].set_xlabel(f"distance from ({start}) to ({end})")
    figure.suptitle(textwrap.shorten(line.name, 70), fontsize=11, parse_math=False)
    return as_png(figure)
