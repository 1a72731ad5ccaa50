"""The displacement gradient H = F - I at points, and the nodal forces of a stress.

Both are arrays (n, cells, points) of the n entries that `materials.variant.COMPONENTS` lists. In memory the cells come
last, which makes NumPy's loops long. The forces are the transpose of `fem.kinematics.gradient_values`.
"""

import numpy as np

from parfem.arrays import Array, determinant, stacked_product
from parfem.fem.elements.element import Element
from parfem.fem.kinematics import gradient_operator, gradient_values, shared_component
from parfem.fem.points import Points
from parfem.fem.space import Space
from parfem.materials.variant import COMPONENTS

_ROWS_AND_COLUMNS = {len(entries): tuple(np.transpose(entries)) for entries in COMPONENTS.values()}


def displacement_gradient(space: Space, displacement: Array, points: Points) -> Array:
    """Returns the entries of H, (n, cells, points)."""
    gradient = gradient_values(space, displacement, points).T
    H = np.zeros((len(COMPONENTS[space.mesh.dim]), *gradient.shape[1:]))
    H[: len(gradient)] = gradient
    return H.swapaxes(1, 2)


def nodal_forces(element: Element, points: Points, stress: Array) -> Array:
    """Returns the integral of stress : grad v for each shape function v, (cells, dofs)."""
    dim = points.mesh.dim
    gradients = _reference_gradients(element, points)
    weighted = np.multiply(stress.swapaxes(1, 2), points.dx.T, order="C")
    in_plane = weighted[: dim * dim].reshape(dim, dim, -1, points.count)
    flux = stacked_product(in_plane, points.inverse.T).reshape(dim, -1, points.count)
    forces = (gradients.reshape(-1, gradients.shape[2]).T @ flux).T.reshape(points.count, -1)
    if points.mesh.is_axisymmetric:
        forces += np.einsum("qc,cqa->ca", weighted[-1], gradient_operator(element, points).dense()[:, :, -1])
    return forces


def as_matrices(entries: Array) -> Array:
    """Returns the tensors (cells, points, 3, 3) that have these entries (n, cells, points)."""
    matrices = np.zeros((3, 3, *entries.shape[1:]))
    matrices[_ROWS_AND_COLUMNS[len(entries)]] = entries
    return np.moveaxis(matrices, (0, 1), (-2, -1))


def deformation_gradient(H: Array) -> Array:
    """Returns F, (cells, points, 3, 3)."""
    F = as_matrices(H)
    F += np.eye(3)
    return F


def volume_ratio(H: Array) -> Array:
    """Returns J = det F, (cells, points)."""
    return determinant(deformation_gradient(H))


def _reference_gradients(element: Element, points: Points) -> Array:
    """Returns the reference gradients of the scalar basis that all components share, (dim, points, nodes)."""
    scalar = shared_component(element)
    assert scalar is not None
    return points.rule.reference_gradients(scalar.basis).swapaxes(0, 1)
