"""The checks that every solve makes of its own answer: its balance, its estimated error, and its singular points."""

from typing import Any

import numpy as np

from parfem.analysis.estimate import Sample, element_order, sample_error
from parfem.analysis.postprocessing import Postprocessor
from parfem.analysis.singular import vertex_exponents
from parfem.arrays import Array
from parfem.errors import SolverError, place
from parfem.fem.fields import SCALAR, Field
from parfem.fem.locate import Located
from parfem.fem.points import Points
from parfem.mesh.mesh import Mesh
from parfem.models.model import Model, Solution
from parfem.parallel.collective import anywhere, largest, total
from parfem.parallel.journal import warn

Summary = dict[str, Any]
TOO_COARSE = 0.3  # of the estimated error
BOUNDED_FIELDS = ("displacement", "velocity", "deflection", "rotation")  # they stay finite where the stress does not
_ROUND_OFF = 1e-10
_LARGE_SHARE = 0.02  # of the squared error, around one vertex
_NEAR_VERTEX = 0.9  # a probe is on singular vertices if their hat functions add up to this there


def solver_accuracy(summary: Summary) -> float:
    """Returns about how large an error the solver leaves, relative to the solution."""
    solver = summary["solver"]
    is_exact = solver["method"] == "direct" and "newton_iterations" not in solver
    return _ROUND_OFF if is_exact else summary["case"]["solver"]["tolerance"]


def run_checks(
    model: Model, solution: Solution, postprocessor: Postprocessor, outline: Mesh, probes: Located, summary: Summary
) -> Summary:
    """Returns the summary's "checks", and marks its singular maxima. An imbalance is a SolverError. Collective."""
    balance = None if solution.balance is None else float(solution.balance())
    if balance is not None:
        _judge_balance(balance, solver_accuracy(summary))
    sample = sample_error(solution, postprocessor, element_order(model), solver_accuracy(summary))
    error = None if sample is None else sample.relative
    if sample is not None and sample.relative > TOO_COARSE:
        error = _error_where_finite(model, solution, postprocessor, outline, sample)
    if solution.estimated_error is not None:
        error = solution.estimated_error(element_order(model), solver_accuracy(summary))
    singular = _singular_probes_and_maxima(model, solution, postprocessor, outline, probes, summary)
    return {"balance": balance, "estimated_error": error, "singular_probes": singular}


def warn_of_findings(model: Model, summary: Summary) -> None:
    """Warns of a mesh that is too coarse and of singular probes. A singular maximum is too common for a warning."""
    checks = summary["checks"]
    if (checks["estimated_error"] or 0) > TOO_COARSE:
        warn(
            f"The estimated error is {100 * checks['estimated_error']:.0f}% in energy: the mesh is too coarse for the "
            f"element {model.settings['element']}. {_remedy(model)}"
        )
    for probe in model.case.probe:
        if probe.name in checks["singular_probes"]:
            kind = "moments" if "moment" in summary["probes"][probe.name] else "stresses"
            warn(
                f'The probe "{probe.name}" at {place(probe.at)} lies on a singular point, such as an inner corner, the '
                f"end of a support or of a bond, or a point load. Its {kind} grow without limit as the mesh is "
                "refined. Read them further away, or model the real radius; declare a round side in [[mesh.curve]]."
            )


def _judge_balance(balance: float, accuracy: float) -> None:
    """Warns of an imbalance that an iteration or the loads' quadrature might explain, and refuses a larger one."""
    noticed = max(1e-3, 100 * accuracy)
    finding = f"The loads and the reactions do not balance: {100 * balance:.3g}% of the loads is left over"
    remedy = "Lower solver.tolerance, remove any PETSc options, and refine where a load varies sharply."
    if not balance <= min(10 * noticed, 0.5):
        raise SolverError(f"{finding}, so the solution is wrong. {remedy}")
    if balance > noticed:
        warn(f"{finding}. {remedy}")


def _error_where_finite(
    model: Model, solution: Solution, postprocessor: Postprocessor, outline: Mesh, sample: Sample
) -> float:
    """Returns the relative error without the cells at a point load or at a jump in a prescribed value.

    The energy is infinite there, so that no mesh would lower their error.
    """
    mesh = solution.mesh
    space = postprocessor.space()
    worst = sample.nodes[sample.squares > _LARGE_SHARE * total(mesh.comm, float(sample.squares.sum()))]
    asked = mesh.cells[space.cells_touching(space.layout.subset(worst)[0])]
    is_infinite = vertex_exponents(model, solution, postprocessor, outline, asked) == 0
    if not anywhere(mesh.comm, is_infinite):
        return sample.relative
    is_near = np.zeros(space.layout.size, bool)
    is_near[space.nodes.cell_nodes[is_infinite[mesh.cells].any(axis=1)]] = True
    is_far = ~space.layout.combine(is_near)[: space.layout.owned]
    assert postprocessor.lumped.squared_stress is not None
    sums = [
        sample.squares[is_far[sample.nodes]].sum(),
        postprocessor.lumped.squared_stress[: len(is_far)][is_far].sum(),
    ]
    error, energy = total(mesh.comm, sums).tolist()
    return float(np.sqrt(error / energy)) if energy > 0 else sample.relative


def _remedy(model: Model) -> str:
    """Returns the advice for a mesh that is too coarse: a better element if there is one, or refinement."""
    if model.primary_name == "deflection":
        is_best = model.settings["element"] == "mitc7"
        return "Raise mesh.refine." if is_best else 'Use type = "mindlin-plate" with "mitc7", or raise mesh.refine.'
    is_simplex = model.mesh.cell.is_simplex
    order = element_order(model)
    if order == 1:
        return f'Use element = "{"taylor-hood" if is_simplex else "q2-p1"}", or raise mesh.refine.'
    if order == 2 and is_simplex and model.case.model.type == "elasticity":
        return 'Use element = "p3-p2", or raise mesh.refine.'
    return "Raise mesh.refine."


def _singular_probes_and_maxima(
    model: Model, solution: Solution, postprocessor: Postprocessor, outline: Mesh, probes: Located, summary: Summary
) -> list[str]:
    """Adds "singular" to each maximum of a stress, and returns the names of the probes on singular points."""
    mesh = solution.mesh
    tables = [summary["maxima"], *(region["maxima"] for region in summary["regions"])]
    maxima = [maximum for table in tables for name, maximum in table.items() if name not in BOUNDED_FIELDS]
    peaks = Located(mesh, np.reshape([maximum["at"] for maximum in maxima], (-1, mesh.dim)))
    # Smoothing can move a peak from the singular vertex to a neighbour, so all of its cells' vertices count.
    around_peaks = mesh.cells[peaks.cells]
    under_probes = mesh.cells[probes.cells][mesh.cell.linear(probes.reference) > 1 - _NEAR_VERTEX]
    asked = np.concatenate([around_peaks.ravel(), under_probes])
    is_singular = vertex_exponents(model, solution, postprocessor, outline, asked) < 1

    found = np.zeros(len(maxima), bool)
    found[peaks.which[is_singular[around_peaks].any(axis=1)]] = True
    for maximum, verdict in zip(maxima, largest(mesh.comm, found).tolist(), strict=True):
        maximum["singular"] = bool(verdict)

    def singular_hats(points: Points) -> Array:
        return points.rule.values(mesh.cell.linear) @ is_singular[mesh.cells[points.cells], None]

    near = probes.evaluate(Field(SCALAR, singular_hats, 1))[:, 0]
    return [probe.name for probe, value in zip(model.case.probe, near, strict=True) if value >= _NEAR_VERTEX]
