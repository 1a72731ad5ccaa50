"""The two-field and three-field principles, (3.21) and (3.27) of Braess, with Q1 displacements.

Stresses and strains are eliminated cell by cell. The mean pressure of a cell is the pressure unknown of the base
class, which keeps the methods sound up to nu = 0.5.
"""

from collections.abc import Callable

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.lagrange import constant
from parfem.fem.fields import cell_projection
from parfem.fem.operators import Coefficient
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Answer, Problem
from parfem.fem.space import Function, Space
from parfem.mesh.polynomials import Polynomials
from parfem.mesh.quadrature import gauss
from parfem.models.materials import Property
from parfem.models.solid.constant_pressure import LinearConstant
from parfem.parallel.collective import together

_IDENTITY = np.eye(2).ravel()
_CONSTANTS = np.array([[1.0, 0, 0], [0, 0, 1], [0, 0, 1], [0, 1, 0]])
_LINEAR = Polynomials.complete(2, 1)
_RIGID = 1e30  # times mu, for an infinite bulk modulus


class PianSumihara(LinearConstant):
    """The stresses are the constants, eta t1 t1' and xi t2 t2', with t1 and t2 the cell's axes at its centre."""

    has_own_stiffness = True

    def compliance(self, points: Points, stresses: Array, modulus: Coefficient) -> Array:
        """Returns the compliance matrices (cells, 5, 5) of one part of the stresses, (cells, points, components, 5).

        That part is `modulus` times its strain.
        """
        return _products(stresses, stresses, points.dx / modulus)

    def cell_stiffness(self, points: Points, lambda_: Property) -> Array:
        compliance, work = self._cell_system(points, lambda_)
        return work.swapaxes(1, 2) @ np.linalg.solve(compliance, work)

    def gradient(self, space: Space, displacement: Array) -> Function:
        """Returns the strain of the assumed stress, with the displacement's mean dilation in place of its own."""
        varying = self._varying_stress(space, displacement)
        dilation = self._mean_dilation(space, displacement)

        def strain(points: Points) -> Array:
            deviator, mean = varying(points)
            shear, bulk = (np.asarray(item)[..., None] for item in (self.law.mu(points), self._bulk(points)))
            return deviator / (2 * shear) + (mean / bulk + dilation(points)) / 2 * _IDENTITY

        return strain

    def pressure_field(self, problem: Problem, answer: Answer, gradient: Function) -> Function:
        in_the_mean = super().pressure_field(problem, answer, gradient)
        varying = self._varying_stress(problem.stiffness.space, answer.primary)

        def pressure(points: Points) -> Array:
            share = np.asarray(1 - self.law.mu(points) / self._bulk(points))[..., None]
            return in_the_mean(points) - share * varying(points)[1]

        return pressure

    def _bulk(self, points: Points) -> Coefficient:
        mu = self.law.mu(points)
        return np.minimum(mu + self.law.lambda_(points), _RIGID * mu)

    def _inside(self, points: Points) -> Points:
        return points.with_rule(gauss(self.cell, self.degree(self.element)))

    def _stresses(self, points: Points, inside: Points) -> tuple[Array, Array, Array]:
        """Splits the five stresses into orthogonal parts: deviators, half the traces less their means, and the means.

        Each part is (cells, points, 4 or 1, 5). `inside` is a quadrature over the same cells.
        """
        axes = points.with_rule(gauss(self.cell, 0)).jacobian
        axes = axes / np.linalg.norm(axes, axis=2, keepdims=True)
        along = (axes[:, :, :, None] * axes[:, :, None]).reshape(points.count, 1, 4, 2)
        centroid = (inside.dx @ inside.rule.points / inside.dx.sum(axis=1, keepdims=True))[:, None]
        bending = along * (points.rule.points - centroid)[:, :, None, ::-1]
        whole = np.concatenate([np.broadcast_to(_CONSTANTS, (*bending.shape[:3], 3)), bending], axis=3)
        half_trace = (whole[:, :, :1] + whole[:, :, 3:]) / 2
        mean = half_trace * [1, 1, 1, 0, 0]
        return whole - half_trace * _IDENTITY[:, None], half_trace - mean, mean

    def _cell_system(self, points: Points, lambda_: Property) -> tuple[Array, Array]:
        """Returns the stresses' compliance (cells, 5, 5) and their work on the displacements (cells, 5, dofs).

        Only the mean of the trace has the given lambda.
        """
        mu = self.law.mu(points)
        deviator, varying, mean = self._stresses(points, points)
        parts = (deviator, 2 * mu), (varying, self._bulk(points)), (mean, mu + lambda_(points))
        stresses = deviator + (varying + mean) * _IDENTITY[:, None]
        work = _products(stresses, self.element.gradient(points).dense(), points.dx)
        return np.sum([self.compliance(points, *part) for part in parts], axis=0), work

    def _varying_stress(self, space: Space, displacement: Array) -> Callable[[Points], tuple[Array, Array]]:
        """Returns a function for the deviator and half the trace less its mean, which the mean pressure omits."""
        stress_dofs = np.zeros((len(space.mesh.cells), 5, 1))
        with together(space.mesh.comm):
            for inside in in_cells(space.mesh, self.degree(self.element), width=32):
                compliance, work = self._cell_system(inside, lambda points: 0.0)
                stress_dofs[inside.cells] = np.linalg.solve(
                    compliance, work @ space.gather(displacement, inside)[..., None]
                )

        def parts(points: Points) -> tuple[Array, Array]:
            deviator, varying, _ = self._stresses(points, self._inside(points))
            own = stress_dofs[points.cells, None]
            return (deviator @ own)[..., 0], (varying @ own)[..., 0]

        return parts

    def _mean_dilation(self, space: Space, displacement: Array) -> Function:
        gradient = space.gradient(displacement)
        return cell_projection(constant(self.cell), lambda points: gradient(points) @ _IDENTITY[:, None], 2)


class HuWashizu(PianSumihara):
    """This method has the stresses of Pian and Sumihara, and all strains that are linear in xi and eta.

    In a homogeneous cell those contain C^-1 of the stresses, so the limit principle 3.8 applies.
    """

    def compliance(self, points: Points, stresses: Array, modulus: Coefficient) -> Array:
        strains = points.rule.values(_LINEAR)[None, :, None]
        stiffness = _products(strains, strains, points.dx * modulus)
        works = [_products(strains, stresses[:, :, [row]], points.dx) for row in range(stresses.shape[2])]
        flexibility = np.linalg.inv(stiffness)
        return np.sum([work.swapaxes(1, 2) @ flexibility @ work for work in works], axis=0)


def _products(left: Array, right: Array, weights: Array) -> Array:
    """Returns weighted inner products (cells, m, n) of two sets of functions (cells, points, components, m or n)."""
    weighted = left * weights[:, :, None, None]
    return weighted.reshape(len(weighted), -1, left.shape[3]).swapaxes(1, 2) @ right.reshape(
        len(right), -1, right.shape[3]
    )
