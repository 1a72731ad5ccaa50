"""Supports that add a term to the stiffness, such as springs, and the table of their keys."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name

from parfem.arrays import Array
from parfem.errors import InputError
from parfem.fem.elements.element import Element
from parfem.fem.points import Points
from parfem.fem.space import Space
from parfem.fem.terms import Term
from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import Boundary

# A SupportIntegrand gives the matrices (cells, dofs, dofs) of the displacement's element, at points on a support.
SupportIntegrand = Callable[[Element, Points], Array]

# For each key of [[boundary]], the function in this package that makes its integrand from the mesh and the boundary.
TERMS = {
    "spring": "springs:spring",
}


@dataclass(frozen=True, eq=False)
class SupportTerm:
    """A SupportTerm is linear in the displacement, and applies to any refinement and any element."""

    name: str  # of the reaction
    group: int
    integrand: SupportIntegrand

    def term(self, space: Space) -> Term:
        mesh = space.mesh
        element = space.element
        degree = 2 * element.degree + 2
        return Term(mesh, mesh.groups[self.group], degree, partial(self.integrand, element), restrains=True)

    def forces(self, space: Space, displacement: Array) -> Array:
        """Gives the nodal forces with which it resists the displacement. Collective."""
        term = self.term(space)
        return space.sum_cells(
            term.chunks(), lambda at: -(term.matrices(at) @ space.gather(displacement, at)[..., None])[..., 0]
        )


def read_support_terms(mesh: Mesh, boundaries: list[Boundary]) -> list[SupportTerm]:
    """Returns a term for each key of TERMS that a boundary has, on each of its parts."""
    terms = []
    for boundary in boundaries:
        for key in sorted(boundary.table.given & set(TERMS)):
            if any(item.uses_time for item in getattr(boundary.table, key)):
                raise InputError(f"{boundary.table.label}.{key} cannot depend on time, since it is no load.")
            integrand = resolve_name(f"{__package__}.{TERMS[key]}")(mesh, boundary)
            terms += [SupportTerm(name, group, integrand) for name, group in boundary.parts]
    return terms
