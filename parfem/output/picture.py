"""A picture of the deformed body, coloured by a field."""

import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.output.figures import as_png, new_figure, quietly
from parfem.output.obstacles import Distance, show_obstacles
from parfem.output.raster import OBLIQUE_VIEW, Canvas, Image, facet_nodes, shading
from parfem.output.snapshot import Snapshot
from parfem.parallel.collective import largest, smallest, together, total
from parfem.parallel.runtime import Comm

_PIXELS = 1100  # along the longer side
_MOST_SEGMENTS = 50_000
_COLOURS = ("viridis", "OrRd")  # the second is for materials whose values dwarf those of the others
_DWARFING = 3.0  # times as large
_MOST_STRAIN = 0.15  # to which a deformation is magnified, as the root mean square over a material
_FAVOURITES = ("mode_1", "velocity", "von_mises", "deflection", "displacement", "pressure")
_CONTINUOUS = ("displacement", "velocity", "deflection", "rotation", "mode_", "region", "rank")
_LABELS = {"von_mises": "von Mises stress", "velocity": "speed", "det_f": "det F"}


@dataclass(frozen=True)
class _Scale:
    """Describes one colour bar."""

    label: str
    low: float
    high: float


@dataclass(frozen=True)
class _Body:
    """A _Body is the deformed mesh with the values to colour it by."""

    rest: Array  # (nodes, 3)
    points: Array  # the same, deformed
    # (cells, nodes of a cell): twice the number of the cell's scale, plus the value as a fraction of that scale.
    # Single precision then serves any units.
    codes: Array
    scales: list[_Scale]
    caption: str


def default_field(names: Collection[str]) -> str:
    """Returns the most telling of these fields."""
    return next((name for name in (*_FAVOURITES, *names) if name in names), "region")


@quietly()
def draw(
    snapshot: Snapshot,
    field: str = "",
    materials: Sequence[str] = (),
    true_scale: bool = False,
    obstacles: Sequence[Distance] = (),
) -> bytes:
    """Returns the PNG file on rank 0, and nothing on the others. Collective.

    `field` may name a component, as in "stress.xx". `materials` are the names of the regions.
    """
    mesh = snapshot.mesh
    body = _body(snapshot, field, materials, true_scale or bool(obstacles))
    scene = _Curve(snapshot, body) if mesh.dim == 1 else _Surface(snapshot, body, obstacles)
    picture = b""
    with together(mesh.comm):
        if mesh.comm.rank == 0:
            figure = new_figure(7 + len(body.scales), float(np.clip(1.6 + 6 * scene.aspect, 3.4, 7)), dpi=130)
            axes = figure.subplots()
            scene.show(axes)
            title = "\n".join(filter(None, [*textwrap.wrap(snapshot.title, 70, max_lines=2), body.caption]))
            axes.set_title(title, fontsize=11, parse_math=False)
            picture = as_png(figure, bbox_inches="tight", pad_inches=0.2)
    return picture


def thinned_to_root(comm: Comm, rows: Array) -> Array:
    """Returns all ranks' rows on rank 0, thinned out if there are more than a picture can show."""
    stride = 1 + total(comm, len(rows)) // _MOST_SEGMENTS
    return np.concatenate(comm.gather(rows[::stride]) or [rows[:0]])


def in_line_order(edges: Array) -> Array:
    """Returns edges, (edges, nodes, 3), with the middle node of a second-order one between its ends."""
    return edges[:, [0, 2, 1]] if edges.shape[1] == 3 else edges


def show_image(axes: Any, canvas: Canvas, image: Image, colours: Array, is_flat: bool) -> None:
    """Shows the painted faces in these colours, (rows, columns, 4), with the axes of a plane or of space."""
    colours[..., :3] *= shading(image, is_flat)[..., None]
    colours[~np.isfinite(image.value)] = (1, 1, 1, 0)
    axes.imshow((255 * colours).astype(np.uint8), origin="lower", extent=canvas.extent, zorder=2)
    axes.use_sticky_edges = False
    axes.autoscale()
    if is_flat:
        axes.set(xlabel="x", ylabel="y")
        axes.spines[["top", "right"]].set_visible(False)
        return
    axes.set_axis_off()
    for name, direction in zip("xyz", canvas.view[:2].T, strict=True):
        arrow = {"arrowstyle": "<-", "color": "0.3", "shrinkA": 0, "shrinkB": 0}
        placement = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "center", "va": "center"}
        axes.annotate(name, (-0.04, 0.0), tuple(34 * direction), arrowprops=arrow, color="0.3", **placement)


