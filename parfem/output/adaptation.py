"""The picture of an adaptive run: the error against the unknowns, and the final mesh."""

import textwrap
from typing import Any

import numpy as np

from parfem.mesh.mesh import Mesh
from parfem.output.figures import as_png, new_figure
from parfem.output.loglog import Panel, plot_panel
from parfem.output.raster import OBLIQUE_VIEW, Image, paint
from parfem.output.study import RunData
from parfem.output.tables import numbers
from parfem.parallel.collective import largest, smallest, together

_PIXELS = 1500
_CURVES = {"estimate.energy": "estimate", "errors.energy": "true error"}


def draw_adaptation(run: RunData, mesh: Mesh, title: str = "") -> bytes:
    """Returns the PNG file on rank 0, and nothing on the others. Collective."""
    image, sizes = _paint_mesh(mesh)
    picture = b""
    with together(mesh.comm):
        if mesh.comm.rank == 0:
            figure = new_figure(10, 4.8)
            errors, cells = figure.subplots(1, 2, width_ratios=(2, 3))
            _show_errors(errors, run, 1 / mesh.dim)
            _show_mesh(cells, image, sizes, mesh)
            if title:
                figure.suptitle(textwrap.shorten(title, 110), fontsize=11, parse_math=False)
            picture = as_png(figure)
    return picture


def _show_errors(axes: Any, run: RunData, slope_step: float) -> None:
    rows = [numbers(level, "unknowns", "estimate", "errors") for level in run["levels"]]
    curves = {
        name: [(count, error) for row in rows if (count := row["unknowns.total"]) and (error := row.get(path))]
        for path, name in _CURVES.items()
    }
    curves = {name: points for name, points in curves.items() if points}
    if not curves:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "The estimate is zero.", ha="center")
        return
    # A few small steps would otherwise fill the axes, with hardly a tick on them.
    middle = np.exp(np.log(next(iter(curves.values()))).mean(axis=0))
    axes.update_datalim([middle / 2.5, middle * 2.5])
    lines = plot_panel(axes, Panel("error in the energy norm", "error", list(curves.values()), "unknowns"), slope_step)
    axes.legend(lines, list(curves), frameon=False, fontsize=9)


def _paint_mesh(mesh: Mesh) -> tuple[Image, tuple[float, float]]:
    """Paints the cells, or a solid's surface, with log10 of their longest edge. Returns the image and that range."""
    seen = np.zeros((len(mesh.points), 3))
    seen[:, : mesh.dim] = mesh.points
    if mesh.dim == 3:
        seen = seen @ OBLIQUE_VIEW.T
    faces = mesh.vertices_of(mesh.exterior) if mesh.dim == 3 else mesh.cells
    corners = seen[faces]
    sizes = np.log10(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1, keepdims=True))
    low = smallest(mesh.comm, seen.min(axis=0, initial=np.inf))
    span = (largest(mesh.comm, seen.max(axis=0, initial=-np.inf)) - low)[:2]
    pixel = span.max() / _PIXELS
    columns, rows = (np.ceil(span / pixel).astype(int) + 5).tolist()
    image = paint(mesh.comm, (corners - low) / pixel + 2, np.repeat(sizes, 3, axis=1), (rows, columns))
    return image, (smallest(mesh.comm, sizes.min(initial=np.inf)), largest(mesh.comm, sizes.max(initial=-np.inf)))


def _show_mesh(axes: Any, image: Image, sizes: tuple[float, float], mesh: Mesh) -> None:
    """Shows the mesh coloured by cell size, which tells even where cells are too small for their edges to show."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator

    covered = np.isfinite(image.value)
    colours = ScalarMappable(LogNorm(10 ** sizes[0] / 1.1, 10 ** sizes[1] * 1.1), "YlOrRd_r")
    pixels = colours.to_rgba(10.0 ** np.where(covered, image.value, sizes[1]).astype(float))
    pixels[..., :3] *= (1 - 0.6 * np.clip(1.1 - np.nan_to_num(image.edge), 0, 1))[..., None]
    if mesh.dim == 3:
        pixels[..., :3] *= (0.7 + 0.3 * np.nan_to_num(image.light))[..., None]
    pixels[~covered] = 1, 1, 1, 0
    axes.imshow(pixels.clip(0, 1), origin="lower")
    axes.set_axis_off()
    axes.set_title(f"the final mesh: {mesh.total_cells:,} {mesh.cell.plural}", fontsize=10)
    ticks = LogLocator(subs=(1, 2, 5) if sizes[1] - sizes[0] < 3 else (1,))
    bar = axes.figure.colorbar(colours, ax=axes, label="longest edge", shrink=0.8, ticks=ticks, format="%g")
    bar.ax.tick_params(labelsize=9)
    bar.minorticks_off()
