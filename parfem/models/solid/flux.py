"""Refuses supports that push a net volume into a closed, incompressible body."""

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import SolverError, place
from parfem.fem.points import Points, by_entity
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import gauss, on_entity
from parfem.models.boundaries import member_keys
from parfem.models.solid.supports import Hold
from parfem.parallel.collective import together, total


def refuse_net_flux(mesh: Mesh, bodies: Bodies, holds: list[Hold], constraint: Array, closed: Array) -> None:
    """Judges the data and not their interpolant, whose flux is off by a whole facet beside a driven cavity's lid."""
    sums = np.zeros((len(bodies), 3))
    with together(mesh.comm):
        for local, cells in by_entity(mesh.exterior):
            (rough, _), (flux, size) = (_fluxes(mesh, cells, local, holds, constraint, degree) for degree in (5, 9))
            add_at(sums, mesh.labels["body"][cells], np.column_stack([flux, size, abs(flux - rough)]))
    net, gross, uncertainty = total(mesh.comm, sums).T
    for body in np.flatnonzero(closed & (abs(net) > 1e-5 * gross + 3 * uncertainty)):
        kind = "circulation around" if constraint[0, 0] == 0 else "flux out of" if net[body] > 0 else "flux into"
        where = "the body" if len(bodies) == 1 else f"the body around {place(bodies.centres[body])}"
        raise SolverError(
            f"The supports prescribe a net {kind} {where} of {abs(net[body]):.4g}, but it is closed and "
            "incompressible, so there is no solution. Balance inflow and outflow, or leave part of the boundary free."
        )


def _fluxes(
    mesh: Mesh, cells: Array, local: int, holds: list[Hold], constraint: Array, degree: int
) -> tuple[Array, Array]:
    rule = on_entity(mesh.cell, mesh.dim - 1, local, gauss(mesh.cell.entity_cell(mesh.dim - 1), degree))
    values = np.zeros((len(cells), len(rule.points), mesh.dim))
    keys = member_keys(mesh.exterior.with_members(cells, np.full(len(cells), local)))
    for hold in holds:
        group = mesh.groups[hold.group]
        held = np.flatnonzero(np.isin(keys, member_keys(group)))
        if group.dim == mesh.dim - 1 and len(held):
            axes = slice(None) if hold.component is None else slice(hold.component, hold.component + 1)
            values[held, :, axes] = hold.values(Points(mesh, cells[held], rule))[..., None]
    points = Points(mesh, cells, rule)
    flux = ((values @ constraint) * points.normal).sum(axis=2)
    return (flux * points.dx).sum(axis=1), (np.linalg.norm(values, axis=2) * points.dx).sum(axis=1)
