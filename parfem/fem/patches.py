"""Recovers a smooth field from a rough one by fitting a polynomial on the cells around each vertex.

This is the patch recovery of Zienkiewicz and Zhu, with a continuous least-squares fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.fields import Field
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Space
from parfem.mesh.polynomials import Polynomials
from parfem.parallel.collective import together


@dataclass(frozen=True, eq=False)
class Pairs:
    """Lists the pairs of a cell in a chunk and a patch that the cell belongs to. Each array has the shape (pairs,)."""

    chunk: Points
    cells: Array  # the cell's index in the chunk
    corners: Array  # which of the cell's vertices is the patch's node
    patches: Array

    @cached_property
    def points(self) -> Points:
        """Returns the chunk with a cell for each pair."""
        return Points(self.chunk.mesh, self.chunk.indices[self.cells], self.chunk.rule)

    @property
    def hats(self) -> Array:
        """Returns the hat function of each pair's node, (pairs, points)."""
        return self.chunk.rule.values(self.chunk.mesh.cell.linear).T[self.corners]


PatchFunction = Callable[[Pairs], Array]  # gives (pairs, points, components)


class Patches:
    """Holds the cells around some nodes of a linear space, or around all. Every call is collective.

    Arrays have a row for each of `self.nodes`: the nodes that this rank has and that any rank chose.
    """

    def __init__(self, space: Space, chosen: Array | None = None) -> None:
        self.mesh = space.mesh
        self.nodes, self.layout = space.layout.subset(np.arange(space.layout.size) if chosen is None else chosen)
        self._cells = space.cells_touching(self.nodes)
        self._cell_nodes = space.nodes.cell_nodes
        self._patch_of_node = np.full(space.layout.size, -1, np.int32)
        self._patch_of_node[self.nodes] = np.arange(len(self.nodes))

    def pairs(self, points: Points) -> Pairs:
        patches = self._patch_of_node[self._cell_nodes[points.cells]]
        cells, corners = np.nonzero(patches >= 0)
        return Pairs(points, cells, corners, patches[cells, corners])

    def integrate(self, degree: int, integrand: PatchFunction, components: int) -> Array:
        """Returns (patches, components): the integral over each patch, weighted by the hat function of its node."""
        sums = np.zeros((len(self.nodes), components))
        with together(self.mesh.comm):
            for pairs in self._chunks(degree):
                weights = pairs.chunk.dx[pairs.cells] * pairs.hats
                add_at(sums, pairs.patches, (weights[:, None] @ integrand(pairs))[:, 0])
        return self.layout.combine(sums)

    def fit(self, field: Field, degree: int) -> PatchFunction:
        """Returns the polynomials of this degree that are nearest to the field on each patch."""
        mesh = self.mesh
        exponents = Polynomials.complete(mesh.dim, degree).exponents
        count = len(exponents)
        sizes = np.zeros((len(self.nodes), mesh.dim))
        for pairs in self._chunks(0):
            add_at(sizes, pairs.patches, np.ptp(mesh.corners(pairs.chunk.cells), axis=1)[pairs.cells])
        self.layout.combine(sizes)

        def monomials(pairs: Pairs) -> Array:
            origins = mesh.corners(pairs.chunk.cells)[pairs.cells, pairs.corners]
            x = (pairs.chunk.x[pairs.cells] - origins[:, None]) / sizes[pairs.patches, None]
            result = np.ones((count, *x.shape[:2]))
            for row, powers in zip(result, exponents, strict=True):
                for axis in np.repeat(np.arange(mesh.dim), powers):
                    row *= x[..., axis]
            return np.ascontiguousarray(np.moveaxis(result, 0, -1))

        sums = np.zeros((len(self.nodes), count, count + len(field.components)))
        with together(mesh.comm):
            for pairs in self._chunks(degree + max(degree, field.degree)):
                basis = monomials(pairs)
                weighted = (basis * pairs.chunk.dx[pairs.cells, :, None]).swapaxes(1, 2)
                values = field.values(pairs.chunk)[pairs.cells]
                add_at(sums, pairs.patches, weighted @ np.concatenate([basis, values], axis=2))
        self.layout.combine(sums)
        # The slight ridge keeps the fit defined on a very slender patch.
        fits = np.linalg.solve(sums[..., :count] * (1 + 1e-14 * np.eye(count)), sums[..., count:])
        return lambda pairs: monomials(pairs) @ fits[pairs.patches]

    def _chunks(self, degree: int) -> Iterator[Pairs]:
        return map(self.pairs, in_cells(self.mesh, degree, self._cells, width=32))


def patch_recovery(space: Space, field: Field, degree: int) -> Field:
    """Returns the fits around all nodes of a linear space, blended by the nodes' hat functions. Collective."""
    patches = Patches(space)
    fits = patches.fit(field, degree)

    def values(points: Points) -> Array:
        pairs = patches.pairs(points)
        parts = pairs.hats[..., None] * fits(pairs)
        return parts.reshape(points.count, -1, *parts.shape[1:]).sum(axis=1)

    return replace(field, values=values, degree=degree, smoothed=False)
