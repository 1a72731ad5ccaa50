"""Chooses how a stiffness matrix is stored."""

from parfem.fem.assembly import Matrix, assemble
from parfem.fem.problem import Stiffness
from parfem.fem.symmetric import assemble_symmetric
from parfem.solvers.options import may_need_entries


def assemble_stiffness(stiffness: Stiffness, is_symmetric: bool = True) -> Matrix:
    """Ties multiply matrices, which PETSc does in AIJ storage, and only that storage serves all of its options."""
    if stiffness.constraints.ties is not None or may_need_entries():
        return assemble(stiffness.form)
    return assemble_symmetric(stiffness.form) if is_symmetric else assemble(stiffness.form, blocked=True)
