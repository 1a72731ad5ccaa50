"""The interface of an element, and the two ways to make one: from polynomials, or from other elements."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.arrays import Array
from parfem.fem.operators import NO_FACTORS, Operator, stack
from parfem.fem.points import Points
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import node_table
from parfem.mesh.polynomials import Polynomials
from parfem.mesh.quadrature import Rule


@dataclass(frozen=True, eq=False)
class Functionals:
    """Functionals define each dof as a weighted sum of the components' values at reference points."""

    rule: Rule
    weights: Array  # (dofs, points, components)


class Element(ABC):
    """An element is a basis on a cell. Its dofs go by dimension, entity, node on the entity, and index in the block.

    If an edge has several nodes, `reversed_edge` says how their order changes when the edge is run backwards, and the
    dof map does the rest. A dof that changes its sign instead, such as a circulation, says so in `signs`.
    """

    cell: Cell
    counts: tuple[int, ...]  # nodes on an entity of each dimension
    degree: int  # of the highest polynomial, in each variable on a quadrilateral or hexahedron
    block = 1  # dofs at a node
    components = 1
    reversed_edge: Array | None = None  # the order of an edge's nodes from its other end, if that differs
    functionals: Functionals | None = None  # without them, values cannot be carried between meshes

    @abstractmethod
    def values(self, points: Points) -> Operator:
        """Returns the operator from a cell's dofs to the components' values at the points."""

    @abstractmethod
    def gradient(self, points: Points) -> Operator:
        """Returns the operator to the gradient, whose entry i * dim + j is the derivative of component i along x_j."""

    def reference_values(self, reference: Array) -> Array:
        """Returns the basis (..., components, dofs) at reference points (..., dim), if the element has functionals."""
        raise NotImplementedError

    def signs(self, mesh: Mesh, cells: Array | slice = slice(None)) -> Array | None:
        """Returns signs (cells, dofs), -1 where a dof is minus its functional; or None if that never happens."""
        return None

    @cached_property
    def dof_entities(self) -> Array:
        """The dimension and the number of the entity that each dof belongs to, (dofs, 2)."""
        return np.repeat(node_table(self.cell, self.counts)[:, :2], self.block, axis=0)

    @property
    def size(self) -> int:
        return len(self.dof_entities)

    @property
    def is_discontinuous(self) -> bool:
        return not any(self.counts[:-1])

    @property
    def is_conforming(self) -> bool:
        """Whether cells that meet at a vertex are joined there in every component."""
        return self.counts[0] > 0

    def closure(self, dim: int, local: int) -> Array:
        """Returns the cell's dofs on an entity and its boundary."""
        within = set(self.cell.entities[dim][local])
        return np.flatnonzero([within >= set(self.cell.entities[d][entity]) for d, entity in self.dof_entities])

    def interpolate(self, points: Points, values: Array) -> Array:
        """Returns dofs (cells, dofs, ...) from values (cells, points, components, ...) at the functionals' points."""
        assert self.functionals is not None
        return np.moveaxis(np.tensordot(self.functionals.weights, values, ((1, 2), (1, 2))), 0, 1)


class Scalar(Element):
    """A Scalar spans polynomials on the reference cell. Its dofs are values at points, or weighted sums of them."""

    functionals: Functionals

    def __init__(
        self, cell: Cell, counts: tuple[int, ...], span: Polynomials, points: Array, weights: Array | None = None
    ) -> None:
        self.cell = cell
        self.counts = counts
        self.basis = span.dual_to(points, weights)
        self.degree = int(span.exponents.sum(axis=1).max() if cell.is_simplex else span.exponents.max())
        self.functionals = Functionals(Rule(points), (np.eye(len(points)) if weights is None else weights)[..., None])

    @property
    def reversed_edge(self) -> Array | None:  # type: ignore[override]
        """The reverse order, if an edge has several nodes: they are listed from its first vertex to its second."""
        return np.arange(self.counts[1])[::-1] if self.cell.dim > 1 and self.counts[1] > 1 else None

    def reference_values(self, reference: Array) -> Array:
        return self.basis(reference)[..., None, :]

    def values(self, points: Points) -> Operator:
        table = points.rule.values(self.basis)[..., None, :]
        return Operator(table) if table.ndim == 4 else Operator(table[None], NO_FACTORS)

    def gradient(self, points: Points) -> Operator:
        gradients = points.rule.reference_gradients(self.basis)
        dim = self.cell.dim
        if gradients.ndim == 4:
            return Operator(points.inverse.swapaxes(2, 3) @ gradients)
        table = gradients.swapaxes(0, 1)[:, None, :, None, :] * np.eye(dim)[:, None, :, None]
        return Operator(table.reshape(dim * dim, *gradients.shape), points.inverse_entries)


