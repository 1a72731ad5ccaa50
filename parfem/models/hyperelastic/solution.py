"""The Solution of a deformed state: its fields, its reactions, and the balance of its forces and moments."""

from functools import cache, partial
from typing import Any

from parfem.arrays import Array
from parfem.fem.nonlinear import Forces, State
from parfem.fem.points import Points
from parfem.models.hyperelastic.fields import mean_energy_density, solid_fields
from parfem.models.hyperelastic.stored_energy import StoredEnergy
from parfem.models.loads import Load, load_work
from parfem.models.model import Solution, count_unknowns
from parfem.models.solid.moving_supports import MovingSupports
from parfem.models.solid.reactions import Reactions, Resultants, find_reactions
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import largest, total

_NOISE_MARGIN = 100  # how far below any force that counts the solver's error must lie


def make_solution(
    solid: Solid,
    energy: StoredEnergy,
    supports: MovingSupports,
    state: State,
    forces: Forces,
    loads: list[Load],
    contact_forces: dict[str, Array],
    largest_displacement: float,
    report: dict[str, Any],
) -> Solution:
    """Returns the Solution of an equilibrium, with moments taken on the deformed body. Collective.

    `loads` are those that act in this state, and `contact_forces` are the nodal forces of obstacles.
    `largest_displacement` is this rank's largest on the load path so far.
    """
    space = energy.space
    mesh = space.mesh
    u = state.primary
    fields = solid_fields(energy, state)
    resultants = Resultants(mesh, space.values(u))
    owned = space.layout.owned

    def traction(points: Points) -> Array:
        piola: Any = fields["first_piola_kirchhoff"]
        columns = [piola.components.index(i + j) for i in "xyz"[: mesh.dim] for j in "xyz"[: mesh.dim]]
        stress = piola.values(points)[..., columns].reshape(*points.x.shape, mesh.dim)
        return (stress * points.normal[:, :, None]).sum(axis=3)

    @cache
    def reactions() -> Reactions:
        residual = forces.inner - sum(contact_forces.values(), forces.applied)
        constraints = supports.with_free_motions(supports.fixed_constraints(state), state, residual)
        poses = supports.poses(state)
        return find_reactions(
            solid.supports, constraints, resultants, u, residual, traction, loads, contact_forces, poses
        )

    def quadrature_degree(load: Load) -> int:
        """Returns the degree for a load's work. The deformed body's modes have the displacement's degree."""
        return space.element.degree * (1 if load.boundary is None else 3)

    def balance() -> float:
        work, gross = load_work(mesh, loads, resultants.motions, resultants.count, quadrature_degree)
        # Where the body only turns, swells freely or is unloaded, its reactions are all the solver's error.
        mu = solid.law.materials.largest(solid.mesh, lambda given: solid.law.moduli(given)[0])
        stiffness = mu * mesh.measure() / mesh.extent ** (1 if mesh.is_axisymmetric else 2)
        noise = _NOISE_MARGIN * solid.case.solver.tolerance * stiffness * largest(mesh.comm, largest_displacement)
        return resultants.imbalance(work + reactions().total, max(gross, reactions().gross, noise))

    counts = {"displacement": space.layout.total}
    if energy.pressures is not None:
        counts["pressure"] = energy.pressures.layout.total
    return Solution(
        mesh,
        count_unknowns(**counts),
        fields,
        total(mesh.comm, float(forces.applied[:owned] @ u[:owned])),
        report,
        lambda: reactions().forces(),
        partial(solid.exact.errors, space, u, fields) if solid.exact and state.load == 1 else None,
        solid.law.energy_density,
        stored_energy=mean_energy_density(energy, state),
        spring_energy=solid.supports.energy(space, u),
        balance=balance,
        tables=lambda: reactions().tables(),
    )
