"""The limits that double precision sets to thin plates and fine meshes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parfem.arrays import Array
from parfem.errors import SingularError, SolverError
from parfem.fem.norms import integral
from parfem.fem.points import Points, in_cells
from parfem.mesh.mesh import Mesh
from parfem.models.plate.discretisation import State
from parfem.models.plate.shear import ShearMethod
from parfem.parallel.collective import total
from parfem.parallel.journal import warn

_MAX_CONDITION = 3e13
_MANY_CELLS = 10**6
# Relative errors in the energy.
_NEGLIGIBLE = 1e-5
_INTOLERABLE = 1e-2


def max_shear_ratio(mesh: Mesh) -> float:
    """Returns the largest S / D that can be factorised even if the mesh is a cantilever. Collective.

    It compares the diagonal of the shear matrix, whose rounding acts as springs, with the stiffness D measure / L^4.
    """
    sums = np.zeros(2)
    for points in in_cells(mesh, 0):
        sums += points.dx.sum(), (points.diameter ** (2 * mesh.dim - 2) / points.dx.sum(axis=1, keepdims=True)).sum()
    measure, diagonal = total(mesh.comm, sums)
    return _MAX_CONDITION * measure / (np.ptp(mesh.bounds, axis=0).max() ** 4 * diagonal)


def judge_softening(method: ShearMethod, mesh: Mesh, state: State) -> None:
    """Warns of the energy that the method's lowered shear stiffness adds to the state, or refuses it. Collective."""
    section = method.section

    def energies(points: Points) -> Array:
        flexibility = 1 / method.shear_stiffness(points) - 1 / section.shear(points)
        added = flexibility * np.square(state.shear(points)).sum(axis=2)
        return np.dstack([added, section.moment_norm(points, state.moment(points))])

    added_energy, bending_energy = integral(mesh, method.degree, energies, 2)
    error = added_energy / max(bending_energy, 1e-300)
    cause = "The body is too thin for double precision on so fine a mesh"
    remedy = "Use fewer cells, or a model without shear strain."
    if error > _INTOLERABLE:
        raise SolverError(f"{cause}. {remedy}")
    if error > _NEGLIGIBLE:
        warn(f"{cause}, so its shear stiffness was lowered. That adds about {error:.0e} of the deflection. {remedy}")


@contextmanager
def explaining_round_off(mesh: Mesh) -> Iterator[None]:
    """Names the likely cause of a singular matrix on a very fine mesh."""
    try:
        yield
    except SingularError as error:
        if mesh.total_cells < _MANY_CELLS:
            raise
        raise SolverError(
            f"{error} That is likely here: in bending, round-off grows with the fourth power of the number of "
            f"cells along the span, and this mesh has {mesh.total_cells:,} cells. Lower mesh.refine or divisions."
        ) from None
