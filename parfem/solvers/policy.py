"""Decides what to factorise and when to give up an iteration, from estimates of work and memory.

Work is in seconds on one core. Only ratios matter, so the constants need not fit the machine at hand. They were fitted
to MUMPS and to our own cycle on solid and thin-walled parts, and are right to a factor of about two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log, log2, sqrt

from parfem.fem.space import Space
from parfem.mesh.cells import Cell
from parfem.parallel.collective import total
from parfem.solvers.memory import free_memory
from parfem.solvers.options import is_solver_chosen

# What the operations cost.
_FLOP_SECONDS = 1 / 3e10  # in the dense fronts of a factorisation
_FACTOR_ENTRY_SECONDS = 5e-8  # to order, assemble and store an entry of a factor
_SUBSTITUTION_SECONDS = 4e-9  # for each entry of a factor, in one solve with it
_FRONT_SECONDS = 5e-7  # for each dof, in one solve with a factor
_CYCLE_SECONDS = 5e-9  # for each entry of the finest matrix, in one iteration of multigrid
_AGGREGATION_SECONDS = 3e-7  # for each entry of a level, to set up algebraic multigrid and use it in one solve
_FACTOR_ENTRY_BYTES = 12  # with the fronts
_MATRIX_ENTRY_BYTES = 36  # in our storage, in PETSc's, and in the copy that MUMPS takes

# What to expect.
_USUAL_ITERATIONS = 25
_DIRECT_SOLVES = 5  # with one factor: the test for mechanisms, and iterative refinement
_SCALABLE_RANKS = 8  # a factorisation gains little from more
# The share of further iterations that algebraic multigrid costs beside an exact solve, on plain and stretched cells.
_AGGREGATION_LOSS = (0.15, 5.0)
_LOCKING_LOSS = 3.0  # the same for any coarsening of a wall one cell thick. It falls as the square of the cells.

# Work that nobody notices. Within it, the exact answer of a factorisation is preferred.
NEGLIGIBLE_SOLVE = 0.15
NEGLIGIBLE_LEVEL = 0.1
_WORK_FOR_A_RANK = 0.5  # a coarse level is factorised on as many ranks as can each have this much

_USABLE_MEMORY = 0.8  # of what is free; the estimate of a factor's size may be short

# A cell is stretched if one edge is this many times another. The smoother then solves along the short edges, unless
# such cells are scattered: less than this share of all, with fewer vertices than this on any line of short edges.
STRETCHED = 5.0
MANY_STRETCHED = 0.1
LONG_LINE = 6

_SMOOTHING_STEPS = (3, 8)  # in a solid body, and in a thin wall
_THIN_WALL = 4.5  # nodes across it, of the problem's own element

# The rate of convergence is judged over this many iterations, and never sooner.
STALL_WINDOW = 15
_RESIDUAL_FALL = 0.1  # times the tolerance: about how far the residual must fall
# An iteration is given up if finishing it would cost this many direct solves. Krylov methods tend to speed up.
_WORTH_GIVING_UP = 1.5
MOST_ITERATIONS_BEFORE_FALLBACK = 200

# The share of the discretisation error that the solver may leave: in an answer, and in a start for the next mesh.
SHARE_OF_ERROR = 0.01
START_SHARE_OF_ERROR = 0.25
# From this many unknowns, solving the last level before a wanted one costs more than the iteration that it saves.
WORTH_SKIPPING = 300_000
# How far the residual of a Newton step must fall. With factors, a further iteration costs next to nothing.
NEWTON_REDUCTION = 1e-4
NEWTON_REDUCTION_FAR_OFF = 1e-3  # while the corrections are larger than the square root of this
# Multigrid's coarser levels are kept from the last tangent after a correction smaller than this.
SMALL_CORRECTION = 0.05
NEWTON_REDUCTION_WITH_FACTORS = 1e-9


@dataclass(frozen=True)
class Graph:
    """A Graph is the size and shape of a matrix, as far as they decide what it costs to solve with it."""

    dim: int
    dofs: float
    boundary_dofs: float
    block: float  # dofs at a node
    cell_dofs: int

    @classmethod
    def counted(cls, cell: Cell, entities: Sequence[int], dofs: float, facets: float, cell_dofs: int) -> "Graph":
        """Describes a matrix from counts, without a mesh.

        `entities` has the dofs on an entity of each dimension, and `facets` is the number of facets on the boundary.
        """
        # A closed surface has this many vertices, edges and faces for each of its facets.
        shares = (1, 1) if cell.dim < 3 else (0.5, 1.5, 1) if cell.is_simplex else (1, 2, 1)
        on_boundary = facets * sum(share * count for share, count in zip(shares, entities[:-1], strict=False))
        return cls(cell.dim, float(dofs), float(min(max(on_boundary, 1), dofs)), max(*entities[:-1], 1), cell_dofs)

    @classmethod
    def of(cls, *spaces: Space | None) -> "Graph":
        """Describes the matrix that couples these spaces on one mesh. The call is collective."""
        given = [space for space in spaces if space is not None]
        mesh = given[0].mesh
        entities = [sum(space.block * space.element.counts[dim] for space in given) for dim in range(mesh.dim + 1)]
        dofs = sum(space.layout.total for space in given)
        facets = total(mesh.comm, len(mesh.exterior.cells))
        return cls.counted(mesh.cell, entities, dofs, facets, sum(space.element.size for space in given))

    @property
    def entries(self) -> float:
        return 2.4 * self.cell_dofs * self.dofs

    @property
    def layers(self) -> float:
        """Estimates the nodes across a wall or strip that has as much boundary as the body."""
        return 2 * self.dofs / self.boundary_dofs

    @property
    def factor_entries(self) -> float:
        """Estimates the entries of a factor.

        Nested dissection fills in with the square of the first separator in space, and its logarithm in a plane.
        """
        if self.dim == 3:
            return 22 * self._separator**2 + 2 * self.entries
        return self.entries / 2 + (self.dim == 2) * 5 * self.dofs * self.block * log2(self._separator)

    @property
    def factor_bytes(self) -> float:
        return _FACTOR_ENTRY_BYTES * self.factor_entries + _MATRIX_ENTRY_BYTES * self.entries

    def direct_work(self, solves: int, ranks: int = 1) -> float:
        """Estimates a factorisation and some solves with it. Ranks that it cannot use count as lost work."""
        flops = 30 * self._separator**3 if self.dim == 3 else 70 * self.dofs * self.block * self._separator
        solve = _SUBSTITUTION_SECONDS * self.factor_entries + _FRONT_SECONDS * self.dofs
        work = _FLOP_SECONDS * flops + _FACTOR_ENTRY_SECONDS * self.factor_entries + solves * solve
        return work * max(1, ranks / _SCALABLE_RANKS)

    @property
    def iteration_work(self) -> float:
        return _CYCLE_SECONDS * self.entries

    @property
    def _separator(self) -> float:
        """Estimates the dofs on a cut through the middle of the wall or strip of `layers`."""
        return sqrt(self.dofs * self.block * self.layers) if self.dim == 3 else self.block * self.layers


@dataclass(frozen=True)
class Plan:
    """A Plan says how to solve one problem."""

    iterative: bool
    tolerance: float
    max_iterations: int
    fallback: float | None = None  # the cost of a direct solve, in iterations, if one may take over

    def is_stalled(self, residuals: Sequence[float]) -> bool:
        """Says whether a direct solve should take over, given the residual's norm at each iteration so far."""
        if self.fallback is None:
            return False
        if len(residuals) > MOST_ITERATIONS_BEFORE_FALLBACK and len(residuals) > self.fallback:
            return True
        return iterations_to_go(residuals, self.tolerance) > max(_WORTH_GIVING_UP * self.fallback, _USUAL_ITERATIONS)


