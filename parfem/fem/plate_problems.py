"""Plates and beams are problems of fourth order, and their solvers need to know more than the stiffness."""

from collections.abc import Callable
from dataclasses import dataclass

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.problem import Problem, Stiffness


@dataclass(frozen=True, eq=False)
class VertexLevel:
    """A VertexLevel is a coarser space on the same mesh, with a deflection and two rotations at each vertex."""

    stiffness: Stiffness
    embedding: Callable[[Array], Array]  # gives, for these cells, (cells, dofs of the finer space, its own dofs)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlateProblem(Problem):
    """A PlateProblem has a deflection and two rotations at each node. Multigrid finds its levels on this one mesh."""

    vertex_level: Callable[[], VertexLevel] | None = None  # None if the problem's own nodes are the vertices


@dataclass(frozen=True, eq=False, kw_only=True)
class BeamProblem(Problem):
    """A BeamProblem has the stiffness B' F^-1 B + E. Its answer's multiplier is the cells' forces s = F^-1 B u."""

    deformations: Form  # B, without dimension once the dofs are in `units`
    flexibility: Form  # F
    springs: Form  # E
    units: Array  # for each dof: the beam's length for a deflection, and 1 for a rotation
    unit_moment: float  # what bends the whole beam by about one radian