def _body(snapshot: Snapshot, field: str = "", materials: Sequence[str] = (), true_scale: bool = False) -> _Body:
    """Returns the body with its deformation magnified if need be, and the field's values coded for painting."""
    mesh = snapshot.mesh
    fields = snapshot.vertex_fields
    field = field or default_field([*fields, *snapshot.cell_fields])
    name = field.partition(".")[0]
    rest = snapshot.node_points()
    motion = np.zeros_like(rest)
    # A mode is shown in its own shape, whose size means nothing.
    is_mode = name.startswith("mode_")
    moved = next((key for key in (*[name] * is_mode, "displacement", "deflection") if key in fields), None)
    if moved and fields[moved].shape[1] == 3:
        motion = fields[moved]
    elif moved:
        motion[:, mesh.dim] = fields[moved].ravel()
    relative_motion = largest(mesh.comm, np.linalg.norm(motion, axis=1).max(initial=0.0)) / mesh.extent
    is_unscaled = (true_scale or 0.04 <= relative_motion <= 1) and not is_mode
    scale = 1.0 if relative_motion == 0 or is_unscaled else _magnification(snapshot, motion, relative_motion)
    caption = (
        "" if relative_motion == 0 or is_mode else "deformed, true scale" if scale == 1 else f"deformation × {scale:g}"
    )
    values, label = _node_values(snapshot, field)
    codes, scales = _coded(snapshot, values, label, () if name.startswith(_CONTINUOUS) else materials)
    return _Body(rest, rest + scale * motion, codes, scales, caption)


def _magnification(snapshot: Snapshot, motion: Array, relative_motion: float) -> float:
    """Returns a round factor that makes the motion easy to see, but does not turn a soft material inside out.

    `relative_motion` is the largest motion relative to the size of the body.
    """
    mesh = snapshot.mesh
    first, second = mesh.cell.entities[1][0]
    nodes = snapshot.nodes.cell_nodes
    edges = mesh.points[mesh.cells[:, second]] - mesh.points[mesh.cells[:, first]]
    lengths = np.linalg.norm(edges, axis=1)
    strains = ((motion[nodes[:, second]] - motion[nodes[:, first]])[:, : mesh.dim] * edges).sum(axis=1) / lengths**2
    regions = mesh.labels["region"]
    count = largest(mesh.comm, regions.max(initial=0)) + 1
    squares, sizes = (
        total(mesh.comm, np.bincount(regions, strains**power * lengths**mesh.dim, count).astype(float))
        for power in (2, 0)
    )
    strain = np.sqrt((squares[sizes > 0] / sizes[sizes > 0]).max())
    return _round_down(1 / max(relative_motion / 0.12, strain / _MOST_STRAIN))


def _node_values(snapshot: Snapshot, field: str) -> tuple[Array, str]:
    """Returns the number that stands for the field, (cells, nodes of a cell), and its label."""
    mesh = snapshot.mesh
    name, _, component = field.partition(".")
    labels = {"region": mesh.labels["region"], "rank": np.full(len(mesh.cells), mesh.comm.rank)}
    rows = {**labels, **snapshot.cell_fields, **snapshot.vertex_fields}[name]
    label = name.replace("_", " ")
    if rows.shape[1:] in ((), (1,)):
        values = rows.ravel().astype(float)
        label = _LABELS.get(name, label)
    elif component:
        axes = [int(letter) if letter.isdecimal() else "xyz".index(letter) for letter in component]
        values = rows[:, axes[0] if len(axes) == 1 else 3 * axes[0] + axes[1]]
        label += f" {component}"
    elif name.startswith("principal_"):
        values = rows[:, 0]
        label = f"largest {label}"
    else:
        values = np.linalg.norm(rows, axis=1)
        label = _LABELS.get(name, label if rows.shape[1] == 3 else f"norm of the {label}")
    if name in snapshot.vertex_fields:
        return values[snapshot.nodes.cell_nodes], label
    return np.repeat(values[:, None], snapshot.nodes.cell_nodes.shape[1], axis=1), label


def _coded(snapshot: Snapshot, values: Array, label: str, materials: Sequence[str]) -> tuple[Array, list[_Scale]]:
    """Returns the codes of `_Body` and its scales. Steel beside rubber gets a scale of its own."""
    comm = snapshot.mesh.comm
    regions = snapshot.mesh.labels["region"]
    is_high = np.zeros(max(len(materials), 1), bool)
    if len(materials) > 1:
        sizes = largest(comm, [abs(values[regions == number]).max(initial=0.0) for number in range(len(materials))])
        ascending = np.sort(sizes[sizes > 1e-9 * sizes.max()])
        steps = ascending[1:] / ascending[:-1]
        if steps.max(initial=0.0) > _DWARFING:
            is_high = sizes > ascending[steps.argmax()]
    groups = is_high[regions] if is_high.any() else np.zeros(len(regions), bool)
    codes = np.zeros_like(values)
    scales = []
    for number in range(1 + is_high.any()):
        own = values[groups == number]
        low = smallest(comm, own.min(initial=np.inf))
        high = largest(comm, own.max(initial=-np.inf))
        codes[groups == number] = 2 * number + (own - low) / (high - low or 1)
        names = ", ".join(name for name, group in zip(materials, is_high, strict=False) if group == number)
        scales.append(_Scale(f"{label} in {textwrap.shorten(names, 40)}" if is_high.any() else label, low, high))
    return codes, scales


