"""Finds the parts of the unrefined mesh that a case names: by group, by condition or by point."""

import numpy as np

from parfem.arrays import Array, unique_rows
from parfem.case.expression import Expression
from parfem.case.text import loosely
from parfem.errors import InputError, choices, place
from parfem.mesh.mesh import Group, Mesh
from parfem.parallel.collective import anywhere, first, smallest, together, total
from parfem.parallel.journal import warn


def cells_named(mesh: Mesh, names: tuple[str, ...], label: str) -> Array:
    selected = np.zeros(len(mesh.cells), bool)
    for name in names:
        for group in _groups_named(mesh, name, range(mesh.dim, mesh.dim + 1), label):
            selected[group.cells] = True
    return selected


def cells_where(mesh: Mesh, condition: Expression) -> Array:
    with together(mesh.comm):
        selected = condition(mesh.corners().mean(axis=1), mesh.extent) != 0
    if not anywhere(mesh.comm, selected):
        raise InputError(f"{condition} holds at no cell centre of the unrefined mesh, {_span(mesh)}.")
    return selected


def entities_named(mesh: Mesh, name: str, label: str) -> Group:
    """The facets, or else the edges or vertices, of this name or number."""
    groups = _groups_named(mesh, name, range(mesh.dim), label)
    group = union([group for group in groups if group.dim == max(group.dim for group in groups)])
    if group.is_node_set:
        marked = np.zeros(len(mesh.points), np.int32)
        marked[mesh.vertices_of(group)] = 1
        facets = _facets_within(mesh, mesh.vertices.combine(marked)[mesh.vertices_of(mesh.exterior)] > 0)
        if anywhere(mesh.comm, len(facets.cells)):
            _warn_of_other_vertices(mesh, marked > 0, facets, f'{label} = "{name}"')
            group = Group(facets.dim, facets.cells, facets.local, group.name, group.tag)
    if loosely(name) == "boundary":
        _warn_of_other_facets(mesh, group, f'{label} = "{name}"')
    return group


def facets_where(mesh: Mesh, condition: Expression) -> Group:
    with together(mesh.comm):
        group = _facets_within(mesh, condition(mesh.points[mesh.vertices_of(mesh.exterior)], mesh.extent) != 0)
    if not anywhere(mesh.comm, len(group.cells)):
        raise InputError(f"{condition} holds on no whole boundary facet of the unrefined mesh, {_span(mesh)}.")
    return group


def vertex_at(mesh: Mesh, point: tuple[float, ...], label: str) -> Group:
    if len(point) != mesh.dim:
        raise InputError(f"{label} must have {mesh.dim} coordinate(s), not {len(point)}.")
    distances = np.linalg.norm(mesh.corners() - point, axis=2)
    nearest = smallest(mesh.comm, distances.min(initial=np.inf))
    seats = np.argwhere(distances == nearest)[:1]
    found = first(mesh.comm, (mesh.comm.rank, mesh.points[mesh.cells[tuple(seats[0])]]) if len(seats) else None)
    assert found is not None
    if nearest > 1e-5 * mesh.extent:
        raise InputError(
            f"{label} = {place(point)} is no vertex of the unrefined mesh. The nearest: {place(found[1])}."
        )
    seats = seats[: int(found[0] == mesh.comm.rank)]
    return Group(0, seats[:, 0].astype(np.int32), seats[:, 1].astype(np.int8))


def union(groups: list[Group]) -> Group:
    """Of groups of one dimension, under the first one's name."""
    members = np.vstack([np.column_stack([group.cells, group.local]) for group in groups])
    return groups[0].with_members(*members[unique_rows(members)[0]].T)


def _groups_named(mesh: Mesh, name: str, dims: range, label: str) -> list[Group]:
    """A name as written comes first, then a number, then a name in any letter case."""
    fitting = [group for group in mesh.groups if group.dim in dims and group.title]
    matches = [group for group in fitting if group.name == name]
    matches = matches or [group for group in fitting if group.tag is not None and str(group.tag) == name.strip()]
    if not matches:
        matches = [group for group in fitting if loosely(group.name or "") == loosely(name)]
        if len(spellings := sorted({str(group.name) for group in matches})) > 1:
            raise InputError(f'{label} = "{name}" could mean {" or ".join(spellings)}. Write it as in the mesh file.')
    kind = "cells" if mesh.dim in dims else "facets, edges or points"
    if not matches:
        valid = choices(name, [str(group.title) for group in fitting])
        if any(loosely(group.name or "") == loosely(name) for group in mesh.groups if group.title):
            valid = f"The group of that name holds {'no' if mesh.dim in dims else 'only'} cells. {valid}"
        raise InputError(f'{label} = "{name}" is no group of {kind} in the mesh. {valid}')
    filled = [group for group in matches if anywhere(mesh.comm, len(group.cells))]
    if not filled:
        raise InputError(f'{label} = "{name}" selects nothing: that group of {kind} is empty in the mesh file.')
    return filled


def _facets_within(mesh: Mesh, vertex_is_in: Array) -> Group:
    within = vertex_is_in.all(axis=1)
    return mesh.exterior.with_members(mesh.exterior.cells[within], mesh.exterior.local[within])


def _warn_of_other_vertices(mesh: Mesh, is_listed: Array, facets: Group, label: str) -> None:
    is_covered = np.zeros(len(mesh.points), np.int32)
    is_covered[mesh.vertices_of(facets)] = 1
    others = mesh.points[(is_listed & (mesh.vertices.combine(is_covered) == 0))]
    if where := first(mesh.comm, place(others[0]) if len(others) else None):
        warn(
            f"{label} is a node set, and means the boundary facets that it covers. Its other nodes, such as the one at "
            f"{where}, are left out. Give them a set of their own."
        )


def _warn_of_other_facets(mesh: Mesh, group: Group, label: str) -> None:
    """A file's own "boundary" hides ours, and the user may well mean the whole exterior."""
    is_listed = np.zeros((len(mesh.cells), len(mesh.cell.entities[mesh.dim - 1])), bool)
    if group.dim == mesh.dim - 1:
        is_listed[group.cells, group.local] = True
    is_left_out = ~is_listed[mesh.exterior.cells, mesh.exterior.local]
    left_out, count = total(mesh.comm, np.array([is_left_out.sum(), len(is_left_out)]))
    if left_out:
        warn(
            f"{label} is the mesh file's own group of that name, which leaves out {left_out:,} of the {count:,} "
            'exterior facets. For all of them, write where = "true" in a [[boundary]], or rename the group in the file.'
        )


def _span(mesh: Mesh) -> str:
    return f"which spans {place(mesh.bounds[0])} to {place(mesh.bounds[1])}"
