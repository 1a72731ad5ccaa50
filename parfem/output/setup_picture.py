"""A picture of the undeformed mesh with its materials, supports, loads and probes."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.mesh.mesh import Group, Mesh
from parfem.output.figures import as_png, new_figure, quietly
from parfem.output.picture import show_image, thinned_to_root
from parfem.output.raster import OBLIQUE_VIEW, REAR_VIEW, Canvas, facet_nodes, shows_curves
from parfem.parallel.collective import together

_PIXELS = 1000  # along the longer side
_MATERIALS = ("#E4E4E4", "#E3CE9A", "#B5D3B0", "#CDB7D6", "#A9B8CC", "#9C9C9C")
_SUPPORTS = ("#0072B2", "#009E73", "#56B4E9", "#332288", "#44AA99")
_LOADS = ("#D55E00", "#E69F00", "#CC79A7", "#882255")
_MOST_IN_LEGEND = 16
_MOST_PROBES = 20


@dataclass(frozen=True, eq=False)
class Mark:
    """A mark shows where a support or a load acts."""

    label: str
    groups: list[Group]
    is_support: bool
    # (arrows, 3, 3), on all ranks: each arrow's position, its direction, and the outward normal there or zero.
    arrows: Array


@quietly()
def draw_setup(mesh: Mesh, materials: Sequence[str], marks: Sequence[Mark], probes: dict[str, Any]) -> bytes:
    """Returns the PNG file on rank 0, and nothing on the others. A solid is shown from two sides. Collective."""
    points = np.zeros((len(mesh.points), 3))
    points[:, : mesh.dim] = mesh.points
    palette = [_MATERIALS[number % len(_MATERIALS)] for number in range(len(materials))] + _mark_colours(marks)
    views = [OBLIQUE_VIEW, REAR_VIEW] if mesh.dim == 3 else [np.eye(3)]
    faces, codes = _faces(mesh, len(materials), marks)
    canvases = [Canvas(mesh.comm, faces.reshape(-1, 3), view, _PIXELS // len(views) + 200) for view in views]
    images = [canvas.paint(faces, codes) for canvas in canvases] if mesh.dim > 1 else []
    # Lines and points are not painted, but drawn.
    thin = [
        (colour, thinned_to_root(mesh.comm, points[mesh.vertices_of(group)]))
        for colour, mark in zip(palette[len(materials) :], marks, strict=True)
        for group in mark.groups
        if group.dim < 2
    ]
    if mesh.dim == 1:
        thin.insert(0, ("0.6", thinned_to_root(mesh.comm, points[mesh.cells])))
    picture = b""
    with together(mesh.comm):
        if mesh.comm.rank == 0:
            from matplotlib.colors import to_rgba_array

            labels = [*materials, *(mark.label for mark in marks)][:_MOST_IN_LEGEND]
            height = float(np.clip(0.8 + 6.5 * canvases[0].aspect / len(views), 1.8, 5.5))
            figure = new_figure(8, height + 0.12 * len(labels), dpi=130)
            for number, canvas in enumerate(canvases):
                axes = figure.add_subplot(1, len(views), number + 1)
                if images:
                    colours = to_rgba_array(palette)[np.nan_to_num(images[number].value).round().astype(int)]
                    show_image(axes, canvas, images[number], colours, mesh.dim == 2)
                else:
                    axes.set(xlabel="x", yticks=[], ylim=(-0.1 * mesh.extent, 0.1 * mesh.extent))
                _show_lines(axes, canvas.view, thin)
                for colour, mark in zip(palette[len(materials) :], marks, strict=True):
                    _show_arrows(axes, canvas.view, mark.arrows, 0.08 * mesh.extent, colour)
                _show_probes(axes, canvas.view, probes)
                axes.autoscale(axis="both" if images else "x")
            _show_legend(figure, labels, palette)
            picture = as_png(figure, bbox_inches="tight")
    return picture


def _mark_colours(marks: Sequence[Mark]) -> list[str]:
    """Returns a cool colour for each support, and a warm one for each load."""
    colours = []
    for number, mark in enumerate(marks):
        choice = _SUPPORTS if mark.is_support else _LOADS
        colours.append(choice[sum(other.is_support == mark.is_support for other in marks[:number]) % len(choice)])
    return colours


def _faces(mesh: Mesh, materials: int, marks: Sequence[Mark]) -> tuple[Array, Array]:
    """Returns the faces to paint, (faces, nodes, 3), and the number of each one's colour at those nodes."""
    is_curved = mesh.midnodes is not None and shows_curves(mesh)
    nodes_of = mesh.quadratic_nodes if is_curved else mesh.corners
    if mesh.dim < 3:
        faces = np.pad(nodes_of(), [(0, 0), (0, 0), (0, 3 - mesh.dim)])
        codes = mesh.labels["region"]
    else:
        exterior = mesh.exterior
        nodes = facet_nodes(mesh.cell, is_curved)[exterior.local]
        faces = np.take_along_axis(nodes_of(exterior.cells), nodes[..., None], axis=1)
        codes = mesh.labels["region"][exterior.cells]
        keys = exterior.cells.astype(np.int64) * 8 + exterior.local
        for number, mark in enumerate(marks):
            for group in mark.groups:
                if group.dim == 2:
                    codes[np.isin(keys, group.cells.astype(np.int64) * 8 + group.local)] = materials + number
    return faces, np.repeat(codes[:, None], faces.shape[1], axis=1).astype(float)


def _show_lines(axes: Any, view: Array, thin: list[tuple[str, Array]]) -> None:
    from matplotlib.collections import LineCollection

    for colour, members in thin:
        seen = (members @ view.T)[..., :2]
        if members.shape[1] == 1:
            axes.plot(*seen[:, 0].T, "o", color=colour, markersize=8, zorder=4)
        else:
            axes.add_collection(LineCollection(seen, colors=colour, linewidths=3.5, capstyle="round", zorder=3))


def _show_arrows(axes: Any, view: Array, arrows: Array, length: float, colour: str) -> None:
    """Draws each arrow outside the body, unless its facet faces away from the viewer."""
    for position, direction, normal in arrows @ view.T:
        if normal[2] >= 0:
            tail = position[:2] - length * direction[:2] * (direction @ normal < -1e-6)
            head = tail + length * direction[:2]
            style = {"arrowstyle": "-|>", "facecolor": colour, "edgecolor": "0.2", "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", head, tail, arrowprops=style, annotation_clip=False, zorder=5)
            axes.update_datalim([tail, head])


def _show_probes(axes: Any, view: Array, probes: dict[str, Any]) -> None:
    for name, coordinates in list(probes.items())[:_MOST_PROBES]:
        seen = view[:2, : len(coordinates)] @ coordinates
        axes.plot(*seen, "x", color="black", markersize=6, zorder=6)
        offset = {"xytext": (5, 5), "textcoords": "offset points"}
        axes.annotate(_plain(name, 24), seen, fontsize=9, parse_math=False, zorder=6, **offset)


def _show_legend(figure: Any, labels: list[str], palette: list[str]) -> None:
    from matplotlib.patches import Patch

    patches = [Patch(facecolor=colour, edgecolor="0.5") for colour in palette[: len(labels)]]
    texts = [" " + _plain(label, 56) for label in labels]
    legend = figure.legend(patches, texts, loc="upper center", bbox_to_anchor=(0.5, 0), ncol=2, fontsize=9)
    legend.set_frame_on(False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _plain(text: str, width: int) -> str:
    return textwrap.shorten(text, width, placeholder="…")
