"""Reference cells, numbered as in VTK. The vertices of every facet run so that its normal points outward."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from parfem.arrays import Array
from parfem.mesh.polynomials import Polynomials


@dataclass(frozen=True, eq=False, repr=False)
class Cell:
    """A Cell is a reference cell: the unit simplex or the unit cube of some dimension."""

    name: str
    plural: str
    vertices: Array  # (vertices, dim)
    inner_entities: tuple[list[tuple[int, ...]], ...] = ()  # the edges of a 2D cell; the edges and faces of a 3D one

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[object, ...]:
        return cell_named, (self.name,)

    @property
    def dim(self) -> int:
        return self.vertices.shape[1]

    @property
    def is_simplex(self) -> bool:
        return len(self.vertices) == self.dim + 1

    @property
    def measure(self) -> float:
        return 1 / factorial(self.dim) if self.is_simplex else 1.0

    @cached_property
    def entities(self) -> tuple[Array, ...]:
        """For each dimension, the table (entities, vertices of an entity) of the cell's vertex numbers."""
        corners = np.arange(len(self.vertices))
        return (corners[:, None], *map(np.array, self.inner_entities), corners[None, :])[: self.dim + 1]

    def entity_cell(self, dim: int) -> "Cell":
        """Returns the reference cell of this cell's entities of a dimension."""
        shape = (self.entities[dim].shape[1], dim)
        return next(cell for cell in CELLS if cell.vertices.shape == shape)

    def centres(self, dim: int) -> Array:
        """Returns the reference coordinates of the centres of the entities of a dimension, (entities, self.dim)."""
        return self.vertices[self.entities[dim]].mean(axis=1)

    @cached_property
    def quadratic_counts(self) -> tuple[int, ...]:
        """The number of second-order nodes on an entity of each dimension. Refinement makes them vertices."""
        return tuple(int(dim <= 1 or not self.is_simplex) for dim in range(self.dim + 1))

    @cached_property
    def quadratic_nodes(self) -> Array:
        """The reference coordinates of the second-order nodes, (nodes, dim), with the vertices first."""
        return np.vstack([self.centres(dim) for dim, count in enumerate(self.quadratic_counts) if count])

    def span(self, degree: int) -> Polynomials:
        """Returns the monomials of P_degree on a simplex, and of Q_degree otherwise."""
        return (Polynomials.complete if self.is_simplex else Polynomials.tensor)(self.dim, degree)

    @cached_property
    def linear(self) -> Polynomials:
        """The Lagrange basis of P1 or Q1."""
        return self.span(1).dual_to(self.vertices)

    @cached_property
    def quadratic(self) -> Polynomials:
        """The Lagrange basis of P2 or Q2."""
        return self.span(2).dual_to(self.quadratic_nodes)

    def lies_on(self, points: Array, dim: int) -> Array:
        """Returns whether each reference point (..., self.dim) lies on each entity of a dimension, (..., entities)."""
        outside = np.ones((len(self.vertices), len(self.entities[dim])))
        outside[self.entities[dim], np.arange(len(self.entities[dim]))[:, None]] = 0
        return abs(self.linear(points)) @ outside < 1e-10


def _cell(name: str, plural: str, vertices: str, *inner: str) -> Cell:
    """Makes a cell from tables in which each word is a row and each digit an entry."""

    def rows(words: str) -> list[tuple[int, ...]]:
        return [tuple(map(int, word)) for word in words.split()]

    return Cell(name, plural, np.array(rows(vertices), float), tuple(map(rows, inner)))


POINT = Cell("point", "points", np.zeros((1, 0)))
INTERVAL = _cell("interval", "intervals", "0 1")
TRIANGLE = _cell("triangle", "triangles", "00 10 01", "01 12 20")
QUADRILATERAL = _cell("quadrilateral", "quadrilaterals", "00 10 11 01", "01 12 23 30")
TETRAHEDRON = _cell("tetrahedron", "tetrahedra", "000 100 010 001", "01 12 20 03 13 23", "021 013 123 032")
HEXAHEDRON = _cell(
    "hexahedron",
    "hexahedra",
    "000 100 110 010 001 101 111 011",
    "01 12 23 30 45 56 67 74 04 15 26 37",
    "0473 1265 0154 3762 0321 4567",
)
CELLS = (POINT, INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)


def cell_named(name: str) -> Cell:
    return next(cell for cell in CELLS if cell.name == name)
