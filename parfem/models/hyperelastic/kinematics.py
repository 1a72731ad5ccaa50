"""The deformation at points. A tensor is (dim, dim, points, cells): with the cells last, NumPy's loops are long."""

from functools import cached_property

import numpy as np

from parfem.arrays import Array, determinant, inverse
from parfem.fem.elements.element import Scalar, Stacked
from parfem.fem.points import Points
from parfem.fem.space import Space


def dot(a: Array, b: Array) -> Array:
    return np.einsum("ij...,jk...->ik...", a, b)


def transposed(a: Array) -> Array:
    return a.swapaxes(0, 1)


def det(a: Array) -> Array:
    return determinant(a.T).T


class Deformation:
    """All is computed from H = F - I, so that a strain of 1e-12 keeps its digits."""

    def __init__(self, gradient: Array) -> None:
        self.H, self.dim = gradient, len(gradient)
        self.identity = np.eye(self.dim)[:, :, None, None]
        self.F = self.identity + gradient

    @cached_property
    def volume_change(self) -> Array:
        """J - 1"""
        H, trace = self.H, np.trace(self.H)
        return trace + det(H) + (0 if self.dim == 2 else (trace**2 - (H * transposed(H)).sum(axis=(0, 1))) / 2)

    @cached_property
    def log_J(self) -> Array:
        return np.log1p(self.volume_change)

    @cached_property
    def G(self) -> Array:
        """The inverse of F, transposed: the derivative of ln J."""
        return transposed(inverse(self.F.T, 1 + self.volume_change.T).T)

    @cached_property
    def F_minus_G(self) -> Array:
        return self.H + dot(transposed(self.H), self.G)

    @cached_property
    def E(self) -> Array:
        """The Green strain."""
        return (self.H + transposed(self.H) + dot(transposed(self.H), self.H)) / 2

    def in_space(self) -> "Deformation":
        """Plane strain as a deformation in 3D."""
        return self if self.dim == 3 else Deformation(np.pad(self.H, ((0, 1), (0, 1), (0, 0), (0, 0))))


def reference_slopes(space: Space, points: Points) -> Array:
    """(dim, points, nodes): of the scalar basis that each component has."""
    assert isinstance(space.element, Stacked) and isinstance(space.element.parts[0], Scalar)
    return points.rule.slopes(space.element.parts[0].basis).swapaxes(0, 1)


def to_reference(points: Points) -> Array:
    """[J, j] is the derivative of reference coordinate j along X_J."""
    return points.inverse.T


def displacement_gradient(space: Space, displacement: Array, points: Points) -> Array:
    dim, slopes = space.mesh.dim, reference_slopes(space, points)
    nodal = space.gather(displacement, points).reshape(points.count, -1, dim).T
    along_axes = slopes.reshape(-1, slopes.shape[2]) @ np.ascontiguousarray(nodal)
    return dot(along_axes.reshape(dim, dim, -1, points.count), transposed(to_reference(points)))
