"""A pressure on the deformed surface. By Nanson's formula, its force on a unit of undeformed area is -p cof(F) N."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.fem.kinematics import gradient_embedding, gradient_operator
from parfem.fem.nonlinear import State
from parfem.fem.operators import integrate, integrate_values
from parfem.fem.points import Points
from parfem.fem.space import Space
from parfem.fem.terms import Term
from parfem.models.loads import Load

_PERMUTATION = np.cross(np.eye(3)[:, None], np.eye(3))


class FollowerPressure:
    """A FollowerPressure is the AppliedTerm of one boundary's `pressure`."""

    is_symmetric = False

    def __init__(self, space: Space, load: Load) -> None:
        self._space = space
        self._load = load
        self._embedding = gradient_embedding(space.mesh)
        self._degree = (space.mesh.dim + space.mesh.is_axisymmetric) * space.element.degree

    def forces(self, state: State) -> Array:
        space = self._space

        def work(points: Points) -> Array:
            return integrate_values(points, self._traction(state, points), space.element.values(points))

        return space.sum_cells(self._quadrature_load(state).chunks(space.mesh, self._degree - 2), work)

    def stiffness(self, state: State, space: Space, symmetrised: bool) -> list[Term]:
        def matrices(points: Points) -> Array:
            derivative = np.tensordot(self._traction_derivative(state, points)[1], self._embedding)
            change = gradient_operator(space.element, points).map(derivative)
            result = integrate(points, (-1.0, space.element.values(points), change))
            return (result + result.swapaxes(1, 2)) / 2 if symmetrised else result

        assert self._load.boundary is not None
        mesh = space.mesh
        degree = self._degree + (0 if mesh.cell.is_simplex else mesh.dim - 1)
        return [Term(mesh, mesh.groups[group], degree, matrices) for group in self._load.boundary.wholes]

    def acting(self, state: State) -> list[Load]:
        return [replace(self._quadrature_load(state), density=lambda points: self._traction(state, points))]

    def _quadrature_load(self, state: State) -> Load:
        """Returns the load to take quadrature points from: it jumps where the pressure does in this state."""
        return self._load if self._load.path is None else self._load.along_path(state.load)

    def _traction(self, state: State, points: Points) -> Array:
        """Returns the force on a unit of undeformed area, (cells, points, dim)."""
        F, derivative = self._traction_derivative(state, points)
        return np.einsum("cqikl,cqkl->cqi", derivative, F) / 2  # the cofactor is quadratic in F

    def _traction_derivative(self, state: State, points: Points) -> tuple[Array, Array]:
        """Returns F, (cells, points, 3, 3), and the derivatives [..., i, k, L] of the traction t_i by F_kL."""
        dim = points.mesh.dim
        gradient = gradient_operator(self._space.element, points)(self._space.gather(state.primary, points))
        F = np.eye(3) + np.tensordot(gradient, self._embedding, (2, 2))
        push = np.broadcast_to(self._load.along_path(state.load).density(points), points.x.shape)  # -p N
        turned = np.tensordot(push, _PERMUTATION[:dim], 1) @ F.swapaxes(2, 3)  # [L, m]
        return F, np.tensordot(turned, _PERMUTATION[:dim], (3, 2)).transpose(0, 1, 3, 4, 2)
