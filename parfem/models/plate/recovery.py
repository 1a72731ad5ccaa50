"""The shear force as the divergence of the moments, for elements that have no good one of their own."""

import numpy as np

from parfem.arrays import Array, inverse
from parfem.fem.elements.lagrange import linear
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Mesh
from parfem.models.plate.section import AS_TENSOR

# The errors of the moments cancel over a whole ring of cells. Half a ring counts only where there is nothing else.
_AT_BOUNDARY = 1e-3


def moment_divergence(mesh: Mesh, moment: Function, degree: int) -> Function:
    """Gives div M from planes fitted to the moments around each vertex, within each material. Collective.

    The gradient inside one cell does not converge. That of a plane belongs to the centre of its patch, which at the
    boundary is not the vertex, so a second fit extrapolates it there.
    """
    space = Space(mesh, linear(mesh.cell), by_region=True)
    nodes = space.nodes.cell_nodes
    origin = mesh.bounds.mean(axis=0)

    def cell_moments(points: Points) -> Array:
        return np.einsum(
            "q,cqi->ci", points.rule.weights / mesh.cell.measure, np.dstack([points.x - origin, moment(points)])
        )

    weights = np.where(_is_interior(space), 1.0, _AT_BOUNDARY)
    means, gradients = _fit(space, weights, cell_moments, degree, 3)
    samples = np.column_stack([means[:, :2], gradients[:, np.arange(2), AS_TENSOR[2]].sum(axis=2)])
    means, gradients = _fit(space, weights, lambda points: samples[nodes[points.cells]].mean(axis=1), 0, 2)
    offsets = mesh.points[mesh.cells[space.nodes.cell_and_index]] - origin - means[:, :2]
    shear = means[:, 2:] + np.einsum("ni,nij->nj", offsets, gradients)
    return lambda points: points.rule.values(mesh.cell.linear) @ shear[nodes[points.cells]]


def _is_interior(space: Space) -> Array:
    """Says for each node whether it is inside its material: the sides opposite it then form a closed loop."""

    def sides(points: Points) -> Array:
        corners = space.mesh.corners(points.cells)
        facing = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        return np.dstack([facing, np.linalg.norm(facing, axis=2)])

    sums = space.sum_cells(in_cells(space.mesh, 0), sides, (3,))
    return np.linalg.norm(sums[:, :2], axis=1) < 1e-6 * sums[:, 2]


def _fit(space: Space, weights: Array, samples: Function, degree: int, count: int) -> tuple[Array, Array]:
    """Fits planes over two rings of cells, each with a sample: its position and `count` values.

    Gives, for each node, the mean sample and the gradients (2, count).
    """
    mesh = space.mesh
    nodes = space.nodes.cell_nodes

    def products(points: Points) -> Array:
        rows = np.insert(samples(points), 0, 1.0, axis=1)
        return (rows[:, :3, None] * rows[:, None])[:, None]

    near = weights[:, None, None] * space.sum_cells(in_cells(mesh, degree, width=32), products, (3, 3 + count))
    sums = space.sum_cells(
        in_cells(mesh, 0, width=32), lambda points: near[nodes[points.cells]].sum(axis=1, keepdims=True), near.shape[1:]
    )
    means = sums / sums[:, :1, :1]
    covariance = means[:, 1:, 1:] - means[:, 1:, :1] * means[:, :1, 1:]
    # A patch of one or two cells has no slope in some direction; this leaves that slope at zero.
    floor = 1e-6 * np.trace(covariance, axis1=1, axis2=2) + 1e-14 * mesh.extent**2
    return means[:, 0, 1:], inverse(covariance[:, :, :2] + floor[:, None, None] * np.eye(2)) @ covariance[:, :, 2:]
