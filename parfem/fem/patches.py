"""Recovers a smooth field from a rough one by fitting a polynomial on the cells around each vertex."""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.lagrange import linear
from parfem.fem.fields import Field
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.mesh.polynomials import Polynomials


def patch_recovery(mesh: Mesh, field: Field, degree: int) -> Field:
    """The least-squares fits within each material, blended by the vertices' hat functions. Collective."""
    space, exponents = Space(mesh, linear(mesh.cell), by_region=True), Polynomials.complete(mesh.dim, degree).exponents
    nodes, count, corners = space.nodes.cell_nodes, len(exponents), len(mesh.cell.vertices)
    width = 2 * corners * count

    def extents(points: Points) -> Array:
        return np.repeat(np.ptp(mesh.corners(points.cells), axis=1)[:, None], corners, axis=1)

    sizes = space.sum_cells(in_cells(mesh, 0), extents, (mesh.dim,))

    def monomials(points: Points) -> Array:
        """(cells, corners, points, monomials)"""
        x = (points.x[:, None] - mesh.corners(points.cells)[:, :, None]) / sizes[nodes[points.cells]][:, :, None]
        result = np.ones((count, *x.shape[:3]))
        for row, powers in zip(result, exponents, strict=True):
            for axis in np.repeat(np.arange(mesh.dim), powers):
                row *= x[..., axis]
        return np.ascontiguousarray(np.moveaxis(result, 0, -1))

    def moments(points: Points) -> Array:
        basis = monomials(points)
        weighted = (basis * points.dx[:, None, :, None]).swapaxes(2, 3)
        return np.concatenate([weighted @ basis, weighted @ field.values(points)[:, None]], axis=3)

    chunks = in_cells(mesh, degree + max(degree, field.degree), width=width)
    sums = space.sum_cells(chunks, moments, (count, count + len(field.components)))
    # The slight ridge keeps the fit defined on a very slender patch.
    fits = np.linalg.solve(sums[..., :count] * (1 + 1e-14 * np.eye(count)), sums[..., count:])

    def values(points: Points) -> Array:
        hats = points.rule.values(mesh.cell.linear).T[:, :, None]
        return (hats * (monomials(points) @ fits[nodes[points.cells]])).sum(axis=1)

    return replace(field, values=values, degree=degree, smoothed=False)
