"""A picture of the deformed body, coloured by a field."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.output.figures import as_png, new_figure
from parfem.output.raster import OBLIQUE_VIEW, Image, paint
from parfem.output.snapshot import Snapshot
from parfem.parallel.collective import largest, smallest, together, total
from parfem.parallel.runtime import Comm

_PIXELS = 1100  # along the longer side
_MOST_SEGMENTS = 50_000
_COLOURS = "viridis"
_FAVOURITES = ("velocity", "von_mises", "deflection", "displacement", "pressure")
_LABELS = {"von_mises": "von Mises stress", "velocity": "speed"}


@dataclass(frozen=True)
class _Body:
    rest: Array  # (nodes, 3)
    points: Array  # the same, deformed
    values: Array  # (cells, vertices of a cell)
    limits: tuple[float, float]
    label: str
    caption: str


def draw(snapshot: Snapshot) -> bytes:
    """Collective. The PNG file on rank 0, and nothing on the others."""
    mesh, body = snapshot.mesh, _body(snapshot)
    scene = _Curve(snapshot, body) if mesh.dim == 1 else _Surface(snapshot, body)
    picture = b""
    with together(mesh.comm):
        if mesh.comm.rank == 0:
            figure = new_figure(8, float(np.clip(1.6 + 6 * scene.aspect, 3, 7)), dpi=130)
            axes = figure.subplots()
            scene.show(axes)
            title = "\n".join(filter(None, [*textwrap.wrap(snapshot.title, 70, max_lines=2), body.caption]))
            axes.set_title(title, fontsize=11, parse_math=False)
            picture = as_png(figure, bbox_inches="tight")
    return picture


def _body(snapshot: Snapshot) -> _Body:
    mesh, fields = snapshot.mesh, snapshot.vertex_fields
    rest = np.zeros((snapshot.nodes.layout.size, 3))
    rest[:, : mesh.dim] = mesh.points[snapshot.node_vertices()]
    motion = np.zeros_like(rest)
    if "displacement" in fields:
        motion = fields["displacement"]
    elif "deflection" in fields:
        motion[:, mesh.dim] = fields["deflection"].ravel()
    reach = largest(mesh.comm, np.linalg.norm(motion, axis=1).max(initial=0.0)) / mesh.extent
    scale = 1.0 if reach == 0 or 0.04 <= reach <= 1 else _round_down(0.12 / reach)
    caption = "" if reach == 0 else "deformed, true scale" if scale == 1 else f"deformation × {scale:g}"

    name = next((name for name in (*_FAVOURITES, *fields) if name in fields), None)
    if name is not None:
        values = _magnitude(fields[name])[snapshot.nodes.cell_nodes]
    else:
        name, rows = next(iter(snapshot.cell_fields.items()), ("", np.zeros(len(mesh.cells))))
        values = np.repeat(_magnitude(rows)[:, None], mesh.cells.shape[1], axis=1)
    limits = smallest(mesh.comm, values.min(initial=np.inf)), largest(mesh.comm, values.max(initial=-np.inf))
    return _Body(rest, rest + scale * motion, values, limits, _LABELS.get(name, name.replace("_", " ")), caption)


def _magnitude(rows: Array) -> Array:
    return rows.ravel().astype(float) if rows.shape[1:] in ((), (1,)) else np.linalg.norm(rows, axis=1)


def _round_down(number: float) -> float:
    decade = 10.0 ** np.floor(np.log10(number))
    return float(decade * (5 if number >= 5 * decade else 2 if number >= 2 * decade else 1))


def _sample(comm: Comm, rows: Array) -> Array:
    """All ranks' rows on rank 0, thinned out if there are more than a picture can show."""
    stride = 1 + total(comm, len(rows)) // _MOST_SEGMENTS
    return np.concatenate(comm.gather(rows[::stride]) or [rows[:0]])


