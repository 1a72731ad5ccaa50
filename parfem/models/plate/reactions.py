"""The forces and moments of a plate's or a beam's supports, and how well they balance its loads.

A resultant is the work on the rigid-body modes about the mesh's centre: the force, and its first moments.
"""

from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, on_group
from parfem.fem.space import Function
from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import is_exterior, members_where
from parfem.models.loads import load_work
from parfem.models.plate.discretisation import Discretisation, State
from parfem.models.plate.section import AS_TENSOR
from parfem.models.plate.structure import lift_and_tilts
from parfem.parallel.collective import anywhere, total

_NOISE = 1e-8  # of the forces that the prescribed values would need with all other dofs fixed


def reactions(discretisation: Discretisation, state: State, shear: Function) -> dict[str, Array]:
    """Gives the resultant of each support and spring. `shear` is the best shear force at hand. Collective."""
    space = discretisation.space
    constraints = discretisation.stiffness.constraints
    springs = discretisation.structure.springs
    owned = space.layout.owned
    modes = space.interpolate(_rigid_body_modes, (1 + space.mesh.dim,), None if springs else constraints.cells)
    residual = state.forces(constraints.cells) - discretisation.load
    elastic = []
    for spring in springs:
        forces = spring.forces(space, state.u)
        residual += forces
        elastic.append((spring.name, -total(space.mesh.comm, forces[:owned] @ modes[:owned])))
    guesses = _edge_forces(discretisation, state.moment, shear) if constraints.shares_dofs else {}
    resultants = constraints.reactions(residual, modes, guesses)
    for name, resultant in elastic:
        resultants[name] = resultants.get(name, 0) + resultant
    return resultants


def _edge_forces(discretisation: Discretisation, moment: Function, shear: Function) -> dict[str, Array]:
    """Gives the nodal forces of Q . n and -M n on each support's outer edges, to tell apart supports that meet."""
    space = discretisation.space
    mesh = space.mesh

    def vectors(points: Points) -> Array:
        stresses = np.concatenate([shear(points)[:, :, None], -moment(points)[..., AS_TENSOR[2]]], axis=2)
        return integrate_values(points, (stresses @ points.normal[..., None])[..., 0], space.element.values(points))

    forces: dict[str, Array] = {}
    for support in discretisation.structure.supports:
        group = mesh.groups[support.group]
        if group.dim == 1:
            chunks = on_group(mesh, members_where(group, is_exterior(mesh, group)), 4)
            forces[support.name] = forces.get(support.name, 0) + space.sum_cells(chunks, vectors)
    return forces


def moments_about_origin(mesh: Mesh, resultants: dict[str, Array]) -> dict[str, Any]:
    """Returns each resultant's moment about the origin.

    A plate deflects along z, and has moments about x and y. A beam deflects along y, and counterclockwise is positive.
    """
    centre = mesh.bounds.mean(axis=0)
    first = {name: resultant[1:] + resultant[0] * centre for name, resultant in resultants.items()}
    return {name: float(row[0]) if mesh.dim == 1 else [float(row[1]), -float(row[0])] for name, row in first.items()}


def _rigid_body_modes(points: Points) -> Array:
    return lift_and_tilts(points.x - points.mesh.bounds.mean(axis=0))


def balance(discretisation: Discretisation, state: State, resultants: dict[str, Array]) -> float:
    """Gives what the loads and reactions leave over, relative to them. The loads are integrated anew. Collective."""
    mesh = discretisation.mesh
    units = np.array([1.0, *[mesh.extent] * mesh.dim])
    net, gross = load_work(mesh, discretisation.structure.loads, _rigid_body_modes, len(units))
    support_forces = np.array([*resultants.values()]).reshape(-1, len(units)) / units
    size = max(gross, float(np.linalg.norm(abs(support_forces).sum(axis=0))))
    constraints = discretisation.stiffness.constraints
    if anywhere(mesh.comm, constraints.offset):
        # A support that bends the plate may have no resultant, and one that only lifts it has round-off alone.
        modes = discretisation.space.interpolate(_rigid_body_modes, (len(units),), constraints.cells) / units
        driving = abs(discretisation.all_forces(constraints.offset))
        nodal = abs(state.forces(constraints.cells) * constraints.is_fixed) + _NOISE * driving
        size = max(size, total(mesh.comm, float((nodal[:, None] * abs(modes))[: constraints.layout.owned].sum())))
    return float(np.linalg.norm(net / units + support_forces.sum(axis=0)) / size) if size else 0.0
