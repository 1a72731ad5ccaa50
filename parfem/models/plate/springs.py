"""Elastic supports of a plate or a beam: a Winkler foundation under all of it, and springs on its edges and points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import Expression
from parfem.errors import InputError
from parfem.fem.operators import integrate, integrate_values
from parfem.fem.points import Points
from parfem.fem.space import Space
from parfem.fem.terms import Term
from parfem.models.boundaries import Boundary, as_function

_EXTRA_DEGREE = 4  # of quadrature, for a stiffness that varies


@dataclass(frozen=True, eq=False)
class Spring:
    """A spring resists the deflection with a force for each unit of area or length, or at each point."""

    name: str  # of its reaction
    group: int | None  # its index in Mesh.groups; a foundation has none
    expression: Expression

    def stiffness(self, points: Points) -> Array:
        """Returns the stiffness at the points, (cells, points), and refuses a negative one."""
        values = as_function([self.expression], 1)(points)[..., 0]
        if np.any(values < 0):
            raise InputError(f"{self.expression} must be 0 or more.")
        return values

    def term(self, space: Space) -> Term:
        def matrices(points: Points) -> Array:
            deflection = space.element.values(points)[:1]
            return integrate(points, (self.stiffness(points), deflection, deflection))

        group = None if self.group is None else space.mesh.groups[self.group]
        degree = 2 * space.element.degree + _EXTRA_DEGREE * bool(self.expression.coordinates)
        return Term(space.mesh, group, degree, matrices, restrains=True)

    def forces(self, space: Space, u: Array) -> Array:
        """Gives the term's matrix times u, which is minus the spring's force on the body. Collective."""

        def vectors(points: Points) -> Array:
            deflection = space.element.values(points)[:1]
            pressure = self.stiffness(points)[..., None] * deflection(space.gather(u, points))
            return integrate_values(points, pressure, deflection)

        return space.sum_cells(self.term(space).chunks(), vectors)


def read_springs(foundation: Expression | None, boundaries: Sequence[Boundary]) -> list[Spring]:
    """Returns the foundation and the springs of the boundaries, and checks their stiffnesses."""
    springs = [] if foundation is None else [Spring("foundation", None, foundation)]
    for boundary in boundaries:
        table = boundary.table
        if table.spring is not None:
            if len(table.spring) != 1:
                raise InputError(f"{table.label}.spring must be one number on a plate or a beam: it acts transversely.")
            springs += [Spring(name, group, table.spring[0]) for name, group in boundary.parts]
    for spring in springs:
        if spring.expression.uses_time:
            raise InputError(f"{spring.expression} cannot depend on time, since it is no load.")
        if not spring.expression.coordinates and spring.expression.constant() < 0:
            raise InputError(f"{spring.expression} must be 0 or more.")
    return springs
