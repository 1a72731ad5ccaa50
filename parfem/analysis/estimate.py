"""How wrong a solution is, in the energy norm: for each cell, and in total."""

from typing import Any

import numpy as np

from parfem.analysis.shown import Shown
from parfem.case.schema import Case
from parfem.errors import InputError
from parfem.fem.elements.element import Element, Stacked
from parfem.fem.fields import Field
from parfem.fem.patches import patch_recovery
from parfem.fem.points import in_cells
from parfem.models.model import Estimate, Model, Solution
from parfem.parallel.collective import together, total
from parfem.solvers.nested import NestedSolver


def estimate_method(case: Case, model: Model) -> str | None:
    """The one that the case asks for, if the model has it."""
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


def estimate_error(case: Case, model: Model, solution: Solution, shown: Shown) -> tuple[Estimate, dict[str, Any]]:
    """The estimate, and its table in the summary."""
    mesh, stress, density = solution.mesh, solution.fields["stress"], solution.energy_density
    assert isinstance(stress, Field) and density is not None
    method, recovered = estimate_method(case, model), None
    if method == "recovery":
        recovered = _recovered(stress, next(iter(model.elements.values())), solution, shown)
    squares, energy = np.zeros(len(mesh.cells)), 0.0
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


def _recovered(stress: Field, element: Element, solution: Solution, shown: Shown) -> Field:
    """A continuous stress within each material that is better than the method's own (Zienkiewicz and Zhu).

    The smoothed stress serves a first-order element. The error of a higher order can itself be continuous, so that
    no projection sees it, and takes polynomials fitted over several cells.
    """
    parts = element.parts if isinstance(element, Stacked) else (element,)
    if not all(part.counts[0] and part.counts[1] for part in parts):
        return shown.field("stress")
    return patch_recovery(solution.mesh, stress, 2 if parts[0].counts[1] == 1 else 3)