# A level that only gives the next its start needs no more than this.
START = Plan(iterative=True, tolerance=1e-2, max_iterations=40)


def iterations_to_go(residuals: Sequence[float], tolerance: float) -> float:
    """Extrapolates the rate of the last half of the iterations. Gives 0 while it is too early to tell."""
    window = max(STALL_WINDOW, len(residuals) // 2)
    if len(residuals) <= window + STALL_WINDOW // 2 or not min(residuals) > 0:
        return 0.0
    # The residual of conjugate gradients goes up and down.
    best = min(residuals)
    rate = log(min(residuals[:-window]) / best) / window
    return log(best / (_RESIDUAL_FALL * tolerance * residuals[0])) / rate if rate > 0 else inf


def is_cheaper_to_factorise(problem: Graph, solves: int = 1) -> bool:
    """Says whether a factorisation is less work than multigrid.

    Memory is ignored: a factor that is cheaper than an iteration is never large beside the matrix.
    """
    iterating = NEGLIGIBLE_SOLVE + solves * _USUAL_ITERATIONS * problem.iteration_work
    return problem.dim == 1 or problem.direct_work(_DIRECT_SOLVES + solves - 1) <= iterating


def plan(
    method: str, tolerance: float, max_iterations: int, space: Space, pressures: Space | None, solves: int = 1
) -> Plan:
    """Chooses the solver for a problem on these spaces, as `solver.method` allows. The call is collective."""
    if method != "auto" or is_solver_chosen():
        return Plan(method != "direct", tolerance, max_iterations)
    comm = space.mesh.comm
    problem = Graph.of(space, pressures)
    if problem.factor_bytes > _USABLE_MEMORY * free_memory(comm):
        return Plan(True, tolerance, max_iterations)
    fallback = problem.direct_work(_DIRECT_SOLVES, comm.size) / problem.iteration_work
    return Plan(not is_cheaper_to_factorise(problem, solves), tolerance, max_iterations, fallback)


def factorises_level(
    level: Graph, finest: Graph, is_coarsest: bool, ranks: int, free_bytes: float = inf, is_stretched: bool = False
) -> bool:
    """Says whether a level of linear elements is factorised, rather than coarsened by the mesh or by aggregation."""
    if level.factor_bytes > _USABLE_MEMORY * free_bytes:
        return False
    loss = _LOCKING_LOSS / (level.layers - 1) ** 2 + is_coarsest * _AGGREGATION_LOSS[is_stretched]
    coarsening = loss * _USUAL_ITERATIONS * finest.iteration_work + is_coarsest * _AGGREGATION_SECONDS * level.entries
    return level.direct_work(_USUAL_ITERATIONS, ranks) <= NEGLIGIBLE_LEVEL + coarsening


def smoothing_steps(level: Graph) -> int:
    """Gives the degree of Chebyshev's smoother. Linear elements lock in a thin wall, and leave it far more to do."""
    return _SMOOTHING_STEPS[level.layers < _THIN_WALL]


def ranks_to_factorise(level: Graph) -> int:
    return int(min(1 + level.direct_work(_USUAL_ITERATIONS) / _WORK_FOR_A_RANK, 2**30))
