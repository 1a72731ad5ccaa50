"""Draws a mesh's groups, each in a colour and with its number or name, so that the user can tell which is which."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.node_sets import covered_boundary
from parfem.output.figures import as_png, new_figure, quietly
from parfem.output.raster import Image, paint, viewing_axes
from parfem.parallel.collective import anywhere, largest, smallest, together, total

MAX_GROUPS = 500  # of each kind, the largest
_PIXELS = 760  # across a view
_LINE_WIDTH = 7  # pixels
_LEAST_SEEN = 30  # pixels of a group in a view, for a label
_PLAIN = -1  # in place of a group's position, for what is in none
# Azimuth and elevation in degrees. Between them, the four views face every direction.
_VIEWS = ((-58, 30), (122, 30), (32, -30), (212, -30))


@dataclass(frozen=True)
class _View:
    """A _View is an image of some groups from one direction."""

    title: str
    axes: Array  # (3, 3): the directions right, up and towards the viewer
    image: Image  # whose values are positions among the labels
    labels: list[str]

    @property
    def seen(self) -> set[int]:
        """Returns the positions of the groups that cover enough pixels for a label."""
        positions, counts = np.unique(self.positions, return_counts=True)
        return set(positions[counts >= _LEAST_SEEN].tolist()) & set(range(len(self.labels)))

    @property
    def positions(self) -> Array:
        """Returns the position of the group at each pixel, (rows, columns), which is negative where there is none."""
        return np.nan_to_num(self.image.value, nan=_PLAIN - 1).round().astype(int)


def draw_groups(mesh: Mesh, title: str) -> bytes:
    """Returns the picture as a PNG file on rank 0. Each rank paints its own cells. Collective."""
    cell_groups = _largest_first(mesh, [group for group in mesh.groups if group.title and group.dim == mesh.dim])
    others = _largest_first(mesh, [group for group in mesh.groups if group.title and group.dim < mesh.dim])
    others = [_as_facets(mesh, group) for group in others if not _is_whole_boundary(mesh, group)]
    if mesh.dim == 3:
        views = _views_in_space(mesh, cell_groups, others)
    else:
        cells = Group(mesh.dim, np.arange(len(mesh.cells)), np.zeros(len(mesh.cells), int))
        views = [_view(mesh, "boundaries", np.eye(3), cells, others)]
        if len(cell_groups) > 1:
            views.append(_view(mesh, "cells, for materials", np.eye(3), cells, cell_groups))
    with together(mesh.comm):
        return _figure(views, title, mesh.dim) if mesh.comm.rank == 0 else b""


def _views_in_space(mesh: Mesh, cell_groups: list[Group], others: list[Group]) -> list[_View]:
    """Returns views of a solid: from four sides, of the groups that those hide, and of its groups of cells."""
    directions = [viewing_axes(*angles) for angles in _VIEWS]
    sides = ["from above", "from above, behind", "from below", "from below, behind"]
    views = [_view(mesh, side, axes, mesh.exterior, others) for side, axes in zip(sides, directions, strict=True)]
    hidden = others
    for axes in directions:  # each further view shows, without the body, what those before it have not
        seen = mesh.comm.bcast(set().union(*(view.seen for view in (views if hidden is others else views[-1:]))))
        hidden = [group for position, group in enumerate(hidden) if position not in seen]
        hidden = [group for group in hidden if anywhere(mesh.comm, len(group.cells))]
        if not hidden:
            break
        views.append(_view(mesh, "hidden or small, shown alone", axes, None, hidden))
    if len(cell_groups) > 1:
        surfaces = [_surface(mesh, group) for group in cell_groups]
        views += [_view(mesh, "cells, for materials", axes, mesh.exterior, surfaces) for axes in directions[::3]]
    return views


def _largest_first(mesh: Mesh, groups: list[Group]) -> list[Group]:
    """Returns the groups in the order of painting, so that a small one stays visible within a large one."""
    counts = total(mesh.comm, [0, *(len(group.cells) for group in groups)])[1:]
    order = sorted(range(len(groups)), key=lambda i: (-groups[i].dim, -counts[i]))
    return [groups[i] for i in order if counts[i]][:MAX_GROUPS]


def _is_whole_boundary(mesh: Mesh, group: Group) -> bool:
    is_ours = group.name == "boundary" and group.tag is None
    return is_ours and not anywhere(mesh.comm, len(group.cells) != len(mesh.exterior.cells))


def _as_facets(mesh: Mesh, group: Group) -> Group:
    """Returns the facets that a node set covers, if any; and any other group as it is."""
    if not group.is_node_set:
        return group
    facets = covered_boundary(mesh, group)[0]
    return facets if anywhere(mesh.comm, len(facets.cells)) else group


def _surface(mesh: Mesh, cells: Group) -> Group:
    """Returns the exterior facets of a group of cells, under its name."""
    chosen = np.isin(mesh.exterior.cells, cells.cells)
    return replace(cells, dim=mesh.dim - 1).with_members(mesh.exterior.cells[chosen], mesh.exterior.local[chosen])


def _view(mesh: Mesh, title: str, axes: Array, body: Group | None, groups: list[Group]) -> _View:
    """Paints the groups over the body, scaled so that what is painted fills the view."""
    points = (mesh.points - mesh.bounds[0]) @ axes[:, : mesh.dim].T
    layers = [(_PLAIN, body)] * (body is not None) + list(enumerate(groups))
    members = [(position, points[mesh.vertices_of(group)]) for position, group in layers if group is not None]
    shown = np.concatenate([corners.reshape(-1, 3) for _, corners in members])
    low = smallest(mesh.comm, shown.min(axis=0, initial=np.inf))
    high = largest(mesh.comm, shown.max(axis=0, initial=-np.inf))
    scale = 0.88 * _PIXELS / max((high - low)[:2].max(), 1e-6 * mesh.extent)
    triangles = []
    values = []
    for position, corners in members:
        faces = _triangles((corners - (low + high) / 2) * scale + [_PIXELS / 2, _PIXELS / 2, 0])
        faces[..., 2] += 0.2 * (position >= 0) + 0.002 * position  # on one facet, the later group lies on top
        triangles.append(faces)
        values.append(np.full(faces.shape[:2], float(position)))
    image = paint(mesh.comm, np.concatenate(triangles), np.concatenate(values), (_PIXELS, _PIXELS))
    return _View(title, axes, image, [_label(group) for group in groups])


def _triangles(members: Array) -> Array:
    """Returns triangles (triangles, 3, 3) that show members (members, vertices, 3), with points and lines made wide."""
    if members.shape[1] == 1:
        members = members + _LINE_WIDTH * np.array([[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]])
    elif members.shape[1] == 2:
        along = members[:, 1] - members[:, 0]
        across = along[:, [1, 0, 2]] * [1, -1, 0]
        across *= _LINE_WIDTH / 2 / np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-9)
        members = members[:, [0, 1, 1, 0]] + across[:, None] * np.array([1, 1, -1, -1])[:, None] + [0, 0, 3]
    return members if members.shape[1] == 3 else members[:, [[0, 1, 2], [2, 3, 0]]].reshape(-1, 3, 3)


def _label(group: Group) -> str:
    name = "".join(letter for letter in group.name or "" if letter.isprintable())[:24]
    return name if group.tag is None else f"{group.tag} {name}".strip()


@quietly()
def _figure(views: list[_View], title: str, dim: int) -> bytes:
    columns = min(len(views), 2 if len(views) <= 4 else 4 if len(views) in (7, 8) else 3)
    rows = -(-len(views) // columns)
    figure = new_figure(5 * columns, 5.2 * rows + 0.3, dpi=150)
    figure.suptitle(title, parse_math=False)
    for number, view in enumerate(views, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_axis_off()
        axes.set_title(view.title, fontsize=10, color="0.35")
        axes.imshow(_coloured(view), origin="lower")
        _add_labels(axes, view)
        for name, direction in zip("xyz"[:dim], view.axes[:2].T, strict=False):
            arrow = {"arrowstyle": "<-", "color": "0.35", "shrinkB": 0}
            axes.annotate(name, (45, 45), 45 + 45 * direction, arrowprops=arrow, ha="center", va="center", fontsize=8)
    return as_png(figure)


def _coloured(view: _View) -> Array:
    """Returns the image (rows, columns, 3), with a dark line wherever two groups meet."""
    from matplotlib.colors import hsv_to_rgb

    positions = view.positions
    hues = positions * 0.618034 % 1  # the golden ratio keeps any few groups far apart
    light = 0.62 + 0.38 * np.nan_to_num(view.image.light, nan=1)
    colours = hsv_to_rgb(np.stack([hues, 0.45 * (positions >= 0), light * np.where(positions == _PLAIN, 0.9, 1)], -1))
    colours[1:][positions[1:] != positions[:-1]] = 0.2
    colours[:, 1:][positions[:, 1:] != positions[:, :-1]] = 0.2
    return colours


def _add_labels(axes: Any, view: _View) -> None:
    """Writes each label on the point of its group that lies furthest from all others, and nearest to its middle."""
    from scipy import ndimage

    positions = view.positions
    boxes = ndimage.find_objects(np.maximum(positions + 1, 0))
    for position in sorted(view.seen):
        box = boxes[position]
        depth = ndimage.distance_transform_edt(np.pad(positions[box] == position, 1))[1:-1, 1:-1]
        deep = np.argwhere(depth >= 0.75 * depth.max())
        row, column = deep[np.square(deep - deep.mean(axis=0)).sum(axis=1).argmin()] + [box[0].start, box[1].start]
        frame = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0.4}
        axes.text(
            column, row, view.labels[position], ha="center", va="center", fontsize=8, bbox=frame, parse_math=False
        )
