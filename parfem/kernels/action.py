"""The product of a sum of forms with a function, from the cells, on all ranks."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.cell_loops import BATCH
from parfem.fem.kinematics import shared_component
from parfem.fem.space import Space
from parfem.kernels.batches import BatchedForm
from parfem.kernels.fields import NODE, Field, NotCompiledError, aligned_zeros
from parfem.kernels.generator import Job, Kernel, source
from parfem.parallel.collective import together
from parfem.parallel.compiled import Library, libraries

NOTHING = np.zeros((0, 0, BATCH))  # in place of an array that a kernel does not read


@dataclass(frozen=True, eq=False)
class Part:
    """A part is one of the forms that an action adds up, or that form's transpose."""

    form: BatchedForm
    is_transposed: bool = False


@dataclass(frozen=True, eq=False)
class Task:
    """A task is one chunk of cells, with the kernel for it and the arrays that the kernel reads."""

    kernel: Kernel
    is_interior: bool
    nodes: tuple[Array, Array]  # of the vector field and of the scalar field
    arrays: tuple[Array, ...]

    def record(self) -> list[int]:
        """Returns the fields of the structure Chunk in cells.c."""
        sizes = [number for array in self.arrays for number in (array.ctypes.data, array.shape[1])]
        return [len(self.arrays[0]), *(nodes.ctypes.data for nodes in self.nodes), *sizes]


class Action:
    """An Action computes y += factor * A x on fields, without a matrix, where A is the sum of the parts.

    Parts of one quadrature degree share a pass over the cells. Every call is collective.
    """

    def __init__(self, parts: Sequence[Part], dtype: DTypeLike = np.float64, factor: float = 1.0) -> None:
        self._space = parts[0].form.vectors
        self._tasks = [_converted(task, dtype, factor) for task in tasks(parts)]
        terms = [_terms_matrix(part.form.form) for part in parts if part.form.form.terms]
        self._terms = _FurtherTerms(factor * sum(terms[1:], terms[0]), dtype) if terms else None
        compiled = compile_tasks(self._space, self._tasks, "apply", dtype == np.float32)
        interior = [task for task in self._tasks if task.is_interior]
        border = [task for task in self._tasks if not task.is_interior]
        # Half of the interior is computed while the ghosts' values arrive, and half while their sums go back.
        half = len(interior) // 2
        self._stages = [_calls(stage, compiled) for stage in (interior[:half], border, interior[half:])]

    def __call__(self, vectors: Field, scalars: Field | None = None) -> None:
        fields = [vectors] if scalars is None else [vectors, scalars]
        arrays = (vectors.x, None, vectors.y, None) if scalars is None else (vectors.x, scalars.x, vectors.y, scalars.y)
        early, border, late = self._stages
        with ExitStack() as messages:
            for field in fields:
                messages.enter_context(field.exchange.copying(field.x, field.x[field.owned :]))
            _run(early, "apply", *arrays)
        _run(border, "apply", *arrays)
        if self._terms is not None:
            self._terms.add_product(vectors)
        with ExitStack() as messages:
            for field in fields:
                messages.enter_context(field.exchange.adding(field.y[field.owned :], field.y))
                field.y[field.owned :] = 0
            _run(late, "apply", *arrays)

    def block_diagonal(self) -> Array:
        """Returns the diagonal blocks (owned nodes, dim, dim) of a double-precision action on the vectors alone."""
        layout = self._space.nodes.layout
        dim = self._space.block
        columns = aligned_zeros((dim, layout.size, NODE), np.float64)
        _run(_calls(self._tasks, compile_tasks(self._space, self._tasks, "diagonal")), "diagonal", layout.size, columns)
        if self._terms is not None:
            self._terms.add_block_diagonal(columns)
        blocks = np.ascontiguousarray(columns[:, :, :dim].transpose(1, 2, 0))
        return layout.combine(blocks)[: layout.owned]


def tasks(parts: Sequence[Part]) -> Iterator[Task]:
    """Yields a task for each chunk of cells. Parts with one geometry share their tasks."""
    for geometry in dict.fromkeys(part.form.geometry for part in parts):
        sharing = [part for part in parts if part.form.geometry is geometry]
        for number in range(len(geometry.chunks)):
            yield _task(sharing, number)


