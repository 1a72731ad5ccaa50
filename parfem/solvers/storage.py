"""Chooses how a system's matrices are stored, or whether they are applied from the cells instead."""

from parfem.fem.assembly import Form, Matrix, assemble
from parfem.fem.constraint_blocks import assemble_constrained, constraint_blocks
from parfem.fem.problem import Stiffness
from parfem.fem.symmetric import assemble_symmetric
from parfem.kernels.cell_matrices import with_compiled_matrices
from parfem.kernels.coupling import matrix_free_coupling
from parfem.kernels.matrix import matrix_free
from parfem.solvers.options import may_need_entries

# With fewer dofs, a kernel saves less time than it takes to compile.
FEWEST_FOR_KERNELS = 20_000


def assemble_restricted(stiffness: Stiffness, is_symmetric: bool = True, will_factorise: bool = False) -> Matrix:
    """Gives T'AT, with A's diagonal in the constrained directions.

    Only AIJ storage serves all of PETSc's options.
    """
    form = stiffness.form
    constraints = stiffness.constraints
    if _prefers_matrix_free(stiffness, will_factorise) and (matrix := matrix_free(form, constraints)):
        return matrix
    if max(form.test.layout.total, form.test.mesh.total_cells) >= FEWEST_FOR_KERNELS:
        form = with_compiled_matrices(form)
    is_plain = may_need_entries()
    if is_symmetric and not is_plain:
        return constraints.drop_fixed(assemble_symmetric(form, constraint_blocks(constraints, form)))
    return assemble_constrained(form, constraints, blocked=not is_plain)


def assemble_coupling(form: Form, stiffness: Stiffness, will_factorise: bool = False) -> Matrix:
    """Gives the matrix of a pressure's coupling, not yet restricted. A constraint matrix needs its entries."""
    is_matrix_free = stiffness.constraints.matrix is None and _prefers_matrix_free(stiffness, will_factorise)
    return (matrix_free_coupling(form) if is_matrix_free else None) or assemble(form)


def _prefers_matrix_free(stiffness: Stiffness, will_factorise: bool) -> bool:
    """Says whether to apply the operator without a matrix.

    That of linear elements is stored: it has few entries for each cell, and multigrid coarsens from them.
    """
    space = stiffness.space
    is_large = space.layout.total >= FEWEST_FOR_KERNELS
    return is_large and space.element.counts[1] > 0 and not will_factorise and not may_need_entries()
