"""Keeps a mesh's second-order nodes on the circles, spheres and cylinders that a case declares.

Refinement turns those nodes into vertices, so every level has its vertices on the curves too.
"""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array, add_at
from parfem.case.schema import CurveTable
from parfem.errors import InputError, place
from parfem.mesh.folds import refuse_folds, straight_midnodes
from parfem.mesh.mesh import Curve, Group, Mesh
from parfem.mesh.numbering import Numbering, number_nodes
from parfem.mesh.select import entities_named
from parfem.parallel.collective import together

# Of the radius: covers the rounding of a mesh file, and of a radius typed with four digits.
_TOLERATED_GAP = 1e-3
# The sine of the angle below which two surfaces count as tangent, and so as having no sharp intersection.
_TANGENT = 0.2
_NEWTON_STEPS = 8
_REMEDY = "Use smaller cells along the curve, or thicker ones across it, with one side each on it."


def bind_curves(mesh: Mesh, tables: tuple[CurveTable, ...]) -> tuple[Mesh, tuple[Curve, ...]]:
    """Returns the unrefined mesh bent to its curves, and those curves."""
    curves = []
    for table in tables:
        axis = _checked_axis(table, mesh.dim)
        for name in table.on:
            group = entities_named(mesh, name, f"{table.label}.on")
            mesh, position = mesh.with_group(Group(group.dim, group.cells, group.local))
            curves.append(Curve(position, np.array(table.center), table.radius, axis, mesh.midnodes is None))
            with together(mesh.comm):
                _check_fit(mesh, curves[-1], f'{table.label}: the group "{name}"')
    if not curves:
        return mesh, ()
    mesh = replace(_with_vertices_on(mesh, curves), curves=tuple(curves))
    return follow_curves(mesh, mesh.curves), mesh.curves


def curve_of_facets(mesh: Mesh, facets: Group) -> Array:
    """Returns, for each of these exterior facets, the position in `mesh.curves` of the curve it lies on, or -1."""
    positions = np.full((len(mesh.cells), len(mesh.cell.entities[mesh.dim - 1])), -1, np.int16)
    for position, curve in enumerate(mesh.curves):
        group = mesh.groups[curve.group]
        if group.dim == mesh.dim - 1:
            positions[group.cells, group.local] = position
    return positions[facets.cells, facets.local]


def follow_curves(mesh: Mesh, curves: tuple[Curve, ...]) -> Mesh:
    """Bends the sides on the curves. A mesh that was given straight stays straight everywhere else."""
    if not curves:
        return mesh
    touched = np.zeros(len(mesh.points), bool)
    for curve in curves:
        touched[mesh.vertices_of(mesh.groups[curve.group])] = True
    near = mesh.vertices.combine(touched, "max")[mesh.cells].any(axis=1)
    if curves[0].in_straight_mesh or mesh.midnodes is None:
        midnodes = straight_midnodes(mesh, slice(None))
    else:
        midnodes = mesh.midnodes.copy()
    midnodes[near] += _shifts(mesh, curves, near, midnodes[near])
    bent = replace(mesh, midnodes=midnodes)
    # The children of a bent cell that are straight now lie within two layers of the curve.
    touched[mesh.cells[near]] = True
    refuse_folds(bent, np.flatnonzero(mesh.vertices.combine(touched, "max")[mesh.cells].any(axis=1)), _REMEDY)
    return bent


def _shifts(mesh: Mesh, curves: tuple[Curve, ...], near: Array, midnodes: Array) -> Array:
    """Returns how far each midnode of the `near` cells moves. Those of edges go first, then of faces, then of cells."""
    cell = mesh.cell
    index_among_near = np.cumsum(near) - 1
    nodes = number_nodes(Mesh(cell, mesh.points, mesh.cells[near], mesh.vertices), (0, *cell.quadratic_counts[1:]))
    reference = cell.quadratic_nodes[len(cell.vertices) :]
    dims = np.repeat(np.arange(cell.dim + 1), np.multiply(cell.quadratic_counts, list(map(len, cell.entities))))
    dims = dims[len(cell.vertices) :]
    members = np.zeros((len(curves), nodes.layout.size), bool)
    for is_member, curve in zip(members, curves, strict=True):
        group = mesh.groups[curve.group]
        on_member = cell.lies_on(reference, group.dim).T[group.local]
        is_member[nodes.cell_nodes[index_among_near[group.cells]][on_member]] = True
        nodes.layout.combine(is_member, "max")
    planes = _flat_neighbours(mesh, curves, near, nodes)
    shifts = np.zeros_like(midnodes)
    for dim in np.unique(dims):
        # Transfinite interpolation, by inclusion and exclusion of the entity's own edges and faces.
        within = cell.lies_on(reference, dim).T & (dims < dim)
        shifts[:, dims == dim] = (within * -((-0.5) ** (dim - dims))) @ shifts
        points = (midnodes + shifts)[nodes.cell_and_index]
        moves = _onto(points, curves, members & (dims[nodes.cell_and_index[1]] == dim), planes) - points
        shifts += nodes.layout.update_ghosts(moves)[nodes.cell_nodes]
    return shifts


