"""The problems of vibration and buckling of a plate or a beam."""

from dataclasses import replace

from parfem.arrays import Array
from parfem.case.schema import ModesTable
from parfem.fem.fields import SCALAR, Field
from parfem.fem.modal import ModalProblem
from parfem.fem.problem import Problem
from parfem.fem.space import Function
from parfem.fem.terms import Term
from parfem.models.plate.discretisation import Discretisation


def bending_modal_problem(discretisation: Discretisation, table: ModesTable, membrane: Function | None) -> ModalProblem:
    """Returns the eigenproblem that [modes] asks for. `membrane` has the in-plane forces of a preload or buckling."""
    space = discretisation.space

    def shape(mode: Array) -> Field:
        values = space.values(mode)
        return Field(SCALAR, lambda points: values(points)[..., :1], space.element.degree)

    geometric = None if membrane is None else discretisation.geometric_stiffness(membrane)
    modal = ModalProblem(discretisation.unloaded().problem(), shape, ("transverse",), geometric=geometric)
    if table.kind == "buckling":
        return modal
    mass = discretisation.mass()

    def preloaded(shift: float) -> Problem:
        """Returns the problem whose matrix is the stiffness plus the geometric stiffness plus shift times the mass."""
        assert geometric is not None
        terms = [Term(space.mesh, None, geometric.degree, geometric.integrand)]
        if shift:
            terms.append(Term(space.mesh, None, mass.degree, lambda at: shift * mass.integrand(at), restrains=True))
        return discretisation.unloaded(*terms).problem()

    return replace(modal, mass=mass, preloaded=preloaded if table.preload else None)
