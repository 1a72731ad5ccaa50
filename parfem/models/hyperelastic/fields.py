"""The stresses and strains of a deformed state."""

from collections.abc import Callable
from functools import cache

import numpy as np

from parfem.arrays import Array, inverse
from parfem.fem.elements.element import Element, Scalar
from parfem.fem.elements.lagrange import constant, linear, quadratic
from parfem.fem.fields import SCALAR, Derived, Field, vector_components, vector_field
from parfem.fem.nonlinear import State
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.models.hyperelastic.composition import Response
from parfem.models.hyperelastic.kinematics import as_matrices, deformation_gradient, volume_ratio
from parfem.models.hyperelastic.stored_energy import StoredEnergy
from parfem.models.solid.tensors import STRESS_COMPONENTS, stress_invariants

_FULL = {2: ("xx", "yy", "zz", "xy", "yx"), 3: ("xx", "yy", "zz", "xy", "yz", "xz", "yx", "zy", "zx")}
_SCALARS: dict[int, tuple[str, ...]] = dict.fromkeys((2, 3), SCALAR)


def _cauchy_stress(response: Response) -> Array:
    kirchhoff = _product(as_matrices(response.stress), deformation_gradient(response.H).swapaxes(2, 3))
    return kirchhoff / volume_ratio(response.H)[..., None, None]


def _second_piola_kirchhoff(response: Response) -> Array:
    return _product(inverse(deformation_gradient(response.H)), as_matrices(response.stress))


def _green_strain(H: Array) -> Array:
    return (H + H.swapaxes(2, 3) + _product(H.swapaxes(2, 3), H)) / 2


def _log_strain(response: Response) -> Array:
    """Returns ln V, for F = V R. Like the Cauchy stress, it is in the axes of the deformed body."""
    strains, axes = np.linalg.eigh(_green_strain(as_matrices(response.H).swapaxes(2, 3)))
    return (axes * np.log1p(2 * strains)[..., None, :] / 2) @ axes.swapaxes(2, 3)


def _product(a: Array, b: Array) -> Array:
    return np.einsum("...ij,...jk->...ik", a, b)


# By name: the components in each dimension, and the values (cells, points) or (cells, points, 3, 3).
_QUANTITIES: dict[str, tuple[dict[int, tuple[str, ...]], Callable[[Response], Array]]] = {
    "pressure": (_SCALARS, lambda response: response.pressure),
    "stress": (STRESS_COMPONENTS, _cauchy_stress),
    "first_piola_kirchhoff": (_FULL, lambda response: as_matrices(response.stress)),
    "second_piola_kirchhoff": (STRESS_COMPONENTS, _second_piola_kirchhoff),
    "green_strain": (STRESS_COMPONENTS, lambda response: _green_strain(as_matrices(response.H))),
    "log_strain": (STRESS_COMPONENTS, _log_strain),
    "det_f": (_SCALARS, lambda response: volume_ratio(response.H)),
    "energy_density": (_SCALARS, lambda response: response.energy),
}
FIELD_NAMES = (*_QUANTITIES, "strain", "principal_stretch", *(f"cell_{name}" for name in _QUANTITIES))


def quantity(name: str, response: Response) -> Array:
    """Returns the named field's values (cells, points, components)."""
    components, formula = _QUANTITIES[name]
    names = components[3 if len(response.H) == 9 else 2]
    values = formula(response)
    return values[..., None] if names == SCALAR else values[(..., *_indices(names))]


def solid_fields(energy: StoredEnergy, state: State) -> dict[str, Field | Derived]:
    """Returns the displacement, the stresses and the strains of a state, by name."""
    space = energy.space
    dim = space.mesh.dim
    components = STRESS_COMPONENTS[dim]

    def principal_stretch(log_strain: Array) -> Array:
        lower = np.zeros((*log_strain.shape[:-1], 3, 3))
        lower[(..., *_indices(components)[::-1])] = np.nan_to_num(log_strain)
        return np.exp(np.linalg.eigvalsh(lower)[..., ::-1]) + 0 * log_strain[..., :1]

    return {
        "displacement": vector_field(space, state.primary),
        **{name: fitted_field(energy, state, name) for name in _QUANTITIES},
        **stress_invariants(dim),
        "strain": Derived(components, "green_strain", lambda strain: strain),
        "principal_stretch": Derived(vector_components(3), "log_strain", principal_stretch),
    }


def fitted_field(energy: StoredEnergy, state: State, name: str) -> Field:
    """Returns the field as fitted in each cell to the Gauss points: only there is the stress sure to exist."""
    mesh = energy.mesh
    components = _QUANTITIES[name][0][mesh.dim]
    element = _fitting_element(energy)
    assert isinstance(element, Scalar)

    @cache
    def fitted() -> Array:
        result = np.empty((len(mesh.cells), element.size, len(components)))
        for points in energy.chunks():
            basis = points.rule.values(element.basis)
            weighted = basis.T * points.rule.weights
            fit = np.linalg.solve(weighted @ basis, weighted)
            samples = quantity(name, energy.response(state, points))
            result[points.cells] = (samples.swapaxes(1, 2) @ fit.T).swapaxes(1, 2)
        return result

    def values(points: Points) -> Array:
        return points.rule.values(element.basis) @ fitted()[points.cells]

    return Field(components, values, element.degree, smoothed=True)


def mean_energy_density(energy: StoredEnergy, state: State) -> Function:
    """Returns each cell's mean of the stored energy, whose integral by any rule is that of the discrete equations."""

    @cache
    def means() -> Array:
        result = np.empty(len(energy.mesh.cells))
        for points in energy.chunks():
            result[points.cells] = (energy.response(state, points).energy * points.dx).sum(axis=1) / points.dx.sum(
                axis=1
            )
        return result

    return lambda points: np.broadcast_to(means()[points.cells][:, None, None], (*points.x.shape[:2], 1))


def _fitting_element(energy: StoredEnergy) -> Element:
    cell = energy.mesh.cell
    if energy.degree == 0:
        return constant(cell)
    return quadratic(cell) if energy.space.element.degree > 2 and cell.is_simplex else linear(cell)


def _indices(components: tuple[str, ...]) -> tuple[list[int], ...]:
    """Returns the rows and the columns of tensor components with names such as "xy"."""
    return tuple(["xyz".index(name[position]) for name in components] for position in (0, 1))
