"""Chooses how a stiffness matrix is stored."""

from parfem.fem.assembly import Matrix, assemble
from parfem.fem.problem import Stiffness
from parfem.fem.symmetric import assemble_symmetric
from parfem.solvers.options import given, is_preconditioner_changed


def assemble_stiffness(stiffness: Stiffness, is_symmetric: bool = True) -> Matrix:
    """Ties multiply matrices, which PETSc does in AIJ storage, and a user's preconditioner may need the entries."""
    if stiffness.constraints.ties is not None or given("pc_type") is not None:
        return assemble(stiffness.form)
    if is_symmetric and not is_preconditioner_changed():
        return assemble_symmetric(stiffness.form)
    return assemble(stiffness.form, blocked=True)
