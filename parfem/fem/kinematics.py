"""The gradient of a displacement or velocity as a 3 x 3 tensor: in 3D, in the plane, and about an axis.

Only the components that can differ from zero are carried. They are du_i / dx_j at i * dim + j, and on an axisymmetric
mesh then the hoop component u_r / r, which stands at zz. The measure that goes with them is `Points.dx`.
"""

import numpy as np

from parfem.arrays import Array, stacked_product
from parfem.fem.elements.element import Element, Scalar, Stacked
from parfem.fem.operators import Operator, stack
from parfem.fem.points import Points
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh

# A point counts as on the axis if its radius is below this fraction of the mesh's extent.
ON_AXIS = 1e-8


def gradient_operator(element: Element, points: Points) -> Operator:
    """Gives the map from a cell's dofs to the carried components of the gradient."""
    gradient = element.gradient(points)
    if not points.mesh.is_axisymmetric:
        return gradient
    radius = points.x[..., :1, None]
    is_on_axis = radius <= ON_AXIS * points.mesh.extent
    hoop = element.values(points)[:1].dense() / np.where(is_on_axis, 1.0, radius)
    if is_on_axis.any():  # u_r vanishes there, so u_r / r tends to du_r / dr
        hoop = np.where(is_on_axis, gradient[:1].dense(), hoop)
    return stack([gradient, Operator(hoop)])


def gradient_values(space: Space, function: Array, points: Points) -> Array:
    """Gives the carried components of a function's gradient, (cells, points, components), cells last in memory.

    Where all components have one mapped basis, this is several times faster than applying `gradient_operator`.
    """
    element = space.element
    dim = space.mesh.dim
    dofs = space.gather(function, points)
    scalar = shared_component(element)
    if scalar is None or space.mesh.is_axisymmetric or points.rule.points.ndim > 2:
        return gradient_operator(element, points)(dofs)
    basis_gradients = points.rule.reference_gradients(scalar.basis).swapaxes(0, 1)
    nodal = np.ascontiguousarray(dofs.reshape(points.count, -1, dim).T)
    reference_gradient = (basis_gradients.reshape(-1, basis_gradients.shape[2]) @ nodal).reshape(
        dim, dim, -1, points.count
    )
    return stacked_product(reference_gradient, points.inverse.transpose(2, 3, 1, 0)).reshape(dim**2, -1, points.count).T


def shared_component(element: Element) -> Scalar | None:
    """Gives the mapped scalar element of which a vector element has one copy for each axis, if there is one."""
    if not isinstance(element, Stacked) or not element.block == element.components == element.cell.dim > 1:
        return None
    part = element.parts[0]
    return part if isinstance(part, Scalar) and type(part).gradient is Scalar.gradient else None


def gradient_embedding(mesh: Mesh) -> Array:
    """Gives the array (3, 3, components) that takes the carried components to the whole tensor."""
    dim = mesh.dim
    embedding = np.zeros((3, 3, dim * dim + mesh.is_axisymmetric))
    embedding[:dim, :dim, : dim * dim] = np.eye(dim * dim).reshape(dim, dim, -1)
    if mesh.is_axisymmetric:
        embedding[2, 2, -1] = 1
    return embedding
