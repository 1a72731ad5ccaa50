"""Warnings about a deformed state."""

from parfem.errors import place
from parfem.fem.nonlinear import State
from parfem.fem.points import in_cells
from parfem.mesh.quadrature import Rule
from parfem.models.hyperelastic.equilibrium import Equilibrium
from parfem.models.hyperelastic.kinematics import Deformation, displacement_gradient
from parfem.parallel.journal import warn


def warn_of_folded_corners(problem: Equilibrium, state: State) -> None:
    """Newton keeps det F positive at the quadrature points, which do not see into the very corners of a cell."""
    mesh, found = problem.mesh, None
    for points in in_cells(mesh, Rule(mesh.cell.vertices), width=32):
        folded = Deformation(displacement_gradient(problem.space, state.primary, points)).volume_change.T <= -1
        if folded.any():
            found = min([*map(tuple, points.x[folded].tolist()), *([found] if found else [])])
    if found := min(filter(None, mesh.comm.allgather(found)), default=None):
        warn(
            f"The corner of a cell at {place(found)} is turned inside out, so the stresses near it mean nothing. "
            "This happens where the strain is singular, as at the edge of a bonded face. Round it if they matter."
        )
