"""The two quadrilateral forms that Kouhia and Stenberg (1995) suggest. They have the same dofs."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element, Stacked
from parfem.fem.elements.unmapped import rannacher_turek
from parfem.fem.operators import integrate
from parfem.fem.points import Points
from parfem.fem.space import Function, Space
from parfem.mesh.quadrature import gauss
from parfem.models.materials import Property
from parfem.models.solid.condensation import cell_mean, condense, inverse_lambda
from parfem.models.solid.kouhia_stenberg import ALPHA, KouhiaStenberg

# For each diagonal and each of its triangles: the vertices, and the edges opposite them. Edge 4 is the diagonal.
_VERTICES = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])
_EDGES = np.array([[[1, 4, 0], [2, 3, 4]], [[4, 3, 0], [2, 4, 1]]])


class WithRannacherTurek(KouhiaStenberg):
    """WithRannacherTurek has Q1 in one component, and Rannacher and Turek's rotated Q1 in the other."""

    def nonconforming_element(self) -> Element:
        return rannacher_turek()


class Macro(WithRannacherTurek):
    """A Macro cell is two triangles, with the dof on their diagonal and the jump of their pressures condensed.

    The stiffness is theirs, and the stress their mean. Loads and values between the nodes use the other form's basis,
    and so does the stiffness of a cell whose diagonals both lie along an axis, which would break Assumption 2.1.
    """

    has_own_stiffness = True

    def cell_stiffness(self, points: Points, lambda_: Property) -> Array:
        diagonal, is_usable = _best_diagonals(points.mesh.corners(points.cells))
        if is_usable.all():
            return self._pair_stiffness(points, diagonal, lambda_)
        matrices = super().cell_stiffness(points, lambda_)
        if is_usable.any():
            cells = np.r_[points.cells][: points.count][is_usable]
            usable = Points(points.mesh, cells, points.rule)
            matrices[is_usable] = self._pair_stiffness(usable, diagonal[is_usable], lambda_)
        return matrices

    def gradient(self, space: Space, displacement: Array) -> Function:
        """Returns each cell's mean gradient. It depends on the edges' means alone, so it is the same in both forms."""
        varying = space.gradient(displacement)

        def mean(points: Points) -> Array:
            inside = points.with_rule(gauss(self.cell, 2))
            means = (inside.dx / inside.dx.sum(axis=1, keepdims=True))[:, None] @ varying(inside)
            return np.repeat(means, points.rule.points.shape[-2], axis=1)

        return mean

    def _pair_stiffness(self, points: Points, diagonal: Array, lambda_: Property) -> Array:
        """Returns the condensed stiffness of the two triangles into which `diagonal` cuts each cell."""
        areas, gradients = self._triangles(points.mesh.corners(points.cells), diagonal)
        shear = (np.sqrt(areas)[..., None, None] * (self.law.shear @ gradients)).reshape(points.count, -1, 9)
        divergences = self.law.divergence[0] @ gradients
        condensed = condense(
            2 * cell_mean(points, self.law.mu(points)) * (shear.swapaxes(1, 2) @ shear),
            np.diff(divergences, axis=1),
            (1 / areas).sum(axis=1)[:, None, None] * inverse_lambda(self.law, points),
            self.element.size,
        )
        mean = self.divergence(points, self.element.gradient(points))
        return condensed.stiffness + integrate(points, (lambda_(points), mean, mean))

    def _triangles(self, corners: Array, diagonal: Array) -> tuple[Array, Array]:
        """Returns the triangles' areas (cells, 2) and gradients (cells, 2, 4, dofs), with the diagonal's dof last."""
        assert isinstance(self.element, Stacked)
        cells = np.arange(len(corners))[:, None, None]
        halves = np.arange(2)[:, None]
        x = corners[cells, _VERTICES[diagonal]]
        sides = np.roll(x, -2, axis=2) - np.roll(x, -1, axis=2)
        areas = (sides[..., 0, 0] * sides[..., 1, 1] - sides[..., 0, 1] * sides[..., 1, 0]) / 2
        barycentric_gradients = sides[..., ::-1] * [-1, 1] / (2 * areas[..., None, None])
        axis = "xy".index(self.solid.settings["conforming"])
        gradients = np.zeros((len(corners), 2, 9, 2, 2))
        gradients[cells, halves, self.element.part_dofs[axis][_VERTICES[diagonal]], axis] = barycentric_gradients
        gradients[cells, halves, np.append(self.element.part_dofs[1 - axis], 8)[_EDGES[diagonal]], 1 - axis] = (
            -2 * barycentric_gradients
        )
        return areas, gradients.reshape(len(corners), 2, 9, 4).swapaxes(2, 3)


def _best_diagonals(corners: Array) -> tuple[Array, Array]:
    """Returns each cell's better diagonal, 0 or 1, and whether it meets Assumption 2.1.

    The better one is further from both axes, in units of the cell's width and height; on a tie, it is the one that
    rises.
    """
    diagonals = (corners[:, 2:] - corners[:, :2]) / np.ptp(corners, axis=1, keepdims=True)
    scores = abs(diagonals).min(axis=2) + 1e-6 * np.sign(diagonals.prod(axis=2))
    return scores.argmax(axis=1), scores.max(axis=1) >= ALPHA
