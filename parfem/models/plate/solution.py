"""The results of a plate or a beam: its fields, reactions, energy and checks."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.fem.fields import SCALAR, Field, cell_means, vector_components
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.models.model import Solution, count_unknowns
from parfem.models.plate.discretisation import Discretisation, State
from parfem.models.plate.estimate import estimated_error
from parfem.models.plate.reactions import balance, moments_about_origin, reactions
from parfem.models.plate.recovery import moment_divergence
from parfem.parallel.collective import total


def fields_of(discretisation: Discretisation, state: State) -> dict[str, Field]:
    """Gives the deflection, rotation, moment and shear force. Collective."""
    mesh = discretisation.mesh
    element = discretisation.method.element
    vectors = SCALAR if mesh.dim == 1 else vector_components(2)
    tensors = SCALAR if mesh.dim == 1 else ("xx", "yy", "xy")

    def values(points: Points) -> Array:
        return element.values(points)(state.dofs(points))

    shear = state.shear if discretisation.method.has_own_shear(mesh) else _balancing_shear(discretisation, state)
    return {
        "deflection": Field(SCALAR, lambda points: values(points)[..., :1], element.degree),
        "rotation": Field(vectors, lambda points: values(points)[..., 1:], element.degree),
        "moment": Field(tensors, state.moment, element.degree - 1, smoothed=True),
        # In a beam it jumps at every support and point load, where smoothing would overshoot.
        "shear": Field(vectors, shear, min(element.degree, 2), smoothed=mesh.dim == 2),
    }


def solution_of(
    discretisation: Discretisation,
    state: State,
    fields: dict[str, Field],
    errors: Callable[[], dict[str, Any]] | None,
) -> Solution:
    """Returns the Solution of a state, whose reactions and checks are computed on demand. Collective."""
    mesh = discretisation.mesh
    section = discretisation.method.section
    resultants = cache(lambda: reactions(discretisation, state, fields["shear"].values))

    def stored_energy(points: Points) -> Array:
        twice = section.moment_norm(points, state.moment(points)) + state.shear_norm(points)
        for spring in discretisation.structure.springs:
            if spring.group is None:
                twice = twice + spring.stiffness(points) * fields["deflection"].values(points)[..., 0] ** 2
        return twice[..., None] / 2

    space = discretisation.space
    owned = space.layout.owned
    on_boundary = [spring for spring in discretisation.structure.springs if spring.group is not None]
    work = sum(float(spring.forces(space, state.u)[:owned] @ state.u[:owned]) for spring in on_boundary)

    return Solution(
        mesh,
        _count_dofs(discretisation),
        dict(fields),
        total(mesh.comm, state.work),
        state.report,
        lambda: {name: float(work[0]) for name, work in resultants().items()},
        errors,
        cell_fields={} if fields["shear"].smoothed else {"cell_shear": cell_means(mesh, fields["shear"])},
        stored_energy=stored_energy,
        spring_energy=total(mesh.comm, work) / 2,
        balance=lambda: balance(discretisation, state, resultants()),
        estimated_error=partial(estimated_error, mesh, section, fields) if mesh.dim == 2 else None,
        tables=lambda: {"moments": moments_about_origin(mesh, resultants())},
    )


def _balancing_shear(discretisation: Discretisation, state: State) -> Function:
    """Returns the shear force in equilibrium with the moments: div M less the distributed moments. Collective."""
    divergence = moment_divergence(discretisation.mesh, state.moment, discretisation.method.element.degree - 1)
    couples = discretisation.structure.couples
    return divergence if couples is None else lambda points: divergence(points) - couples(points)


def _count_dofs(discretisation: Discretisation) -> dict[str, int]:
    """Counts the method's deflection and rotation dofs on all ranks. Condensed bubbles count as rotations."""
    space = discretisation.space
    functionals = space.element.functionals
    assert functionals is not None
    is_deflection = np.zeros(space.layout.size, bool)
    is_deflection[space.cell_dofs(slice(None))[:, functionals.weights[:, :, 0].any(axis=1)]] = True
    deflections = total(space.mesh.comm, int(is_deflection[: space.layout.owned].sum()))
    condensed = (discretisation.method.element.size - space.element.size) * space.mesh.total_cells
    return count_unknowns(deflection=deflections, rotation=space.layout.total + condensed - deflections)
