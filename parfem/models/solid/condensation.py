"""Static condensation of a cell's inner dofs, together with the pressures that vary within it.

The mean pressure stays outside. What remains is then bounded as lambda grows, so multigrid does not suffer from it.
"""

from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.operators import Coefficient
from parfem.fem.points import Points
from parfem.models.solid.law import Law


@dataclass(frozen=True, eq=False)
class Condensed:
    """Condensed holds each cell's matrices (cells, rows, outer dofs), which act on the dofs that are kept."""

    stiffness: Array
    inner: Array  # recovers the inner dofs
    pressures: Array  # recovers the eliminated pressures


def condense(shear: Array, divergence: Array, penalty: Array, outer: int) -> Condensed:
    """Condenses the cell matrices [[shear, -divergence'], [-divergence, -penalty]] onto their first `outer` dofs."""
    mixed = shear[:, outer:, :outer]
    inner_divergence = divergence[:, :, outer:]
    responses = np.linalg.solve(shear[:, outer:, outer:], np.concatenate([-mixed, inner_divergence.swapaxes(1, 2)], 2))
    to_outer = responses[:, :, :outer]
    to_pressures = responses[:, :, outer:]
    remaining = divergence[:, :, :outer] + inner_divergence @ to_outer
    pressures = -np.linalg.solve(penalty + inner_divergence @ to_pressures, remaining)
    stiffness = shear[:, :outer, :outer] + mixed.swapaxes(1, 2) @ to_outer - remaining.swapaxes(1, 2) @ pressures
    return Condensed(stiffness, to_outer + to_pressures @ pressures, pressures)


def cell_mean(points: Points, coefficient: Coefficient) -> Array:
    """Returns the coefficient's mean over each cell, (cells, 1, 1)."""
    return ((coefficient * points.dx).sum(axis=1) / points.dx.sum(axis=1))[:, None, None]


def inverse_lambda(law: Law, points: Points) -> Array:
    """Returns 1 over each cell's mean lambda, (cells, 1, 1). It is finite even where Poisson's ratio is zero."""
    least = 1e-14 * cell_mean(points, law.mu(points))
    lambda_ = cell_mean(points, law.lambda_(points))
    return 1 / np.where(abs(lambda_) < least, least, lambda_)
