"""Refuses supports that push a net volume into a closed, incompressible body."""

import numpy as np

from parfem.arrays import Array, add_at
from parfem.errors import SolverError, place
from parfem.fem.points import Points, by_entity, in_cells, on_group
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import gauss, on_entity
from parfem.models.boundaries import member_keys
from parfem.models.solid.dirichlet import Dirichlet
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import together, total


def refuse_net_flux(solid: Solid, closed: Array) -> None:
    """Raises a SolverError if the prescribed motion changes the volume of a body marked in `closed`. Collective.

    It judges the data and not their interpolant, whose flux is off by a whole facet beside a driven cavity's lid.
    """
    mesh = solid.mesh
    bodies = solid.rigid_modes.bodies
    constraint = solid.law.constraint
    sums = np.zeros((len(bodies), 3))  # the net flux, the sum of its parts' sizes, and its uncertainty

    def add(cells: Array, flux: Array, size: Array, rough: Array) -> None:
        add_at(sums, mesh.labels["body"][cells], np.column_stack([flux, size, abs(flux - rough)]))

    with together(mesh.comm):
        for local, cells in by_entity(mesh.exterior):
            rough, fine = (
                _fluxes(mesh, cells, local, solid.supports.dirichlet, constraint, degree) for degree in (5, 9)
            )
            add(cells, *fine, rough[0])
        for sides in solid.supports.periodic:
            for points in on_group(mesh, mesh.groups[sides.groups[1]], 2):
                flux = (points.normal @ (sides.jump_vector(mesh.dim) @ constraint) * points.dx).sum(axis=1)
                add(points.indices, flux, abs(flux), flux)
        for points in in_cells(mesh, 5) if solid.thermal else ():
            assert solid.thermal is not None
            swelling = (solid.thermal.values(points) @ solid.law.unit * points.dx).sum(axis=1)
            add(points.indices, -swelling, abs(swelling), -swelling)
    net, gross, uncertainty = total(mesh.comm, sums).T
    for body in np.flatnonzero(closed & (abs(net) > 1e-5 * gross + 3 * uncertainty)):
        kind = "circulation around" if constraint[0, 0] == 0 else "flux out of" if net[body] > 0 else "flux into"
        where = "the body" if len(bodies) == 1 else f"the body around {place(bodies.centres[body])}"
        if solid.thermal:
            raise SolverError(
                f"The thermal strain would change the volume of {where} by {-net[body]:.4g} more than its supports "
                "allow, but it is incompressible, so there is no solution. Give its true poisson, below 0.5."
            )
        raise SolverError(
            f"The supports prescribe a net {kind} {where} of {abs(net[body]):.4g}, but it is closed and "
            "incompressible, so there is no solution. Balance inflow and outflow, or leave part of the boundary free."
        )


def _fluxes(
    mesh: Mesh, cells: Array, local: int, conditions: list[Dirichlet], constraint: Array, degree: int
) -> tuple[Array, Array]:
    """Returns the prescribed flux through facet `local` of each cell, and the integral of the prescribed speed."""
    rule = on_entity(mesh.cell, mesh.dim - 1, local, gauss(mesh.cell.entity_cell(mesh.dim - 1), degree))
    values = np.zeros((len(cells), len(rule.points), mesh.dim))
    keys = member_keys(mesh.exterior.with_members(cells, np.full(len(cells), local)))
    for condition in conditions:
        group = mesh.groups[condition.group]
        constrained = np.flatnonzero(np.isin(keys, member_keys(group)))
        if group.dim == mesh.dim - 1 and len(constrained):
            axes = slice(None) if condition.component is None else slice(condition.component, condition.component + 1)
            values[constrained, :, axes] = condition.values(Points(mesh, cells[constrained], rule))[..., None]
    points = Points(mesh, cells, rule)
    flux = ((values @ constraint) * points.normal).sum(axis=2)
    return (flux * points.dx).sum(axis=1), (np.linalg.norm(values, axis=2) * points.dx).sum(axis=1)
