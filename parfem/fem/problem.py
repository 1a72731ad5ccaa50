"""What a model hands to the solvers, and what it gets back."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.constraints import Constraints
from parfem.fem.points import Points
from parfem.fem.space import Function, Space
from parfem.mesh.bodies import Bodies
from parfem.parallel.collective import anywhere


@dataclass(frozen=True, eq=False)
class RigidBodyModes:
    """These functions cost no energy on a body without supports. Each is about 1 in size on its own body."""

    bodies: Bodies
    count: int
    values: Function  # at the points of the element's functionals: (cells, points, components, count)
    mass: Form | None = None  # the solution is orthogonal in this to the free modes; by default in L2

    def moved(self, displacement: Function) -> "RigidBodyModes":
        """Gives the rigid-body modes of the deformed body."""

        def values(points: Points) -> Array:
            moved = copy(points)
            moved.x = points.x + displacement(points)
            return self.values(moved)

        return replace(self, values=values)


@dataclass(frozen=True, eq=False)
class Multiplier:
    """A Multiplier is the pressure p of a saddle point problem [[A, B'], [B, -C]] [u, p] = [f, g]."""

    space: Space
    coupling: Form  # B
    penalty: Form | None  # C
    schur: Form  # close to C + B A^-1 B'
    load: Array | None = None  # g
    # Called with a mask of the bodies in which the constant is undetermined, to refuse data that allow no solution.
    check_closed: Callable[[Array], None] = lambda closed: None
    resists_constants: bool = True  # or else C only sees the gradient
    # If `schur` is more than a mass matrix: makes the same form for continuous linear elements, for multigrid.
    linear: "Callable[[], Stiffness] | None" = None
    # If p is more than a pressure: the p that does no work and costs no energy, zero in the bodies that have none.
    undetermined: Array | None = None
    # If u is a displacement or velocity: makes the continuous linear pressures, for Darcy's law between walls.
    darcy_space: Callable[[], Space] | None = None


@dataclass(frozen=True, eq=False)
class Stiffness:
    """A Stiffness is a symmetric form with its constraints, positive definite but for its free rigid-body modes."""

    form: Form
    constraints: Constraints
    rigid_modes: RigidBodyModes | None = None
    cut_cells: Array | None = None  # this rank's cells inside which the moduli jump, if any rank has such cells

    @property
    def space(self) -> Space:
        return self.form.test


@dataclass(frozen=True, eq=False)
class Problem:
    """A Problem is a linear problem on one mesh. Those of the same name on successive meshes form a hierarchy."""

    stiffness: Stiffness
    load: Array
    multiplier: Multiplier | None = None
    # Makes the same form for continuous linear elements, on which multigrid coarsens; None if these are such elements.
    linear: Callable[[], Stiffness] | None = None
    name: str = ""
    # Computes A u with less round-off than the matrix does, for the residual of a problem without a multiplier.
    forces: Callable[[Array], Array] | None = None

    @property
    def pressures(self) -> Space | None:
        return self.multiplier.space if self.multiplier else None

    def is_unloaded(self) -> bool:
        """Says whether it has neither a load nor a support that moves, so that its solution is zero. Collective."""
        data = self.load, self.stiffness.constraints.offset, self.multiplier.load if self.multiplier else None
        return not anywhere(self.stiffness.space.mesh.comm, any(part is not None and part.any() for part in data))


@dataclass(frozen=True, eq=False)
class Answer:
    """An Answer is the solution of a Problem: the dofs of u and of p, with their ghosts, and how it was found."""

    primary: Array
    multiplier: Array | None = None
    floating: Array | None = None  # for each body, whether the multiplier was given a zero mean there
    report: dict[str, Any] = field(default_factory=dict)  # the "solver" table of the summary
    without_free_modes: Callable[[Array], Array] = lambda function: function  # as was done to `primary`


def residual_at_supports(problem: Problem, answer: Answer) -> Array:
    """Returns A u + B'p - f. It is right only at constrained dofs, since only their cells are visited."""
    cells = problem.stiffness.constraints.cells
    forces = problem.stiffness.form.apply(answer.primary, cells) - problem.load
    if problem.multiplier is not None and answer.multiplier is not None:
        forces += problem.multiplier.coupling.apply(answer.multiplier, cells, transposed=True)
    return forces


def support_forces(
    constraints: Constraints, motions: RigidBodyModes | None, residual: Array, count: int
) -> dict[str, Array]:
    """Returns each support's total force: its work on the first `count` rigid-body modes, which are translations."""
    assert motions is not None
    translations = constraints.space.interpolate(
        lambda at: motions.values(at)[..., :count], (count,), constraints.cells
    )
    return constraints.reactions(residual, translations)
