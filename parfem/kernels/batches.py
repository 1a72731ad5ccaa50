"""A form's geometry and coefficients as the kernels read them, with the numbers of eight cells side by side."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
from numpy.typing import DTypeLike

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.cell_loops import BATCH, affine_geometry
from parfem.fem.elements.element import Element
from parfem.fem.kinematics import shared_component
from parfem.fem.operators import NO_FACTORS
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Space
from parfem.fem.terms import Integrand, Product
from parfem.kernels.generator import Pointwise, Rows
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import Rule
from parfem.parallel.collective import together

_NUMBERS_AT_A_POINT = 24  # this sizes the chunks
_geometries: WeakValueDictionary[tuple[int, int], "Geometry"] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Chunk:
    """A chunk holds the geometry of some cells that have one kind of shape."""

    cells: Array | slice
    rule: Rule
    is_affine: bool
    is_interior: bool  # no other rank has a vertex of these cells
    inverse_jacobian: Array  # in batches
    scale: Array  # (cells, points or 1): the Jacobian determinant

    @classmethod
    def of(cls, points: Points, is_interior: bool = True) -> "Chunk":
        geometry = affine_geometry(points.mesh, points.cells, in_batches=True) if points.affine else None
        if geometry is None:
            return cls(points.cells, points.rule, points.affine, is_interior, in_batches(points.inverse), points.scale)
        inverses, determinants = geometry
        return cls(points.cells, points.rule, True, is_interior, inverses, determinants[:, None])


class Geometry:
    """A Geometry covers a rank's cells with chunks, at the Gauss points of a degree. Forms of that degree share it."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh = mesh
        self.chunks: list[Chunk] = []
        self._nodes: WeakKeyDictionary[Space, list[Array]] = WeakKeyDictionary()
        is_interior = np.ones(len(mesh.cells), bool)
        is_interior[np.flatnonzero(mesh.vertices.shared.take(mesh.cells)) // mesh.cells.shape[1]] = False
        for interior in (True, False):
            cells = np.flatnonzero(is_interior == interior).astype(np.int32)
            self.chunks += [Chunk.of(points, interior) for points in in_cells(mesh, degree, cells, _NUMBERS_AT_A_POINT)]

    def nodes(self, space: Space) -> list[Array]:
        """Returns each chunk's nodes in the space, as (batches, nodes of a cell, BATCH)."""
        if space not in self._nodes:
            cell_nodes = space.nodes.cell_nodes
            self._nodes[space] = [in_batches(cell_nodes[chunk.cells], np.int32) for chunk in self.chunks]
        return self._nodes[space]


@dataclass(frozen=True, eq=False)
class ChunkData:
    """ChunkData is what one form needs of one chunk besides the geometry."""

    products: tuple[Pointwise, ...]
    coefficients: tuple[Array, ...]  # one array in batches for each product
    scalar_basis: Rows | Array | None  # the same table in every cell, or one for each in batches

    @classmethod
    def of(cls, form: Form, points: Points, scale: Array) -> "ChunkData":
        assert isinstance(form.integrand, Integrand)
        has_scalar_test = form.test is not form.trial
        pairs = [_stored(product, points, scale, has_scalar_test) for product in form.integrand.products]
        basis: Rows | Array | None = None
        if has_scalar_test:
            values = form.test.element.values(points)
            is_mapped = values.factors is NO_FACTORS
            basis = _rows(values.table[0, :, 0]) if is_mapped else in_batches(_on_all_cells(values.dense(), points))
        return cls(tuple(item for item, _ in pairs), tuple(array for _, array in pairs), basis)


class BatchedForm:
    """A BatchedForm has the arrays that the kernels read, for a form that `has_kernels`. Making it is collective."""

    def __init__(self, form: Form) -> None:
        mesh = form.test.mesh
        self.form = form
        self.vectors = form.trial
        self.scalars = None if form.test is form.trial else form.test
        self.geometry = _geometries.get((id(mesh), form.degree)) or Geometry(mesh, form.degree)
        _geometries[id(mesh), form.degree] = self.geometry
        with together(mesh.comm):
            self.chunks = [
                ChunkData.of(form, Points(mesh, chunk.cells, chunk.rule), chunk.scale) for chunk in self.geometry.chunks
            ]


def has_kernels(form: Form) -> bool:
    """Tells whether the form pairs a vector field of mapped polynomials with itself, or with a scalar test function."""
    if not isinstance(form.integrand, Integrand) or shared_component(form.trial.element) is None:
        return False
    if form.test.mesh.is_axisymmetric:
        return False
    if form.test is not form.trial and (form.test.element.components > 1 or form.test.block > 1 or form.terms):
        return False
    if any(term.group is None for term in form.terms):  # its cell matrices would be as large as the whole matrix
        return False
    return all(product.projection is None or len(product.trial) == 1 for product in form.integrand.products)


def in_batches(rows: Array, dtype: DTypeLike = float) -> Array:
    """Turns (cells, ...) into (batches, numbers of a cell, BATCH). Zeros fill up the last batch."""
    whole, rest = divmod(len(rows), BATCH)
    result = np.zeros((whole + bool(rest), *rows.shape[1:], BATCH), dtype)
    lanes_second = np.moveaxis(result, -1, 1)
    lanes_second[:whole] = rows[: whole * BATCH].reshape(whole, BATCH, *rows.shape[1:])
    lanes_second[whole:, :rest] = rows[whole * BATCH :]
    return result.reshape(len(result), -1, BATCH)


def _stored(product: Product, points: Points, scale: Array, has_scalar_test: bool) -> tuple[Pointwise, Array]:
    """Returns the product's description, and its coefficient in batches."""
    entries = points.mesh.dim**2
    test = _rows(product.test, before=entries) if has_scalar_test else _rows(product.test, after=1)
    trial = _rows(product.trial, after=1)
    coefficient = np.asarray(product.coefficient(points))
    if product.projection is not None:
        stored = _projection(product.projection, points, scale, coefficient)
        return Pointwise(test, trial, "projected", modes=product.projection.size), in_batches(stored)
    if coefficient.ndim < 4:
        stored = coefficient * scale
        return Pointwise(test, trial, "number", stored.shape[1] > 1), in_batches(stored)
    if test == trial and _is_symmetric(coefficient):
        i, j = np.tril_indices(len(test))
        stored = coefficient[..., i, j] * scale[..., None]
        return Pointwise(test, trial, "symmetric", stored.shape[1] > 1), in_batches(stored)
    stored = coefficient * scale[..., None, None]
    return Pointwise(test, trial, "matrix", stored.shape[1] > 1), in_batches(stored)


def _projection(element: Element, points: Points, scale: Array, coefficient: Array) -> Array:
    """Returns (cells, points + modes, modes): the functions that give the moments, and the matrix that couples them."""
    dx = scale * points.rule.weights
    if element.size == len(points.rule.weights) == 1:  # a constant is its own mean
        return np.stack([np.ones_like(dx), coefficient * dx], axis=1)
    basis = element.values(points).dense()[:, :, 0]
    # Means stay within the range of single precision, however small the cell is.
    averaging = basis * (dx / dx.sum(axis=1, keepdims=True))[..., None]
    dual = basis @ np.linalg.inv(averaging.swapaxes(1, 2) @ basis)
    coupling = (dual * (coefficient * dx)[..., None]).swapaxes(1, 2) @ dual
    return np.concatenate([averaging, coupling], axis=1)


def _is_symmetric(matrices: Array) -> bool:
    """Tells whether the matrices are symmetric but for round-off, in which case half of each is stored."""
    i, j = np.tril_indices(matrices.shape[-1], -1)
    lower = matrices[..., i, j]
    return bool((abs(lower - matrices[..., j, i]).max(axis=-1) <= 1e-13 * abs(lower).max(axis=-1)).all())


def _on_all_cells(array: Array, points: Points) -> Array:
    return np.broadcast_to(array, (points.count, *array.shape[1:]))


def _rows(matrix: Array, before: int = 0, after: int = 0) -> Rows:
    """Returns the matrix as tuples, with so many columns of zeros on either side."""
    return tuple((*[0.0] * before, *row, *[0.0] * after) for row in matrix.tolist())