def _colour_bar(axes: Any, body: _Body, low: float, high: float) -> Any:
    """Adds the bar, and returns what turns values into colours."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    margin = 0 if high - low > 1e-5 * max(abs(low), abs(high)) else 0.1 * abs(high) or 1
    colours = ScalarMappable(Normalize(low - margin, high + margin), _COLOURS)
    is_clipped = high + margin < body.limits[1]
    label = body.label + (f" (largest: {body.limits[1]:.3g})" if is_clipped else "")
    axes.figure.colorbar(colours, ax=axes, label=label, shrink=0.85, extend="max" if is_clipped else "neither")
    return colours


class _Curve:
    aspect = 0.3

    def __init__(self, snapshot: Snapshot, body: _Body) -> None:
        ends = np.dstack([body.points[snapshot.nodes.cell_nodes][..., :2], body.values])
        self.body, self.ends = body, _sample(snapshot.mesh.comm, ends)

    def show(self, axes: Any) -> None:
        from matplotlib.collections import LineCollection

        steps = np.linspace(0, 1, 2 + 200 // len(self.ends))[:, None]
        along = self.ends[:, :1] * (1 - steps) + self.ends[:, 1:] * steps
        pieces = np.stack([along[:, :-1], along[:, 1:]], axis=2).reshape(-1, 2, 3)
        colours = _colour_bar(axes, self.body, *self.body.limits).to_rgba(pieces[..., 2].mean(axis=1))
        axes.add_collection(LineCollection(self.ends[..., :2] * [1, 0], colors="0.6", linewidths=1, capstyle="round"))
        axes.add_collection(LineCollection(pieces[..., :2], colors=colours, linewidths=6, capstyle="round"))
        axes.set(xlabel="x", yticks=[])
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale()


class _Surface:
    """A plane body from the front; a solid or a bent plate from above and aside."""

    def __init__(self, snapshot: Snapshot, body: _Body) -> None:
        mesh, nodes, comm = snapshot.mesh, snapshot.nodes.cell_nodes, snapshot.mesh.comm
        self.body = body
        self.is_flat = mesh.dim == 2 and "deflection" not in snapshot.vertex_fields
        self.view = np.eye(3) if self.is_flat else OBLIQUE_VIEW
        outside = mesh.exterior.cells[:, None], mesh.cell.entities[mesh.dim - 1][mesh.exterior.local]
        faces, values = (nodes[outside], body.values[outside]) if mesh.dim == 3 else (nodes, body.values)
        self.outline = _sample(comm, body.rest[nodes[outside]] @ self.view.T) if mesh.dim == 2 else np.zeros((0, 2, 3))

        seen = body.points @ self.view.T
        low, high = smallest(comm, seen.min(axis=0, initial=np.inf)), largest(comm, seen.max(axis=0, initial=-np.inf))
        size = (high - low)[:2]
        pixel = size.max() / _PIXELS
        columns, rows = (np.ceil(size / pixel).astype(int) + 5).tolist()
        low = low - 2 * pixel
        self.extent = np.array([[-0.5, columns - 0.5], [-0.5, rows - 0.5]]) * pixel + low[:2, None]
        self.aspect = rows / columns
        # In units of the range, so that single precision serves any units.
        fractions = (values - body.limits[0]) / (body.limits[1] - body.limits[0] or 1)
        self.image = paint(comm, ((seen - low) / pixel)[faces], fractions, (rows, columns))

    def show(self, axes: Any) -> None:
        from matplotlib.collections import LineCollection

        low, high = self.body.limits
        values = low + (high - low) * self.image.value.astype(float)
        covered = np.isfinite(values)
        # A singular corner would otherwise take the whole range of colours.
        most = np.quantile(values[covered], 0.998) if covered.any() else high
        colours = _colour_bar(axes, self.body, low, most if low < most < low + 0.75 * (high - low) else high)
        pixels = colours.to_rgba(np.where(covered, values, low))
        pixels[..., :3] *= self._shade(self.image, covered)[..., None]
        pixels[~covered] = 1, 1, 1, 0
        axes.imshow((255 * pixels).astype(np.uint8), origin="lower", extent=self.extent.ravel(), zorder=2)
        axes.add_collection(LineCollection(self.outline[..., :2], colors="0.55", linewidths=0.8, zorder=1))
        axes.use_sticky_edges = False
        axes.autoscale()
        if self.is_flat:
            axes.set(xlabel="x", ylabel="y")
            axes.spines[["top", "right"]].set_visible(False)
        else:
            axes.set_axis_off()
            self._show_directions(axes)

    def _shade(self, image: Image, covered: Array) -> Array:
        shade = np.ones(covered.shape) if self.is_flat else 0.6 + 0.45 * np.nan_to_num(image.light)
        if covered.any() and np.median(image.edge[covered]) > 1.5:  # the cells are large enough to show
            shade *= 1 - 0.45 * np.clip(1.3 - np.nan_to_num(image.edge), 0, 1)
        return shade.clip(0, 1)

    def _show_directions(self, axes: Any) -> None:
        for name, direction in zip("xyz", self.view[:2].T, strict=True):
            arrow = {"arrowstyle": "<-", "color": "0.3", "shrinkA": 0, "shrinkB": 0}
            place = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "center", "va": "center"}
            axes.annotate(name, (-0.04, 0.0), tuple(34 * direction), arrowprops=arrow, color="0.3", **place)