def _round_down(number: float) -> float:
    decade = 10.0 ** np.floor(np.log10(number))
    return float(decade * (5 if number >= 5 * decade else 2 if number >= 2 * decade else 1))


def _coloured(axes: Any, codes: Array, scales: list[_Scale]) -> Array:
    """Adds the colour bars, and returns the colours of the codes, (..., 4)."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    colours = np.ones((*codes.shape, 4))
    for number, scale in reversed(list(enumerate(scales))):
        is_own = abs(codes - 2 * number - 0.5) < 1
        span = scale.high - scale.low
        values = scale.low + span * (codes[is_own].astype(float) - 2 * number)
        # A singular corner would otherwise take the whole range of colours.
        low, high = np.quantile(values, [0.002, 0.998]) if len(values) > 1000 else (scale.low, scale.high)
        is_spread = high - low > 1e-6 * span
        low = low if is_spread and scale.low < 0 and low > scale.low + 0.25 * span else scale.low
        high = high if is_spread and high < scale.high - 0.25 * span else scale.high
        ends = [f"least: {scale.low:.3g}"] * int(low > scale.low) + [f"largest: {scale.high:.3g}"] * int(
            high < scale.high
        )
        extend = ("neither", "min", "max", "both")[int(low > scale.low) + 2 * int(high < scale.high)]
        margin = 0 if span > 1e-5 * max(abs(low), abs(high)) else 0.1 * abs(high) or 1
        mapping = ScalarMappable(Normalize(low - margin, high + margin), _COLOURS[number])
        bar = axes.figure.colorbar(mapping, ax=axes, shrink=0.85, extend=extend, pad=0.03)
        bar.set_label(scale.label + (f"\n({', '.join(ends)})" if ends else ""), parse_math=False)
        colours[is_own] = mapping.to_rgba(values)
    return colours


class _Curve:
    """Shows a beam from the side."""

    aspect = 0.3

    def __init__(self, snapshot: Snapshot, body: _Body) -> None:
        self._scales = body.scales
        ends = np.dstack([body.points[snapshot.nodes.cell_nodes][..., :2], body.codes])
        self._ends = thinned_to_root(snapshot.mesh.comm, ends)

    def show(self, axes: Any) -> None:
        from matplotlib.collections import LineCollection

        ends = self._ends
        steps = np.linspace(0, 1, 2 + 200 // len(ends))[:, None]
        along = ends[:, :1] * (1 - steps) + ends[:, 1:] * steps
        pieces = np.stack([along[:, :-1], along[:, 1:]], axis=2).reshape(-1, 2, 3)
        colours = _coloured(axes, pieces[..., 2].mean(axis=1), self._scales)
        axes.add_collection(LineCollection(ends[..., :2] * [1, 0], colors="0.6", linewidths=1, capstyle="round"))
        axes.add_collection(LineCollection(pieces[..., :2], colors=colours, linewidths=6, capstyle="round"))
        axes.set(xlabel="x", yticks=[])
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale()


class _Surface:
    """Shows a plane body from the front, and a solid or a bent plate from above and aside."""

    def __init__(self, snapshot: Snapshot, body: _Body, obstacles: Sequence[Distance]) -> None:
        mesh = snapshot.mesh
        self._obstacles = obstacles
        points = body.points[:, : mesh.dim]
        low = points.min(axis=0, initial=np.inf)
        high = points.max(axis=0, initial=-np.inf)
        self._bounds = np.array([smallest(mesh.comm, low), largest(mesh.comm, high)])
        nodes = snapshot.nodes.cell_nodes
        self._scales = body.scales
        self._is_flat = mesh.dim == 2 and "deflection" not in snapshot.vertex_fields
        view = np.eye(3) if self._is_flat else OBLIQUE_VIEW
        self._canvas = Canvas(mesh.comm, body.points, view, _PIXELS)
        self.aspect = self._canvas.aspect
        outside = mesh.exterior.cells[:, None], facet_nodes(mesh.cell, snapshot.is_quadratic)[mesh.exterior.local]
        if mesh.dim == 3:
            self._outline = np.zeros((0, 2, 3))
            self._image = self._canvas.paint(body.points[nodes[outside]], body.codes[outside])
        else:
            self._outline = thinned_to_root(mesh.comm, in_line_order(body.rest[nodes[outside]]) @ view.T)
            self._image = self._canvas.paint(body.points[nodes], body.codes)

    def show(self, axes: Any) -> None:
        from matplotlib.collections import LineCollection

        axes.add_collection(LineCollection(self._outline[..., :2], colors="0.55", linewidths=0.8, zorder=1))
        show_obstacles(axes, self._obstacles, self._bounds, self._canvas.view)
        show_image(axes, self._canvas, self._image, _coloured(axes, self._image.value, self._scales), self._is_flat)
