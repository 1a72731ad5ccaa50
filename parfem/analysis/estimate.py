"""Estimates how wrong a solution is, in the energy norm: cell by cell, or in total from a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.analysis.postprocessing import Postprocessor
from parfem.arrays import Array
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.fem.elements.element import Stacked
from parfem.fem.fields import Field
from parfem.fem.patches import Pairs, Patches, patch_recovery
from parfem.fem.points import Points, in_cells
from parfem.mesh.quadrature import gauss
from parfem.models.model import Estimate, Model, Solution
from parfem.parallel.collective import together, total
from parfem.solvers.nested import NestedSolver

_SAMPLE = 300  # about so many vertices stand for all
_ENERGY_SHARE = 0.3  # of the sample is placed by the energy, and the rest by how much the stress varies


def element_order(model: Model) -> int:
    """Returns the order in h of the element's error in energy, as its nodes on vertices and edges tell it."""
    element = next(iter(model.elements.values()))
    parts = element.parts if isinstance(element, Stacked) else (element,)
    if element.cell.dim == 1:
        return min(part.degree for part in parts)
    return min(3, *(1 + part.counts[1] if part.counts[0] else 1 for part in parts))


def estimate_method(case: Case, model: Model) -> str | None:
    """Returns the estimate that the case asks for, if any. It is refused if the model lacks it."""
    if "estimate" not in case.given:
        return None
    if not model.has_estimate:
        raise InputError(
            f'{case.model.label}.type = "{case.model.type}" has no error estimate, which [estimate] and parfem adapt '
            'need; "elasticity" and "stokes" have. Use parfem study, which finds the error by refining everywhere.'
        )
    if case.estimate.method == "prager-synge":
        model.error_bound()
    return case.estimate.method or "recovery"


def estimate_error(
    case: Case, model: Model, solution: Solution, postprocessor: Postprocessor
) -> tuple[Estimate, dict[str, Any]]:
    """Returns the estimate that the case asks for, and its table in the summary. Collective."""
    mesh = solution.mesh
    stress = solution.fields["stress"]
    density = solution.energy_density
    assert isinstance(stress, Field) and density is not None
    method = estimate_method(case, model)
    recovered = _recovered(stress, element_order(model), postprocessor) if method == "recovery" else None
    squares = np.zeros(len(mesh.cells))
    energy = 0.0
    with together(mesh.comm):
        for points in in_cells(mesh, 2 * max(stress.degree, recovered.degree if recovered else 0), width=32):
            values = stress.values(points)
            energy += float((density(points, values) * points.dx).sum())
            if recovered:
                squares[points.cells] = (density(points, recovered.values(points) - values) * points.dx).sum(axis=1)
    if recovered:
        estimate = Estimate(np.sqrt(squares))
    else:
        # The bound rests on exact equilibrium, which an iteration would leave only nearly true.
        estimate = model.error_bound()(solution, NestedSolver("direct", 1e-6, 1))
    error, size = np.sqrt(total(mesh.comm, [np.square(estimate.cells).sum(), energy])).tolist()
    relative = error / size if size else None
    return estimate, {"method": method, "energy": error, "relative": relative, "guaranteed": estimate.guaranteed}


def _recovered(stress: Field, order: int, postprocessor: Postprocessor) -> Field:
    """Returns a stress that is continuous within each material, and better than the element's (Zienkiewicz and Zhu).

    The smoothed stress serves a first-order element. The error of a higher order can itself be continuous, so that
    no projection sees it, and takes polynomials fitted over several cells.
    """
    return postprocessor.field("stress") if order == 1 else patch_recovery(postprocessor.space(), stress, order)


@dataclass(frozen=True, eq=False)
class Sample:
    """Holds the recovery estimate around some of this rank's linear nodes, which stand for all."""

    nodes: Array
    squares: Array  # (nodes,): the squared error that each stands for
    relative: float  # the estimated error over the solution, in energy


