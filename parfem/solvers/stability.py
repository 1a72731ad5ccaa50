"""Judges whether an equilibrium is stable, where no factorisation has counted the tangent's negative eigenvalues.

The tangent is K + G, where G grows with the stresses. It is indefinite if K^-1 (-G) has an eigenvalue above 1. A few
steps of Arnoldi's method with rough solves look for one, and one accurate solve proves it.
"""

from contextlib import closing

import numpy as np

from parfem.arrays import Array
from parfem.fem.modal import ModalProblem
from parfem.fem.solving import Solver
from parfem.parallel.journal import phase, progress
from parfem.solvers.pencil import FormMatrix, Pencil

_FEWEST_STEPS = 3
_MOST_STEPS = 12


def buckling_factor_below_one(modal: ModalProblem, solver: Solver) -> float | None:
    """Gives a share of the stresses at which the body has buckled already, if it finds one. Collective."""
    assert modal.geometric is not None
    progress("checking that the equilibrium is stable")
    softening = FormMatrix(modal.geometric, sign=-1.0)
    with closing(solver.inverse(modal.problem, solves=_FEWEST_STEPS)) as inverse, phase("solve"):
        pencil = Pencil(modal.problem, inverse, softening)
        if (mode := _most_softened(pencil)) is None:
            return None
        load = softening(mode)
        mode = pencil.solve(load)
        energy, release = pencil.products(np.array([load, softening(mode)]), mode[None])[:, 0]
    return float(energy / release) if 0 < energy < release else None


def _most_softened(pencil: Pencil) -> Array | None:
    """Gives the Ritz vector of the largest eigenvalue, or None once that is clearly below 1."""
    vector = pencil.precondition(pencil.b(pencil.precondition(pencil.random())))
    basis = np.zeros((_MOST_STEPS, len(vector)))
    hessenberg = np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
    length = pencil.norms(vector[None])[0]
    mode = None
    for step in range(_MOST_STEPS):
        if not length > 0:
            break
        basis[step] = vector / length
        vector = pencil.estimate(pencil.b(basis[step]))
        known = basis[: step + 1]
        shares = pencil.products(known, vector[None])[:, 0]
        vector = vector - shares @ known
        length = pencil.norms(vector[None])[0]
        hessenberg[: step + 2, step] = [*shares, length]
        values, eigenvectors = pencil.comm.bcast(np.linalg.eig(hessenberg[: step + 1, : step + 1]))
        best = values.real.argmax()
        value = values[best].real
        uncertainty = length * abs(eigenvectors[-1, best])
        mode = eigenvectors[:, best].real @ known if value + uncertainty > 1 else None
        if step + 1 >= _FEWEST_STEPS and abs(value - 1) > 2 * uncertainty:
            break
    return mode
