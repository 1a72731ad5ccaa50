"""The L2 projection onto a continuous scalar space, by which stresses are smoothed: (16) of Kouhia and Stenberg."""

import numpy as np

from parfem.arrays import Array
from parfem.errors import SolverError
from parfem.fem.assembly import as_vector, mass
from parfem.fem.space import Space
from parfem.fem.symmetric import assemble_symmetric
from parfem.parallel.runtime import PETSc

_TOLERANCE = 1e-10
_LARGE = 50_000  # nodes
_TOLERANCE_IF_LARGE = 1e-7  # so many nodes mean an iterative solve, which has left more error than this


class L2Projector:
    """Solves systems with the mass matrix of a space. Every call is collective."""

    def __init__(self, space: Space) -> None:
        self._layout = space.layout
        # A mass matrix scaled by its diagonal is well conditioned on any mesh, so it needs no multigrid.
        self._solver = PETSc.KSP().create(space.mesh.comm)
        matrix = assemble_symmetric(mass(space))
        self._solver.setOperators(matrix)
        self._solver.setType("cg")
        # On linear simplices its condition number is then at most 5, and a sweep would not pay for itself.
        is_linear = space.element.degree == 1
        self._solver.getPC().setType("jacobi" if is_linear and space.mesh.cell.is_simplex else "sor")
        self._solver.setTolerances(
            rtol=_TOLERANCE_IF_LARGE if space.layout.total > _LARGE else _TOLERANCE, atol=0.0, max_it=1000
        )
        # The lumped mass gives a start that is second-order accurate. Quadratic elements have no positive one.
        self._lumped_mass: Array | None = None
        if is_linear:
            self._lumped_mass = (matrix * as_vector(space.layout, np.ones(space.layout.size))).array
            self._solver.setInitialGuessNonzero(True)

    def __call__(self, moments: Array) -> Array:
        """Returns the projection's nodal values from the field's moments with the basis; both (nodes, components)."""
        loads = moments.T.copy()
        values = np.zeros_like(loads)
        if self._lumped_mass is not None:
            values[:, : self._layout.owned] = loads[:, : self._layout.owned] / self._lumped_mass
        for load, row in zip(loads, values, strict=True):
            self._solver.solve(as_vector(self._layout, load), as_vector(self._layout, row))
            if self._solver.getConvergedReason() < 0:
                raise SolverError("Smoothing a field failed: it is not a finite number everywhere.")
        return self._layout.update_ghosts(values.T.copy())