def _flat_neighbours(mesh: Mesh, curves: tuple[Curve, ...], near: Array, nodes: Numbering) -> Array:
    """Returns, for each edge's node, the unit normal of the flat boundary beside it, or zero: (nodes, dim).

    The rim of a curved face stays in that plane.
    """
    cell = mesh.cell
    normals = np.zeros((nodes.layout.size, mesh.dim))
    groups = [mesh.groups[curve.group] for curve in curves]
    if mesh.dim < 3 or not curves[0].in_straight_mesh or any(group.dim < 2 for group in groups):
        return normals
    is_flat = np.zeros((len(mesh.cells), len(cell.entities[2])), bool)
    is_flat[mesh.exterior.cells, mesh.exterior.local] = True
    for group in groups:
        is_flat[group.cells, group.local] = False
    cells, local = np.nonzero(is_flat[near])
    corners = mesh.points[mesh.cells[near][cells[:, None], cell.entities[2][local]]]
    areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
    rows, edges = np.nonzero(cell.lies_on(cell.centres(1), 2).T[local])
    add_at(normals, nodes.cell_nodes[cells[rows], edges], areas[rows])
    lengths = np.linalg.norm(nodes.layout.combine(normals), axis=1, keepdims=True)
    return normals / np.where(lengths > 0, lengths, 1)


def _onto(points: Array, curves: tuple[Curve, ...], members: Array, planes: Array) -> Array:
    """Returns the points projected onto their curves by Newton's method, each within its plane if it has one.

    `members` (curves, points) says which curves a point belongs to. `planes` (points, dim) has unit normals, or zeros.
    """
    result = points.copy()
    moving = np.flatnonzero(members.any(axis=0))
    start = points[moving]
    planes = planes[moving]
    points = points[moving]
    member_rows = [np.flatnonzero(row) for row in members[:, moving]]
    for _ in range(_NEWTON_STEPS):
        step = np.zeros_like(points)
        projector = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        conditions = [(rows, *curve.approach(points[rows])) for curve, rows in zip(curves, member_rows, strict=True)]
        conditions.append((np.arange(len(points)), planes, ((start - points) * planes).sum(axis=1)))
        for rows, normals, gaps in conditions:  # each moves only in the directions that those before it leave free
            free = np.einsum("nij,nj->ni", projector[rows], normals)
            squares = np.square(free).sum(axis=1, keepdims=True)
            direction = free / np.where(squares > _TANGENT**2, squares, np.inf)
            step[rows] += direction * (gaps - (normals * step[rows]).sum(axis=1))[:, None]
            projector[rows] -= direction[:, :, None] * free[:, None, :]
        points += step
        if abs(step).max(initial=0) <= 1e-9 * min(curve.radius for curve in curves):
            break
    result[moving] = points
    return result


def _with_vertices_on(mesh: Mesh, curves: list[Curve]) -> Mesh:
    """Returns the mesh with the vertices of the curves' groups moved exactly onto them.

    Each gap that rounding left would become a spike as the cells shrink.
    """
    members = np.zeros((len(curves), len(mesh.points)), bool)
    for is_member, curve in zip(members, curves, strict=True):
        is_member[mesh.vertices_of(mesh.groups[curve.group])] = True
        mesh.vertices.combine(is_member, "max")
    points = _onto(mesh.points, tuple(curves), members, np.zeros_like(mesh.points))
    return replace(mesh, points=mesh.vertices.update_ghosts(points))


def _checked_axis(table: CurveTable, dim: int) -> Array | None:
    """Checks a curve's table against the dimension, and returns its unit axis, or None if it is no cylinder."""
    if dim == 1:
        raise InputError(f"{table.label} needs a mesh in 2D or 3D. Remove it.")
    if len(table.center) != dim:
        raise InputError(f"{table.label}.center must have {dim} coordinates, not {len(table.center)}.")
    if table.axis is None:
        return None
    if dim == 2:
        raise InputError(f"{table.label}.axis is for a cylinder in 3D. Remove it: center and radius give a circle.")
    if len(table.axis) != 3 or not any(table.axis):
        raise InputError(f"{table.label}.axis must be a direction of 3 numbers, such as [0, 0, 1].")
    return np.array(table.axis) / np.linalg.norm(table.axis)


def _check_fit(mesh: Mesh, curve: Curve, subject: str) -> None:
    """Raises an InputError unless the curve's group lies on it, with sides that are short enough to be bent."""
    group = mesh.groups[curve.group]
    if group.dim == 0:
        raise InputError(f"{subject} holds only points. Name a group of facets.")
    kind = "circle" if mesh.dim == 2 else "sphere" if curve.axis is None else "cylinder"
    corners = mesh.points[mesh.vertices_of(group)]
    distances = np.linalg.norm(curve.radial(corners), axis=2)
    gaps = abs(distances - curve.radius)
    if np.any(gaps > _TOLERATED_GAP * curve.radius):
        worst = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"{subject} does not lie on the {kind} of radius {curve.radius:g}: its vertex at {place(corners[worst])} "
            f"is {distances[worst]:.6g} from the {'axis' if kind == 'cylinder' else 'center'}. "
            f"Correct the center or the radius{', or give an axis for a cylinder' if kind == 'sphere' else ''}."
        )
    middles = (corners[:, :, None] + corners[:, None]).reshape(-1, mesh.dim) / 2
    too_wide = np.linalg.norm(curve.radial(middles), axis=1) < 0.25 * curve.radius
    if too_wide.any():
        where = place(middles[too_wide.argmax()])
        raise InputError(f"{subject} has a side at {where} that spans about half of the {kind}. Use smaller cells.")
