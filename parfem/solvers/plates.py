"""Multigrid for plates, on one mesh: from the problem's own space to its vertices, and on to aggregates of them."""

import numpy as np
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.assembly import Matrix
from parfem.fem.plate_problems import PlateProblem, VertexLevel
from parfem.fem.points import in_cells
from parfem.fem.problem import Stiffness
from parfem.fem.rigid_modes import FreeRigidBodyModes
from parfem.fem.space import Space
from parfem.fem.symmetric import with_entries
from parfem.parallel.collective import anywhere
from parfem.parallel.runtime import PETSc
from parfem.solvers.aggregation import AlgebraicLevel, coarsened
from parfem.solvers.factor import Preconditioner, factorise, stiffen
from parfem.solvers.interfaces import ExactOn, owned_dofs, widened
from parfem.solvers.smoothers import GaussSeidel, Smoother, install
from parfem.solvers.storage import assemble_restricted

_COARSEST = 30_000  # dofs: factorising a plane level of this size costs less than coarsening it
_FIRST_RADIUS = 3  # of the vertices' aggregates. Later ones have radius 1 in a graph that smoothing has widened.
_LEAST_COARSENING = 1.5  # aggregates stay within a rank, so on many ranks they stop growing
_STRETCHED = 4.5  # a cell's longest edge over its height. Half a square has 2.
_CHUNK = 8192  # nodes


def configure_plate_cycle(pc: Preconditioner, problem: PlateProblem, matrix: Matrix) -> None:
    """Makes the preconditioner one multigrid cycle for the problem's matrix, whose supports are applied.

    The aggregates' levels take a W-cycle: in a problem of fourth order, a V-cycle gets worse with each level.
    """
    matrices = [matrix]
    interpolations = []
    vertices = problem.stiffness
    if problem.vertex_level is not None:
        vertex_level = problem.vertex_level()
        vertices = vertex_level.stiffness
        matrices.append(assemble_restricted(vertices))
        interpolations.append(_embedding(vertex_level, problem.stiffness.space))
    above_aggregates = len(matrices)
    level = _vertex_level(vertices, matrices[-1])
    while len(matrices) == above_aggregates or level.matrix.size[0] > _COARSEST:
        size = level.matrix.size[0]
        level, interpolation = coarsened(level, _FIRST_RADIUS if len(matrices) == above_aggregates else 1)
        matrices.append(level.matrix)
        interpolations.append(interpolation)
        if level.matrix.size[0] * _LEAST_COARSENING > size:
            break

    pc.setType("mg")
    pc.setMGLevels(len(matrices))
    coarsest = pc.getMGCoarseSolve()
    coarsest.setType("preonly")
    coarsest.setPC(factorise(level.matrix, 2, "coarse_"))
    for depth, interpolation in enumerate(interpolations):
        number = len(interpolations) - depth
        pc.setMGInterpolation(number, interpolation)
        pc.setMGCycleTypeOnLevel(number, 1 if depth + 1 < above_aggregates else 2)
        ksps = pc.getMGSmootherDown(number), pc.getMGSmootherUp(number)
        for ksp in ksps:
            ksp.setOperators(matrices[depth])
        install(_top_smoothers(problem.stiffness, matrix) if depth == 0 else [GaussSeidel()], *ksps)


def _top_smoothers(stiffness: Stiffness, matrix: Matrix) -> list[Smoother]:
    """Returns the finest level's smoothers: Gauss-Seidel, and an exact solve around any stretched cells.

    Bending makes a cell stretched 10:1 stiffer one way by 10^4, which no sweep over nodes can smooth.
    """
    space = stiffness.space
    is_stretched = np.zeros(len(space.mesh.cells), bool)
    for points in in_cells(space.mesh, 0):
        is_stretched[points.cells] = points.diameter[:, 0] ** 2 > 2 * _STRETCHED * points.dx.sum(axis=1)
    if not anywhere(space.mesh.comm, is_stretched):
        return [GaussSeidel()]
    entries = with_entries(matrix)
    stiffen(entries, FreeRigidBodyModes(stiffness).pins())
    return [GaussSeidel(), ExactOn(entries, owned_dofs(space, widened(space, np.flatnonzero(is_stretched))), 2)]


def _vertex_level(stiffness: Stiffness, matrix: Matrix) -> AlgebraicLevel:
    """Returns the level where aggregation starts.

    Bending needs the quadratic deflections among the near-null vectors, and not only the rigid-body modes.
    """
    space = stiffness.space
    mesh = space.mesh
    entries = with_entries(matrix)
    stiffen(entries, FreeRigidBodyModes(stiffness).pins())
    x, y = ((mesh.points - mesh.bounds.mean(axis=0)) / mesh.extent).T
    one = np.ones_like(x)
    zero = np.zeros_like(x)
    functions = [
        (one, zero, zero),
        (x, one, zero),
        (y, zero, one),
        (x * x, 2 * x, zero),
        (x * y, y, x),
        (y * y, zero, 2 * y),
    ]
    units = np.array([mesh.extent, 1, 1])
    columns = [stiffness.constraints.project((np.column_stack(function) * units).ravel()) for function in functions]
    vectors = np.column_stack(columns)[: space.layout.owned].reshape(-1, 3, len(columns))
    # The entry of a rotation goes with the material's bending stiffness, and not with the size of the cells.
    return AlgebraicLevel(entries, vectors, entries.getDiagonal().array.reshape(-1, 3)[:, 1:].sum(axis=1))


def _embedding(level: VertexLevel, fine: Space) -> Matrix:
    """Gives the interpolation from the vertices. Each node's rows come from one cell that has it."""
    coarse = level.stiffness.space
    cells, positions = (part[: fine.nodes.layout.owned] for part in fine.nodes.cell_and_index)
    parts = [sparse.csr_matrix((0, coarse.layout.total))]
    for start in range(0, len(cells), _CHUNK):
        chunk = cells[start : start + _CHUNK]
        tables = level.embedding(chunk).reshape(len(chunk), -1, fine.block, coarse.element.size)
        values = tables[np.arange(len(chunk)), positions[start : start + _CHUNK]]
        parts.append(_rows(values, coarse.layout.global_index[coarse.cell_dofs(chunk)], coarse.layout.total))
    rows = sparse.vstack(parts, "csr")
    entries = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = [(space.layout.owned, space.layout.total) for space in (fine, coarse)]
    return level.stiffness.constraints.restrict_columns(PETSc.Mat().createAIJ(sizes, csr=entries, comm=fine.mesh.comm))


def _rows(values: Array, columns: Array, width: int) -> sparse.csr_matrix:
    """Makes SciPy's rows from values (nodes, rows, n) in columns (nodes, n), without the zeros."""
    indices = np.broadcast_to(columns[:, None], values.shape).ravel()
    starts = np.arange(0, values.size + 1, values.shape[2])
    rows = sparse.csr_matrix((values.ravel(), indices, starts), (len(starts) - 1, width))
    rows.eliminate_zeros()
    rows.sort_indices()
    return rows
