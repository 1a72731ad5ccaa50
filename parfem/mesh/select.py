"""Finds the parts of the unrefined mesh that a case names: by group, by condition or by point."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array, unique_rows
from parfem.case.expression import Expression
from parfem.case.text import loosely
from parfem.errors import InputError, choices, place
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.node_sets import covered_boundary, covered_entities
from parfem.parallel.collective import anywhere, first, smallest, together, total
from parfem.parallel.journal import warn

_NODE_SET = "node set "  # before a name or number that facets have too


def cells_named(mesh: Mesh, names: tuple[str, ...], label: str) -> Array:
    """Returns the mask of the cells that are in any group of these names or numbers."""
    selected = np.zeros(len(mesh.cells), bool)
    for name in names:
        for group in _groups_named(mesh, name, range(mesh.dim, mesh.dim + 1), label):
            selected[group.cells] = True
    return selected


def cells_where(mesh: Mesh, condition: Expression) -> Array:
    """Returns the mask of the cells at whose centre the condition is true."""
    with together(mesh.comm):
        selected = condition(mesh.corners().mean(axis=1), mesh.extent) != 0
    if not anywhere(mesh.comm, selected):
        raise InputError(f"{condition} holds at no cell centre of the unrefined mesh, {_span(mesh)}.")
    return selected


def entities_named(mesh: Mesh, name: str, label: str) -> Group:
    """Returns the facets, or else the edges or vertices, of this name or number, for a use that needs one dimension."""
    group = _boundary_group(mesh, name, label)
    if not group.is_node_set:
        return group
    parts = covered_entities(mesh, group)
    facets, other_vertices = covered_boundary(mesh, group)
    if anywhere(mesh.comm, len(facets.cells)):
        chosen = facets
        others = [other_vertices, *(part for part in parts if part.dim < facets.dim)]
    else:
        chosen, *others = [part for part in parts if part.dim < mesh.dim] or [facets]
    where = place(group.lone_node) if group.lone_node else None
    for other in others:
        centres = mesh.points[mesh.vertices_of(other)[:1]].mean(axis=1)
        where = where or first(mesh.comm, place(centres[0]) if len(centres) else None)
    if not parts:
        _refuse_lone_node(group, f'{label} = "{name}"')
    if where:
        warn(
            f'{label} = "{name}" is a node set, and here means the {_kind(mesh, chosen.dim)} that it covers. Its other '
            f"nodes, such as the one at {where}, are left out. Give them a set of their own."
        )
    return chosen


def parts_named(mesh: Mesh, name: str, label: str) -> list[Group]:
    """Like `entities_named`, but returns all of a node set: its cells, facets, edges and points, a group for each."""
    group = _boundary_group(mesh, name, label)
    if not group.is_node_set:
        return [group]
    _refuse_lone_node(group, f'{label} = "{name}"')
    parts = covered_entities(mesh, group)
    if group.gaps is not None and parts[0].dim == 0:
        facets = covered_boundary(mesh, replace(group, gaps=None))[0]
        if mesh.dim > 1 and anywhere(mesh.comm, len(facets.cells)):
            warn(
                f'{label} = "{name}" lists the corners of facets, but none of their midside nodes, so it means those '
                "points alone. For the whole facets, add their midside nodes to the set."
            )
    return parts


def facets_where(mesh: Mesh, condition: Expression) -> Group:
    """Returns the exterior facets at all of whose vertices the condition is true."""
    with together(mesh.comm):
        group = _facets_within(mesh, condition(mesh.points[mesh.vertices_of(mesh.exterior)], mesh.extent) != 0)
    if not anywhere(mesh.comm, len(group.cells)):
        raise InputError(f"{condition} holds on no whole boundary facet of the unrefined mesh, {_span(mesh)}.")
    return group


def vertex_at(mesh: Mesh, point: tuple[float, ...], label: str) -> Group:
    """Returns the group of the one vertex at a point. It is empty on all ranks but one."""
    if len(point) != mesh.dim:
        raise InputError(f"{label} must have {mesh.dim} coordinate(s), not {len(point)}.")
    distances = np.linalg.norm(mesh.corners() - point, axis=2)
    nearest = smallest(mesh.comm, distances.min(initial=np.inf))
    cell_corner = np.argwhere(distances == nearest)[:1]
    found = first(
        mesh.comm, (mesh.comm.rank, mesh.points[mesh.cells[tuple(cell_corner[0])]]) if len(cell_corner) else None
    )
    assert found is not None
    if nearest > 1e-5 * mesh.extent:
        raise InputError(
            f"{label} = {place(point)} is no vertex of the unrefined mesh. The nearest: {place(found[1])}."
        )
    cell_corner = cell_corner[: int(found[0] == mesh.comm.rank)]
    return Group(0, cell_corner[:, 0].astype(np.int32), cell_corner[:, 1].astype(np.int8))


def union(groups: list[Group]) -> Group:
    """Returns the members of groups of one dimension, under the first one's name."""
    if len(groups) == 1:
        return groups[0]
    members = np.vstack([np.column_stack([group.cells, group.local]) for group in groups])
    merged = groups[0].with_members(*members[unique_rows(members)[0]].T)
    return replace(merged, gaps=groups[0].gaps, is_sided=all(group.is_sided for group in groups))


