"""A pressure on the deformed surface. By Nanson's formula, its force on a unit of undeformed area is -p cof(F) N."""

from collections.abc import Callable, Iterator

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Stacked
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, on_group
from parfem.fem.space import Space
from parfem.models.hyperelastic.kinematics import Deformation, displacement_gradient
from parfem.models.loads import Load
from parfem.parallel.collective import together

_PERMUTATION = {2: np.array([[0.0, 1.0], [-1.0, 0.0]]), 3: np.cross(np.eye(3)[:, None], np.eye(3))}


def follower_forces(space: Space, load: Load, displacement: Array) -> Array:
    dim = space.mesh.dim

    def work(points: Points) -> Array:
        F, slope = _cofactor_slope(space, load, displacement, points)
        # The cofactor is homogeneous in F, of degree dim - 1.
        force = np.einsum("cqikl,klqc->cqi", slope, F) / (dim - 1)
        return integrate_values(points, force, space.element.values(points))

    return space.sum_cells(_chunks(space, load), work)


def follower_stiffness(
    space: Space, loads: list[Load], displacement: Array, tested: Space
) -> Callable[[Points], tuple[Array, Array]]:
    """The forces' derivative in the `tested` space: for a chunk, which of its cells have any, and their matrices."""
    assert isinstance(tested.element, Stacked)
    scalar, size, mesh = tested.element.parts[0], tested.element.size, space.mesh
    groups = [mesh.groups[load.boundary.wholes[0]] for load in loads if load.boundary]
    loaded = np.unique(np.concatenate([group.cells for group in groups]))
    places, matrices = np.full(len(mesh.cells), -1), np.zeros((len(loaded), size * size))
    places[loaded] = np.arange(len(loaded))
    with together(mesh.comm):
        for load in loads:
            for points in _chunks(space, load):
                slope = _cofactor_slope(space, load, displacement, points)[1] * points.dx[..., None, None, None]
                along = slope.reshape(*slope.shape[:2], -1, mesh.dim) @ scalar.gradient(points).dense()
                blocks = scalar.values(points).dense()[0, :, 0].T @ along.reshape(*along.shape[:2], -1)
                blocks = blocks.reshape(points.count, scalar.size, mesh.dim, mesh.dim, scalar.size).swapaxes(3, 4)
                matrices[places[points.cells]] += blocks.reshape(points.count, -1)

    def in_chunk(points: Points) -> tuple[Array, Array]:
        rows = places[points.cells]
        return rows >= 0, matrices[rows[rows >= 0]].reshape(-1, size, size)

    return in_chunk


def _chunks(space: Space, load: Load) -> Iterator[Points]:
    assert load.boundary is not None
    mesh = space.mesh
    return on_group(mesh, mesh.groups[load.boundary.wholes[0]], mesh.dim * space.element.degree + 1)


def _cofactor_slope(space: Space, load: Load, displacement: Array, points: Points) -> tuple[Array, Array]:
    """F, and (cells, points, i, k, L): the derivative by F_kL of component i of cof(F) (-p N)."""
    F, e = Deformation(displacement_gradient(space, displacement, points)).F, _PERMUTATION[space.mesh.dim]
    push = np.broadcast_to(load.density(points), (*F.shape[:1:-1], len(F)))
    if len(F) == 2:
        return F, e[:, :, None] * (push @ e)[:, :, None, None]
    turned = np.tensordot(push, e, 1) @ F.T  # [L, m]
    return F, np.tensordot(turned, e, (3, 2)).transpose(0, 1, 3, 4, 2)