def sample_error(solution: Solution, postprocessor: Postprocessor, order: int, accuracy: float) -> Sample | None:
    """Estimates the error from the patches of some nodes. Collective.

    Returns None if there is no stress beyond what the solver's relative `accuracy` leaves, as in rigid-body motion.
    """
    lumped = postprocessor.lumped
    if lumped.squared_stress is None:
        return None
    comm = solution.mesh.comm
    owned = postprocessor.space().layout.owned
    energy = total(comm, float(lumped.squared_stress[:owned].sum()))
    if not energy > 0:
        return None
    probabilities = _sampling_probabilities(solution, postprocessor, energy)
    is_sampled = _random_numbers(solution, postprocessor)[:owned] < probabilities[:owned]
    patches = Patches(postprocessor.space(), np.flatnonzero(is_sampled))
    nodes = patches.nodes[: patches.layout.owned]
    squares = patch_errors(solution, postprocessor, order, patches)[: len(nodes)] / probabilities[nodes, None]
    error, _, noise = total(comm, squares.sum(axis=0)).tolist()
    if energy <= (10 * accuracy) ** 2 * noise:
        return None
    return Sample(nodes, squares[:, 0], float(np.sqrt(error / energy)))


def patch_errors(solution: Solution, postprocessor: Postprocessor, order: int, patches: Patches) -> Array:
    """Returns (patches, 3): the squared energy norms of the estimated error, of the stress, and of the solver's noise.

    The noise is for a relative accuracy of 1. It comes from the pressure, and from motion that causes no strain.
    """
    stress = solution.fields["stress"]
    primary = next(iter(solution.fields.values()))
    density = solution.energy_density
    assert isinstance(stress, Field) and isinstance(primary, Field) and density is not None
    smoothed = postprocessor.field("stress")
    fits = patches.fit(stress, order) if order > 1 else lambda pairs: smoothed.values(pairs.chunk)[pairs.cells]

    def squares(pairs: Pairs) -> Array:
        chunk = pairs.chunk
        values = stress.values(chunk)
        mu = shear_modulus(solution, chunk)
        moved = np.square(primary.values(chunk)).sum(axis=2) / (chunk.diameter * chunk.mesh.extent)
        noise = np.square(values).sum(axis=2) / mu + mu * moved
        error = density(pairs.points, fits(pairs) - values[pairs.cells])
        return np.dstack([error, density(chunk, values)[pairs.cells], noise[pairs.cells]])

    return patches.integrate(2 * max(stress.degree, order), squares, 3)


def shear_modulus(solution: Solution, points: Points) -> Array:
    """Returns (cells, points): the modulus against shear in the xy plane, at small strain, or the viscosity."""
    assert solution.energy_density is not None
    components = solution.fields["stress"].components
    shear = np.zeros((points.count, points.rule.points.shape[-2], len(components)))
    shear[..., components.index("xy")] = 1
    return 1 / solution.energy_density(points, shear)


def _sampling_probabilities(solution: Solution, postprocessor: Postprocessor, energy: float) -> Array:
    """Returns each node's probability of being in the sample. It is 1 where the error is likely to be large."""
    space = postprocessor.space()
    mesh = solution.mesh
    lumped = postprocessor.lumped
    if space.layout.total <= 2 * _SAMPLE:
        return np.ones(space.layout.size)
    assert lumped.stress is not None and lumped.squared_stress is not None and solution.energy_density is not None
    variance = np.zeros(space.layout.size)
    with together(mesh.comm):
        if len(variance):
            points = Points(mesh, space.nodes.cell_and_index[0], gauss(mesh.cell, 0))
            of_mean = solution.energy_density(points, lumped.stress[:, None])[:, 0] / lumped.measure
            variance = np.maximum(lumped.squared_stress - of_mean, 0) + 1e-12 * lumped.squared_stress
    space.layout.update_ghosts(variance)
    shares = (1 - _ENERGY_SHARE) * variance / total(mesh.comm, float(variance[: space.layout.owned].sum()))
    shares += _ENERGY_SHARE * lumped.squared_stress / energy
    return np.minimum(_SAMPLE * shares, 1.0)


def _random_numbers(solution: Solution, postprocessor: Postprocessor) -> Array:
    """Returns a pseudo-random number in [0, 1) for each node. It depends on the coordinates, not on the ranks."""
    mesh = solution.mesh
    relative = (postprocessor.node_coordinates - mesh.bounds[0]) / mesh.extent
    return np.sin(relative @ [1298.98, 7823.3, 3771.9][: mesh.dim] + 1) * 4375.85453 % 1