def compile_tasks(space: Space, chosen: Sequence[Task], job: Job, is_single: bool = False) -> dict[Kernel, Library]:
    """Returns the library of each of the tasks' kernels. This call is collective."""
    kernels = list(dict.fromkeys(task.kernel for task in chosen))
    compiled = libraries(space.mesh.comm, [source(kernel, job, is_single) for kernel in kernels])
    if compiled is None:
        raise NotCompiledError
    return dict(zip(kernels, compiled, strict=True))


def _task(parts: Sequence[Part], number: int) -> Task:
    """Returns the task for one chunk of the geometry that the parts share."""
    geometry = parts[0].form.geometry
    chunk = geometry.chunks[number]
    element = shared_component(parts[0].form.vectors.element)
    assert element is not None
    products = []
    coefficients: list[Array] = []
    for part in parts:
        data = part.form.chunks[number]
        coefficients += data.coefficients
        products += [replace(item, is_transposed=part.is_transposed) for item in data.products]
    kernel = Kernel(element, chunk.rule, chunk.is_affine, tuple(products))
    scalar_nodes = stored_basis = NOTHING
    for form in (part.form for part in parts):
        if form.scalars is not None:
            basis = form.chunks[number].scalar_basis
            scalar_nodes = geometry.nodes(form.scalars)[number]
            stored_basis = basis if isinstance(basis, np.ndarray) else NOTHING
            table = basis if isinstance(basis, tuple) else None
            kernel = replace(kernel, scalar_nodes=form.scalars.element.size, scalar_basis=table)
    nodes = (geometry.nodes(parts[0].form.vectors)[number], scalar_nodes)
    return Task(kernel, chunk.is_interior, nodes, (chunk.inverse_jacobian, stored_basis, *coefficients))


def _converted(task: Task, dtype: DTypeLike, factor: float) -> Task:
    """Returns the task with its arrays in this precision, and with its integrand times the factor."""
    if dtype == np.float64 and factor == 1:
        return task
    arrays = [array.astype(dtype) for array in task.arrays[: -len(task.kernel.products)]]
    for product, array in zip(task.kernel.products, task.arrays[len(arrays) :], strict=True):
        factors = np.full((array.shape[1], 1), factor)
        factors[: product.modes * len(task.kernel.rule.points)] = 1  # these give the moments, on both sides
        arrays.append((array * factors).astype(dtype))
    return replace(task, arrays=tuple(arrays))


def _calls(chosen: Sequence[Task], compiled: dict[Kernel, Library]) -> list[tuple[Library, Array]]:
    """Returns a library and an array of records for each run of neighbouring tasks with one kernel."""
    runs = groupby(chosen, lambda task: task.kernel)
    return [(compiled[kernel], np.array([task.record() for task in run], np.uint64)) for kernel, run in runs]


def _run(calls: list[tuple[Library, Array]], job: Job, *arguments: Any) -> None:
    for library, records in calls:
        library.call(job, len(records), records, *arguments)


def _terms_matrix(form: Form) -> sparse.csr_matrix:
    """Returns this rank's share of a form's further terms, as a matrix that acts on a field's flattened arrays."""
    space = form.test
    result = sparse.csr_matrix((space.nodes.layout.size * NODE,) * 2)
    with together(space.mesh.comm):
        for term in form.terms:
            for points in term.chunks():
                matrices = np.broadcast_to(term.matrices(points), (points.count, *(space.element.size,) * 2))
                node, axis = np.divmod(space.cell_dofs(points.cells).astype(np.intp), space.block)
                indices = node * NODE + axis
                cell, i, j = np.nonzero(matrices)
                result += sparse.csr_matrix((matrices[cell, i, j], (indices[cell, i], indices[cell, j])), result.shape)
    return result


class _FurtherTerms:
    """This applies the matrix of the terms on facets and points, of which it keeps only the few nonzero rows."""

    def __init__(self, matrix: sparse.csr_matrix, dtype: DTypeLike) -> None:
        self._rows = np.flatnonzero(np.diff(matrix.indptr))
        self._matrix = matrix[self._rows].astype(dtype)

    def add_product(self, field: Field) -> None:
        field.y.ravel()[self._rows] += self._matrix @ field.x.ravel()

    def add_block_diagonal(self, columns: Array) -> None:
        entries = self._matrix.tocoo()
        node, i = np.divmod(self._rows[entries.row], NODE)
        is_inside = entries.col // NODE == node
        columns[entries.col[is_inside] % NODE, node[is_inside], i[is_inside]] += entries.data[is_inside]
