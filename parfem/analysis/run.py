"""Solves a case on a hierarchy of meshes, for solve, study and adapt alike."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from parfem.analysis.describe import describe_mesh
from parfem.analysis.estimate import estimate_method
from parfem.analysis.modes import check_modes, warn_of_instability, with_modes
from parfem.analysis.requests import check_requests
from parfem.analysis.result import Result
from parfem.analysis.sizes import Size, refuse_too_large
from parfem.case.schema import Case
from parfem.errors import InputError, ParfemError
from parfem.mesh.curves import bind_curves, follow_curves
from parfem.mesh.distribute import balanced
from parfem.mesh.load import load_mesh
from parfem.mesh.mesh import Mesh
from parfem.mesh.refine import refine
from parfem.models.catalogue import make_model
from parfem.parallel.journal import Journal, muted, phase, progress, recording
from parfem.parallel.runtime import Comm
from parfem.solvers.memory import memory_limit
from parfem.solvers.nested import NestedSolver
from parfem.solvers.options import is_solver_chosen
from parfem.solvers.policy import is_cheaper_to_factorise

# A coarse level lives on as many ranks as can each have this many cells: below that, messages cost more than work.
_COARSE_CELLS_PER_RANK = 500


class Run:
    """A Run refines a case's mesh level by level, and solves on the levels that are asked for.

    Every call is collective. `mesh` is the latest one, with its curves; `level` counts the refinements so far.
    """

    def __init__(self, case: Case, comm: Comm, finest: int | None = None, unknowns: int = 0) -> None:
        """Checks the whole case against the unrefined mesh, and that the machine can take the `finest` level.

        `unknowns` is how many an adaptive run may reach.
        """
        self.case = case
        self.comm = comm
        self.level = 0
        finest = case.mesh.refine if finest is None else finest
        self._final_level = None if unknowns else finest  # an adaptive run judges its own error
        with recording() as self._setup_journal, phase("mesh"):
            progress("making the mesh")
            mesh = load_mesh(comm, case.mesh, case.folder, bool(case.periodic))
            self.given_mesh = describe_mesh(mesh, straight=True)
            mesh = bind_curves(mesh, case.mesh.curve)[0]
            self.model = make_model(case, mesh)
            self.mesh = self.model.mesh
            check_modes(self.model)
            check_requests(self.model, self.mesh)
            estimate_method(case, self.model)
            self.size = Size.of(self.mesh).refined(finest)
            method = self._method(unknowns)
            self.solver = NestedSolver(method, case.solver.tolerance, case.solver.max_iterations)
            self.solver.skips_unloaded = case.modes is not None
            cause = f"{case.mesh.label}.refine = {finest}" if finest else case.mesh.label
            if finest > case.mesh.refine:
                cause = f"{case.label}: the number of levels, up to refine = {finest},"
            refuse_too_large(comm, self.size, self.model, self.solver.iterative, cause)
        self.warnings = list(self._setup_journal.warnings)  # those that hold for every level
        self._is_solved = False

    def solve_at(self, level: int) -> Result:
        """Refines uniformly up to the level, and solves there."""
        with self._journal() as journal:
            self.refine_to(level)
            return self._solve(journal)

    def solve_on(self, child: Mesh) -> Result:
        """Solves on `child`, which may be any refinement of `mesh`."""
        with self._journal() as journal:
            self._adopt(child)
            return self._solve(journal)

    def refine_to(self, level: int) -> None:
        """Refines uniformly up to the level, with nested iteration on the way if the solver needs it."""
        while self.level < level:
            if not self._is_solved:
                self._rebalance(_COARSE_CELLS_PER_RANK)
                if self.solver.iterative or self.model.is_nonlinear:
                    self._solve_for_initial_guess(is_next_target=self.level + 1 == level)
            with phase("mesh"):
                self._adopt(refine(self.mesh))

    def pass_through(self, refined: Callable[[Mesh], Mesh]) -> None:
        """Solves on this level only as far as the next one needs, and moves on to the mesh that `refined` makes."""
        self._rebalance(_COARSE_CELLS_PER_RANK)
        if self.solver.iterative:
            self._solve_for_initial_guess(is_next_target=False)
        with phase("mesh"):
            self._adopt(refined(self.mesh))

    def model_mesh(self) -> Mesh:
        """Returns the latest mesh, spread over all ranks, with the geometry that the model's element takes."""
        self._rebalance(1)
        return self._with_model_geometry()

    def _method(self, unknowns: int) -> str:
        """Turns "auto" into "direct" if no level of the run will iterate, so that the coarser ones can be skipped."""
        method = self.case.solver.method
        if not self.model.has_multigrid:
            if method == "multigrid":
                raise InputError(
                    f'{self.case.solver.label}.method = "multigrid" does not exist for this method. Use "auto".'
                )
            return "direct"
        if method != "auto" or is_solver_chosen():
            return method
        size = self.size
        while size.unknowns(self.model)["total"] < unknowns:
            size = size.refined(1)
        is_cheap = is_cheaper_to_factorise(size.graph(*self.model.matrix_elements()))
        is_preferred = max(unknowns, self.size.unknowns(self.model)["total"]) <= self.model.direct_up_to
        fits = size.bytes_needed(self.model, False, self.comm.size) <= memory_limit(self.comm)
        return "direct" if (is_cheap or is_preferred) and fits else method

    @contextmanager
    def _journal(self) -> Iterator[Journal]:
        """Records the warnings and timings of one result. The first result's timings include the set-up."""
        with recording() as journal:
            journal.warnings += self.warnings
            journal.seconds = self._setup_journal.seconds
            journal.started = self._setup_journal.started
            if self._is_solved:
                journal.seconds = Journal().seconds
                journal.started = Journal().started
            yield journal

    def _adopt(self, child: Mesh) -> None:
        """Makes a refinement of `mesh` the latest mesh, with its sides bent to follow the curves."""
        with phase("mesh"):
            self.mesh = follow_curves(child, child.curves)
            self.level += 1
            self._is_solved = False

    def _rebalance(self, fewest_per_rank: int) -> None:
        with phase("mesh"):
            self.mesh = balanced(self.mesh, fewest_per_rank)

    def _with_model_geometry(self) -> Mesh:
        return self.mesh if self.model.follows_curves else self.mesh.straightened()

    def _solve_for_initial_guess(self, is_next_target: bool) -> None:
        """Solves roughly on this level, to start the next one.

        A failure is ignored, since it may be the coarse mesh's alone. If it is not, the target level reports it.
        """
        self.solver.is_target = False
        self.solver.is_next_target = is_next_target
        with muted(), suppress(ParfemError), phase("assembly"):
            self.model.solve(self._with_model_geometry(), self.solver)

    def _solve(self, journal: Journal) -> Result:
        mesh = self.model_mesh()
        self.solver.is_target = True
        self.solver.is_next_target = False
        self._is_solved = True
        self.model.advise(mesh)
        with phase("assembly"):
            solution = self.model.solve(mesh, self.solver)
        warn_of_instability(self.model, solution, self.solver)
        solution = with_modes(self.model, solution, self.solver)
        return Result(self.case, self.model, solution, journal, self.mesh, self.level == self._final_level)