def _boundary_group(mesh: Mesh, name: str, label: str) -> Group:
    """Returns the group of the highest dimension, below that of the cells, that has this name or number."""
    is_explicit = loosely(name).startswith(_NODE_SET) and all(group.name != name for group in mesh.groups)
    if is_explicit:
        node_sets = replace(mesh, groups=tuple(group for group in mesh.groups if group.is_node_set))
        groups = _groups_named(node_sets, name.strip()[len(_NODE_SET) :].strip(), range(1), label)
    else:
        groups = _groups_named(mesh, name, range(mesh.dim), label)
    highest = [group for group in groups if group.dim == max(group.dim for group in groups)]
    elements = [group for group in highest if not group.is_node_set]
    node_sets_alike = [group for group in groups if group.is_node_set]
    group = union(elements or highest)
    if elements and node_sets_alike and _differ(mesh, group, union(node_sets_alike)):
        warn(
            f'{label} = "{name}" means the {_kind(mesh, group.dim)} of that name or number. The mesh also has a node '
            f'set "{name}" with other nodes; for that, write "{_NODE_SET}{name}".'
        )
    if loosely(name) == "boundary":
        facets = covered_boundary(mesh, group)[0] if group.is_node_set else group
        _warn_of_other_facets(mesh, facets, f'{label} = "{name}"')
    return group


def _differ(mesh: Mesh, one: Group, other: Group) -> bool:
    """Returns whether two groups have different vertices."""
    is_in = np.zeros((len(mesh.points), 2), np.int32)
    is_in[mesh.vertices_of(one), 0] = 1
    is_in[mesh.vertices_of(other), 1] = 1
    mesh.vertices.combine(is_in, "max")
    return anywhere(mesh.comm, is_in[:, 0] != is_in[:, 1])


def _refuse_lone_node(node_set: Group, subject: str) -> None:
    if node_set.lone_node:
        raise InputError(
            f"{subject} has the midside node at {place(node_set.lone_node)} without all the other nodes of its edge "
            "or face, and such a node cannot be held or loaded alone. Add those nodes to the set, or take it out."
        )


def _kind(mesh: Mesh, dim: int) -> str:
    return "facets" if dim == mesh.dim - 1 else ("points", "edges")[dim]


def _groups_named(mesh: Mesh, name: str, dims: range, label: str) -> list[Group]:
    """Returns the groups of these dimensions that a name means, and raises an InputError if none has members.

    A name as written comes first, then a number, then a name in any letter case.
    """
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
    filled = [group for group in matches if group.lone_node or anywhere(mesh.comm, len(group.cells))]
    if not filled:
        raise InputError(f'{label} = "{name}" selects nothing: that group of {kind} is empty in the mesh file.')
    return filled


def _facets_within(mesh: Mesh, vertex_is_in: Array) -> Group:
    within = vertex_is_in.all(axis=1)
    return mesh.exterior.with_members(mesh.exterior.cells[within], mesh.exterior.local[within])


def _warn_of_other_facets(mesh: Mesh, group: Group, label: str) -> None:
    """Warns if a file's own "boundary", which hides ours, lacks exterior facets. The user may well mean them all."""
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
