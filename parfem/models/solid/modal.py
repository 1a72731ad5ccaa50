"""The mass and the geometric stiffness of a solid, and its problems of vibration and buckling."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError
from parfem.fem.assembly import Form, mass
from parfem.fem.elements.element import Stacked
from parfem.fem.fields import Field, vector_components, vector_field
from parfem.fem.kinematics import gradient_embedding, gradient_operator
from parfem.fem.modal import ModalProblem
from parfem.fem.operators import integrate
from parfem.fem.points import Points
from parfem.fem.problem import Problem, Stiffness
from parfem.fem.space import Function, Space
from parfem.fem.terms import Integrand, Product, Term
from parfem.models.loads import Load
from parfem.models.solid.displacement import DisplacementMethod
from parfem.models.solid.method import Method
from parfem.models.solid.solid import Solid
from parfem.models.solid.tensors import as_tensor


def check_solid_modes(method: Method) -> None:
    """Refuses an element that has no modes, or false ones, and a vibration without a density."""
    solid = method.solid
    assert solid.case.modes is not None
    element = f'{solid.case.model.label}.element = "{solid.settings["element"]}"'
    if not isinstance(method, DisplacementMethod):
        raise InputError(f"{element} has stresses as unknowns, and cannot take [modes]. Use taylor-hood.")
    if not getattr(method, "is_stable", True):
        raise InputError(f"{element} has false modes, in which its cells turn about their edges. Use taylor-hood.")
    if solid.case.modes.kind == "vibration":
        solid.law.materials.require(("density",), reason=", because the case has vibration modes")


def linear_modal_problem(
    method: DisplacementMethod, space: Space, stress: Function, iterative: bool, kind: str
) -> ModalProblem:
    """Returns the vibration or buckling problem of a linear solid.

    `stress` is that of the static solution, in the components of STRESS_COMPONENTS.
    """
    solid = method.solid
    problem = method.problem(space, np.zeros(space.layout.size), method.is_mixed(iterative))
    if problem.multiplier is not None:
        problem = replace(problem, multiplier=replace(problem.multiplier, load=None))

    def geometric(space: Space) -> Form:
        pressures = [
            term for load in solid.loads if load.key == "pressure" for term in _follower_stiffness(space, load)
        ]
        integrand = stress_stiffness(space, lambda points: as_tensor(stress(points)))
        return Form(space, space, method.degree(space.element), integrand, tuple(pressures))

    return modal_problem(solid, problem, geometric(space), lambda: with_form(problem, geometric), kind)


def modal_problem(
    solid: Solid, problem: Problem, geometric: Form | None, preloaded: Callable[[], Problem] | None, kind: str
) -> ModalProblem:
    """Gives the problem for the case's [modes], from the parts that differ between small and finite strain."""
    space = problem.stiffness.space
    axes = vector_components(space.mesh.dim)

    def shape(mode: Array) -> Field:
        return vector_field(space, mode)

    def shifted(shift: float) -> Problem:
        assert preloaded is not None
        if not shift:
            return preloaded()
        return with_form(preloaded(), lambda space: _mass(solid, space, shift), restrains=True)

    modal = ModalProblem(problem, shape, axes[1:] if space.mesh.is_axisymmetric else axes)
    if kind == "buckling":
        return replace(modal, geometric=geometric)
    has_equal_components = isinstance(space.element, Stacked) and space.block == space.mesh.dim
    mass_space = Space(space.mesh, space.element.parts[0]) if has_equal_components else space  # type: ignore[attr-defined]
    modal = replace(modal, mass=_mass(solid, mass_space))
    assert solid.case.modes is not None
    if solid.case.modes.preload or geometric is None:
        return replace(modal, geometric=geometric, preloaded=shifted)
    return modal


def stress_stiffness(space: Space, stress: Callable[[Points], Array]) -> Integrand:
    """Gives the integrand (dv_k / dx_i) S_ij (du_k / dx_j), for tensors S of the shape (cells, points, 3, 3)."""
    embedding = gradient_embedding(space.mesh)
    pairs = np.einsum("kia,kjb->ijab", embedding, embedding)
    same = np.eye(embedding.shape[2])
    product = Product(lambda points: np.tensordot(stress(points), pairs), same, same)
    return Integrand(space.element, space.element, (product,))


def with_form(problem: Problem, form_on: Callable[[Space], Form], restrains: bool = False) -> Problem:
    """Adds a form to the problem's stiffness, and to that of the linear elements on which multigrid coarsens."""

    def added(stiffness: Stiffness) -> Stiffness:
        own = stiffness.form
        other = form_on(stiffness.space)
        terms = own.terms + other.terms
        if isinstance(own.integrand, Integrand) and isinstance(other.integrand, Integrand):
            # The sum can then still be applied without a matrix.
            integrand = replace(own.integrand, products=own.integrand.products + other.integrand.products)
            return replace(stiffness, form=replace(own, integrand=integrand, terms=terms))
        term = Term(stiffness.space.mesh, None, other.degree, other.integrand, restrains)
        return replace(stiffness, form=replace(own, terms=(*terms, term)))

    linear = problem.linear
    return replace(problem, stiffness=added(problem.stiffness), linear=linear and (lambda: added(linear())))


def _mass(solid: Solid, space: Space, factor: float = 1.0) -> Form:
    materials = solid.law.materials
    density = materials.property(lambda given: factor * given["density"])
    return mass(space, density, 2 * materials.is_graded + space.mesh.is_axisymmetric)


def _follower_stiffness(space: Space, load: Load) -> list[Term]:
    """Returns the symmetrised stiffness of a follower pressure, whose traction t changes by t div u - grad u' t."""
    mesh = space.mesh
    embedding = gradient_embedding(mesh)
    dim = mesh.dim
    change = np.einsum("ki,a->kia", np.eye(dim), np.trace(embedding)) - embedding[:dim, :dim]

    def matrices(points: Points) -> Array:
        traction = np.broadcast_to(load.density(points), points.x.shape)
        derivative = gradient_operator(space.element, points).map(np.tensordot(traction, change, 1))
        result = integrate(points, (-1.0, space.element.values(points), derivative))
        return (result + result.swapaxes(1, 2)) / 2

    assert load.boundary is not None
    return [Term(mesh, mesh.groups[group], 2 * space.element.degree + 1, matrices) for group in load.boundary.wholes]
