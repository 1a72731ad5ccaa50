"""The forms of Arnold's Theorem 1 for a displacement method, without material constants or units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.case.values import EXACT
from parfem.fem.assembly import Form
from parfem.fem.elements.lagrange import discontinuous
from parfem.fem.norms import error_degree, integral
from parfem.fem.operators import integrate, integrate_values
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import RigidBodyModes, Stiffness
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.models.solid.displacement import DisplacementMethod

_ROUND_OFF = 1e-11


class Forms:
    """Forms builds the bilinear forms whose eigenvalues are a method's stability constants on one mesh."""

    def __init__(self, method: DisplacementMethod, mesh: Mesh) -> None:
        self._method = method
        self._solid = method.solid
        self._law = method.law
        self.space = Space(mesh, method.element)

    def stiffness(self) -> Stiffness:
        """Returns (strain u, strain v) or (grad u, grad v), as the method integrates it, with its constraints."""
        method = self._method
        law = self._law
        space = self.space

        def matrices(points: Points) -> Array:
            mu = (law.mu(points) * points.dx).sum(axis=1) / points.dx.sum(axis=1)
            return method.cell_stiffness(points, lambda at: 0.0) / ((1 + law.symmetric) * mu[:, None, None])

        form = Form(space, space, method.degree(space.element), matrices)
        return Stiffness(form, self._solid.supports.fixed_constraints(space), self._solid.rigid_modes)

    def norm(self) -> Form:
        """Returns the full broken H1 inner product. The unit of length is the longest side of the bounding box."""
        element = self.space.element
        length = np.ptp(self._solid.mesh.bounds, axis=0).max()

        def matrices(points: Points) -> Array:
            values = element.values(points)
            gradient = element.gradient(points)
            return integrate(points, (1.0, gradient, gradient), (length**-2.0, values, values))

        return Form(self.space, self.space, 2 * element.degree, matrices)

    def coupling(self) -> Form:
        """Returns b(v, q). An element without a pressure gets one that constrains all of its divergence."""
        if self._method.pressure is not None:
            return self._method.multiplier(self.space).coupling
        element = self.space.element
        mesh = self.space.mesh
        # These polynomials contain the divergence on an affine cell.
        pressures = Space(mesh, discontinuous(mesh.cell, element.degree - mesh.cell.is_simplex))

        def matrices(points: Points) -> Array:
            divergence = element.gradient(points).map(self._law.divergence)
            return integrate(points, (-1.0, pressures.element.values(points), divergence))

        return Form(pressures, self.space, 2 * element.degree, matrices)

    def rigid_modes_in_kernel(self) -> RigidBodyModes:
        """Returns the rigid-body modes that meet the constraint: all for div, but only the translations for rot."""
        modes = self._solid.rigid_modes
        dim = self.space.mesh.dim
        if self._law.constraint.trace():
            return modes
        return replace(modes, count=dim, values=lambda points: modes.values(points)[..., :dim])

    def consistency(self, dual_norm: Callable[[Array], float]) -> float | None:
        """Returns the dual norm of a_h(u, v) + b(v, p) - f(v) for the exact solution, or None if it is incomplete."""
        exact = self._solid.exact
        law = self._law
        space = self.space
        if exact is None or not (exact.determines_pressure or self._solid.case.load.body == EXACT):
            return None

        def flux(points: Points) -> Array:
            viscous = 2 * np.asarray(law.mu(points))[..., None] * (exact.gradient(points) @ (law.shear.T @ law.shear))
            return viscous - exact.pressure(points) * law.divergence[0]

        def work(points: Points) -> Array:
            return integrate_values(points, flux(points), space.element.gradient(points))

        mesh = space.mesh
        degree = error_degree(space)
        method = self._method
        load = method.loading(space, mixed=True).total
        if method.hydrostatic:  # the exact pressure includes this part
            load = load - method.hydrostatic.forces(space)
        error = dual_norm(space.sum_cells(in_cells(mesh, degree, width=64), work) - load)
        size = np.sqrt(integral(mesh, degree, lambda points: flux(points) ** 2, mesh.dim**2).sum())
        return error if error > _ROUND_OFF * size else 0.0
