"""Checks that the reactions of a linear solid or a fluid balance its loads."""

from parfem.fem.problem import Answer, Problem
from parfem.models.loads import load_work
from parfem.models.solid.reactions import Reactions
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import anywhere, total

# A support that moves a body without straining it has only noise as its reaction. That is the solver's accuracy times
# the forces of the prescribed motion with all other dofs fixed. That times this margin counts as a load.
_NOISE_MARGIN = 1e4
_ROUND_OFF = 1e-12


def balance(solid: Solid, problem: Problem, answer: Answer, reactions: Reactions) -> float:
    """Gives the forces and moments that do not cancel, relative to the loads, which are integrated afresh."""
    stiffness = problem.stiffness
    resultants = reactions.resultants
    mesh = stiffness.space.mesh
    constraints = stiffness.constraints
    owned = stiffness.space.layout.owned
    work, gross = load_work(mesh, solid.loads, resultants.motions, resultants.count)
    accuracy = _ROUND_OFF if answer.report.get("method") == "direct" else solid.case.solver.tolerance
    driving = abs(problem.load)
    if anywhere(mesh.comm, constraints.offset):
        driving += abs(stiffness.form.apply(constraints.offset, constraints.cells))
    noise = _NOISE_MARGIN * accuracy * total(mesh.comm, float(driving[:owned].sum()))
    # Only a symmetric stress balances moments.
    with_moments = solid.law.symmetric and solid.law.constraint.trace() > 0
    return resultants.imbalance(work + reactions.total, max(gross, reactions.gross, noise), with_moments)
