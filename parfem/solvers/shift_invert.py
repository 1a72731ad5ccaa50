"""The largest eigenvalues of a pencil, from the operator A^-1 B. Each of its products is a static solve."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from parfem.arrays import Array
from parfem.solvers.eigen import Map
from parfem.solvers.krylov_schur import invariant_subspace
from parfem.solvers.pencil import Pairs, Pencil, each

# An eigenvalue below this share of the largest in size is the round-off of 0, and has no finite frequency or load.
NEGLIGIBLE = 1e-14
_STEPS_FOR_A_MODE = 20
_SPARE_STEPS = 300
_ROUGH_TOLERANCE = 0.03  # of the search for a mode that was missed


def largest_pairs(pencil: Pencil, count: int, tolerance: float, solve: Map, which: str = "LARGEST_REAL") -> Pairs:
    """Gives at least `count` pairs, unless no more converge. `solve` is the inverse of A, or close to it.

    A Krylov space holds only one vector of a multiple eigenvalue. So the search begins again from another start,
    without the pairs that it has, until what it finds is smaller than all that are wanted.
    """

    def operator(function: Array) -> Array:
        return solve(pencil.b(pencil.deflated(function)))

    def search(count: int, tolerance: float, start: Array, known: Array | None = None) -> tuple[Array, Array]:
        steps = _SPARE_STEPS + _STEPS_FOR_A_MODE * count
        values, rows = invariant_subspace(pencil.comm, operator, start, count, which, tolerance, steps, known)
        return (values.real if which == "LARGEST_REAL" else abs(values)), rows

    values, basis = search(count, tolerance, operator(pencil.random()))
    while len(values) >= count:
        least = max(np.sort(values)[-count], NEGLIGIBLE * values.max())
        rough_values, rows = search(1, _ROUGH_TOLERANCE, operator(pencil.random()), basis)
        if not len(rough_values) or rough_values.max() * (1 + _ROUGH_TOLERANCE) < least:
            break
        more, rows = search(1, tolerance, rows.sum(axis=0), basis)
        if not len(more):
            return Pairs(np.zeros(0), basis[:0], np.zeros(0), is_complete=False)
        if more.max() <= least * (1 + tolerance):
            break
        values = np.concatenate([values, more])
        basis = np.vstack([basis, rows])
    pairs = _ritz_pairs(pencil, basis[abs(values) > NEGLIGIBLE * abs(values).max(initial=0.0)])
    return replace(pairs, is_complete=len(values) >= count or _is_exhausted(pencil, operator, basis))


def _is_exhausted(pencil: Pencil, operator: Map, basis: Array) -> bool:
    """Says whether the operator's range lies within the basis, so that there are no further modes."""
    image = operator(pencil.random())[None]
    rest = image - pencil.products(image, basis) @ basis
    return bool(pencil.norms(rest)[0] <= 1e-7 * pencil.norms(image)[0])


def _ritz_pairs(pencil: Pencil, basis: Array) -> Pairs:
    """Solves once more for each vector, accurately, and gives the best pairs among the results with their residuals.

    Each result w has A w = B v, so that its energy needs no product with A, which would lose digits in a thin body.
    """
    if not len(basis):
        return Pairs(np.zeros(0), basis, np.zeros(0))
    basis = each(pencil.deflated, basis)
    # Each is made orthogonal in B to those before it. Their share would else dominate its result.
    gram = pencil.products(basis, each(pencil.b, basis))
    for k in range(len(basis) - 1):
        shares = gram[k + 1 :, k] / gram[k, k]
        basis[k + 1 :] -= shares[:, None] * basis[k]
        gram[k + 1 :] -= shares[:, None] * gram[k]
    loads = each(pencil.b, basis)
    results = each(pencil.solve, loads)
    energies = pencil.products(results, loads)
    values, eigenvectors = _dense_pairs(pencil, pencil.products(results, each(pencil.b, results)), energies)
    vectors = eigenvectors.T @ results
    sources = eigenvectors.T @ basis
    residuals = pencil.norms(vectors - values[:, None] * sources) / pencil.norms(vectors)
    return Pairs(values, vectors, residuals)


def _dense_pairs(pencil: Pencil, b: Array, a: Array) -> tuple[Array, Array]:
    """Solves the small problem b x = mu a x on one rank, so that all agree. Neither matrix need be definite."""
    found = None
    if pencil.comm.rank == 0:
        scale = 1 / np.sqrt(abs(np.diag(a)))
        a, b = ((matrix + matrix.T) / 2 * scale * scale[:, None] for matrix in (a, b))
        if np.linalg.eigvalsh(a)[0] > 0:
            values, eigenvectors = linalg.eigh(b, a)
        else:
            values, eigenvectors = (part.real for part in linalg.eig(b, a))
        order = np.argsort(-values)
        found = values[order], (scale[:, None] * eigenvectors)[:, order]
    return pencil.comm.bcast(found)