class Stacked(Element):
    """A Stacked has the components of several elements in turn. Copies of one scalar element share their nodes."""

    def __init__(self, *parts: Element) -> None:
        self.parts = parts
        self.cell = parts[0].cell
        self.components = sum(part.components for part in parts)
        self.degree = max(part.degree for part in parts)
        if all(part is parts[0] for part in parts):
            self.counts = parts[0].counts
            self.block = len(parts) * parts[0].block
        else:
            self.counts = tuple(sum(part.counts[d] * part.block for part in parts) for d in range(self.cell.dim + 1))
        nodes = np.concatenate([np.arange(part.size) // part.block * (self.block > 1) for part in parts])
        order = np.lexsort([nodes, *np.vstack([part.dof_entities for part in parts]).T[::-1]])
        # part_dofs[i] says where the dofs of part i stand among the cell's.
        self.part_dofs = np.split(np.argsort(order), np.cumsum([part.size for part in parts])[:-1])
        self.functionals = self._joined_functionals()
        self.reversed_edge = self._joined_reversal()

    @property
    def is_conforming(self) -> bool:
        return all(part.is_conforming for part in self.parts)

    def values(self, points: Points) -> Operator:
        return self._stack([part.values(points) for part in self.parts])

    def gradient(self, points: Points) -> Operator:
        return self._stack([part.gradient(points) for part in self.parts])

    def reference_values(self, reference: Array) -> Array:
        flat = reference.reshape(1, -1, self.cell.dim)
        table = self._stack([Operator(part.reference_values(flat), NO_FACTORS) for part in self.parts]).table
        return table.reshape(*reference.shape[:-1], self.components, self.size)

    def _stack(self, operators: list[Operator]) -> Operator:
        return stack([item.placed(dofs, self.size) for item, dofs in zip(operators, self.part_dofs, strict=True)])

    def _joined_reversal(self) -> Array | None:
        """Returns `reversed_edge` for the nodes of all parts together."""
        if self.block > 1 or all(part.reversed_edge is None for part in self.parts):
            return self.parts[0].reversed_edge
        order: list[int] = []
        for part in self.parts:
            nodes = np.arange(part.counts[1]) if part.reversed_edge is None else part.reversed_edge
            order += list(len(order) + (nodes[:, None] * part.block + np.arange(part.block)).ravel())
        return np.array(order)

    def _joined_functionals(self) -> Functionals | None:
        """Returns the parts' functionals on the union of their points, or None if a part has none."""
        own = [part.functionals for part in self.parts if part.functionals is not None]
        if len(own) < len(self.parts):
            return None
        points, where = np.unique(np.vstack([item.rule.points for item in own]), axis=0, return_inverse=True)
        weights = np.zeros((self.size, len(points), self.components))
        point = 0
        component = 0
        for item, dofs in zip(own, self.part_dofs, strict=True):
            _, count, width = item.weights.shape
            spread = np.eye(len(points))[where.ravel()[point : point + count]]
            weights[dofs, :, component : component + width] = np.einsum("nqm,qp->npm", item.weights, spread)
            point += count
            component += width
        return Functionals(Rule(points), weights)


def vector(scalar: Element) -> Stacked:
    """Returns the element with a copy of a scalar one for each coordinate."""
    return Stacked(*[scalar] * scalar.cell.dim)
