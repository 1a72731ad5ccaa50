"""The largest eigenvalues of a pencil by Knyazev's LOBPCG, which needs only a multigrid cycle and never a whole solve.

SLEPc has the method too, but stops on the plain norm of the residual, which grows as the mesh is refined. Here it is
measured with the preconditioner, so that its square is about the error of the eigenvalue.
"""

import numpy as np

from parfem.arrays import Array
from parfem.parallel.collective import total
from parfem.parallel.journal import progress
from parfem.solvers.eigen import Map
from parfem.solvers.pencil import Pairs, Pencil, each

_AIM = 0.5  # the iteration aims at this share of the residual that is allowed
_SPARE_RESIDUAL = 0.03  # the residual to which the spare vectors are taken
_DEPENDENT = 1e-10  # a direction with less than this share of its energy outside the others is dropped
_CHUNK = 4096  # dofs that are combined at a time


def spare_vectors(count: int) -> int:
    """Returns how many vectors to add to those wanted. They speed up the last ones, and show that none was missed."""
    return 2 + count // 10


def lobpcg_pairs(pencil: Pencil, a: Map, count: int, tolerance: float, most_iterations: int) -> Pairs | None:
    """Gives `count` pairs, or None if they do not converge or if A is not definite. Collective.

    `a` multiplies by A, and `tolerance` is for the relative error of an eigenvalue.
    """
    size = count + spare_vectors(count)
    aims = np.where(np.arange(size) < count, _AIM * np.sqrt(tolerance), _SPARE_RESIDUAL)
    basis = _Basis(pencil, a, size)
    residuals = np.full(size, np.inf)
    history = []
    has_restarted = False
    for iteration in range(most_iterations):
        if basis.count < size:
            if not basis.fill():
                return None
            residuals[count * has_restarted :] = np.inf
        history.append(basis.values)
        # Where the preconditioner is poor, the residual looks smaller than it is. The values then still move.
        changes = abs(history[-1] / history[max(iteration - 1 - iteration // 10, 0)] - 1)
        is_active = (residuals > aims) | (changes > np.maximum(tolerance, np.square(aims) * (aims == _SPARE_RESIDUAL)))
        if iteration % 5 == 4:
            progress(f"iteration {iteration + 1}: {count - is_active[:count].sum()} of {count} modes")
        if not is_active[:count].any() and not has_restarted:
            # A mode that multigrid is slow to find may have dropped out on the way. New spare vectors bring it back.
            basis.keep(count)
            has_restarted = True
            continue
        is_last = not is_active.any()
        active = np.arange(count) if is_last else np.flatnonzero(is_active)
        residuals[active] = basis.add_corrections(active)
        if is_last and (residuals[:count] <= np.sqrt(tolerance)).all():
            return Pairs(basis.values[:count], basis.vectors[:count].copy(), residuals[:count])
        if not basis.reduce(active):
            return None
    return None


class _Basis:
    """A _Basis spans LOBPCG's search space. Its rows are the Ritz vectors, their last steps, and new corrections.

    All but the corrections are orthonormal in A. Their products with A and B are carried along.
    """

    def __init__(self, pencil: Pencil, a: Map, size: int) -> None:
        self._pencil = pencil
        self._a = a
        self._size = size
        self.vectors, self._with_a, self._with_b = np.empty((3, 3 * size, pencil.layout.owned))
        self.values = np.zeros(0)
        self.count = 0  # of the rows that are in use
        self._projected_b = np.zeros((0, 0))  # on the orthonormal rows

    def keep(self, count: int) -> None:
        self.count = count
        self._projected_b = self._projected_b[:count, :count]

    def fill(self) -> bool:
        """Makes up the number of Ritz vectors with smooth random functions. Says whether that worked."""
        pencil = self._pencil
        for row in self.vectors[self.count : self._size]:
            row[:] = pencil.precondition(pencil.b(pencil.random()))
        self.count = self._size
        return self.reduce(np.zeros(0, int))

    def add_corrections(self, chosen: Array) -> Array:
        """Appends the preconditioned residuals of these Ritz vectors, and gives their relative sizes."""
        squares = np.zeros(len(chosen))
        for i, k in enumerate(chosen):
            residual = self._with_b[k] - self.values[k] * self._with_a[k]
            self.vectors[self.count] = self._pencil.precondition(residual)
            squares[i] = residual @ self.vectors[self.count]
            self.count += 1
        return np.sqrt(abs(total(self._pencil.comm, squares))) / abs(self.values[chosen])

    def reduce(self, moving: Array) -> bool:
        """Takes the Rayleigh-Ritz step, and keeps the steps of the `moving` vectors. Says whether that worked."""
        pencil = self._pencil
        old = len(self._projected_b)
        new = slice(old, self.count)
        shares = pencil.products(self.vectors[new], self._with_a[:old])
        for part in self._chunks():
            self.vectors[new, part] -= shares @ self.vectors[:old, part]
        each(self._a, self.vectors[new], self._with_a[new])
        each(pencil.b, self.vectors[new], self._with_b[new])
        a = np.eye(self.count)
        b = np.pad(self._projected_b, (0, self.count - old))
        for matrix, products in ((a, self._with_a), (b, self._with_b)):
            matrix[new] = pencil.products(products[new], self.vectors[: self.count])
            matrix[:, new] = matrix[new].T.copy()
        # One rank's result, so that all agree on signs.
        found = pencil.comm.bcast(_ritz_step(a, b, self._size, moving) if pencil.comm.rank == 0 else None)
        if found is None:
            return False
        for rows in (self.vectors, self._with_a, self._with_b):
            for part in self._chunks():
                rows[: len(found), part] = found @ rows[: self.count, part]
        self.count = len(found)
        self._projected_b = found @ b @ found.T
        self.values = np.diag(self._projected_b)[: self._size]
        return True

    def _chunks(self) -> list[slice]:
        return [slice(start, start + _CHUNK) for start in range(0, self.vectors.shape[1], _CHUNK)]


def _ritz_step(a: Array, b: Array, size: int, moving: Array) -> Array | None:
    """Gives the combinations, as rows, that are the best `size` vectors and the steps to the `moving` ones."""
    if not np.isfinite(a).all() or (np.diag(a) < 0).any():
        return None
    scale = 1 / np.sqrt(np.maximum(np.diag(a), 1e-300))
    energies, eigenvectors = np.linalg.eigh(a * scale * scale[:, None])
    is_kept = energies > _DEPENDENT
    if energies[0] < -1e-3 or is_kept.sum() < size:
        return None
    orthonormal = scale[:, None] * eigenvectors[:, is_kept] / np.sqrt(energies[is_kept])
    ritz = orthonormal @ np.linalg.eigh(orthonormal.T @ b @ orthonormal)[1][:, ::-1]
    best = ritz[:, :size]
    others = ritz[:, size:]
    # Beside the new vectors, the steps span what the old ones did (Hetmaniuk and Lehoucq).
    steps = others @ np.linalg.qr(others.T @ a[:, moving])[0] if others.size and len(moving) else others[:, :0]
    return np.hstack([best, steps]).T
