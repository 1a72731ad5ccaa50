"""Integrals over the mesh, and the norms of errors."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Mesh
from parfem.parallel.collective import together, total


def integral(mesh: Mesh, degree: int, function: Function, components: int) -> Array:
    """Returns the integral (components,) of the function, by a rule of this degree. Collective."""
    result = np.zeros(components)
    with together(mesh.comm):
        for points in in_cells(mesh, degree, width=32):
            result += (function(points) * points.dx[..., None]).sum(axis=(0, 1))
    return total(mesh.comm, result)


def error_and_size(mesh: Mesh, degree: int, computed: Function, exact: Function, weights: Array | None = None) -> Array:
    """Returns the squared L2 norms of the error and of the exact function. `weights` multiply components' squares."""

    def squares(points: Points) -> Array:
        truth = exact(points)
        pairs = np.stack(np.broadcast_arrays(computed(points) - truth, truth), axis=2) ** 2
        return pairs.sum(axis=3) if weights is None else pairs @ weights

    return integral(mesh, degree, squares, 2)


def as_errors(name: str, squares: Array) -> dict[str, float | None]:
    """Returns the absolute and the relative error for the summary, from the result of `error_and_size`."""
    error, size = np.sqrt(squares)
    return {name: error, f"relative_{name}": error / size if size else None}


def sobolev_errors(space: Space, function: Array, exact: Function, exact_gradient: Function) -> dict[str, float | None]:
    """Returns the errors in L2 and in the full broken H1 norm, and the H1 distance from the interpolant, if any."""
    mesh = space.mesh
    degree = error_degree(space)
    values = error_and_size(mesh, degree, space.values(function), exact)
    gradients = error_and_size(mesh, degree, space.gradient(function), exact_gradient)
    errors = {**as_errors("l2", values), **as_errors("h1", values + gradients)}
    if space.element.functionals is not None:
        gap = space.interpolate(exact) - function

        def squares(points: Points) -> Array:
            both = np.dstack([space.values(gap)(points), space.gradient(gap)(points)])
            return np.square(both).sum(axis=2, keepdims=True)

        errors["nodal_h1"] = np.sqrt(integral(mesh, 2 * space.element.degree, squares, 1)[0])
    return errors


def error_degree(space: Space) -> int:
    """Returns the degree of the quadrature for errors in this space."""
    return min(2 * space.element.degree, 5) + 2
