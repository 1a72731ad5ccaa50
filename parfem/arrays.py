"""Array types, and the NumPy idioms that several layers share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_CHUNK_ROWS = 8192


def _pack(rows: Array) -> Array:
    """Returns one int64 key for each row of integers. The keys sort in the rows' lexicographic order."""
    keys = np.zeros(len(rows), np.int64)
    span = 1
    for column in rows.T:
        low = int(column.min())
        width = int(column.max()) - low + 1
        if len(rows) * width >= 2**62:
            column = np.unique(column, return_inverse=True)[1]
            low = 0
            width = len(rows)
        if span * width >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1].astype(np.int64)
            span = len(rows)
        keys *= width
        keys += column
        keys -= low
        span *= width
    return keys


def stable_order(keys: Array) -> Array:
    """Returns the stable argsort of non-negative integers, in half of NumPy's time or less.

    NumPy has a radix sort only for 16 bits. Sorting by the leading 16 leaves little for the general sort to do.
    """
    shift = max(int(keys.max(initial=0)).bit_length() - 16, 0)
    order = np.argsort((keys >> shift).astype(np.uint16), kind="stable")
    return order.take(np.argsort(keys.take(order), kind="stable")) if shift else order


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """Returns the first position of each distinct row of integers, and for every row its index among those.

    These are np.unique's index and inverse along axis 0.
    """
    if len(rows) == 0:
        return np.zeros(0, np.intp), np.zeros(0, np.int32)
    keys = _pack(rows)
    order = stable_order(keys)
    keys = keys.take(order)
    starts = np.concatenate([[True], keys[1:] != keys[:-1]])
    labels = np.empty(len(rows), np.int32)
    labels[order] = np.cumsum(starts, dtype=np.int32) - 1
    return order[starts], labels


def find_rows(table: Array, rows: Array) -> Array:
    """Returns the first position of each row in the table, or -1 if it is not there."""
    first, labels = unique_rows(np.concatenate([table, rows]))
    found = first[labels[len(table) :]]
    return np.where(found < len(table), found, -1)


def sort_rows(rows: Array) -> Array:
    """Returns many short rows with the entries of each sorted, several times faster than np.sort."""
    columns = list(rows.T)
    for end in range(len(columns) - 1, 0, -1):
        for i in range(end):
            columns[i : i + 2] = np.minimum(columns[i], columns[i + 1]), np.maximum(columns[i], columns[i + 1])
    return np.stack(columns).T


def add_at(target: Array, index: Array, values: Array) -> None:
    """Does target[index] += values, with repeated indices summed. np.add.at is slow before NumPy 1.25."""
    if index.size == 0:
        return
    low = int(index.min())
    high = int(index.max()) + 1
    rows: Array | slice = slice(low, high)
    flat = np.subtract(index.ravel(), low, dtype=np.intp)
    count = high - low
    if count > 8 * index.size:
        used, flat = np.unique(flat, return_inverse=True)
        rows = used + low
        count = len(used)
    columns = np.broadcast_to(values, index.shape + target.shape[1:]).reshape(index.size, -1).T
    for column, entry in zip(columns, np.ndindex(target.shape[1:]), strict=True):
        target[rows, *entry] += np.bincount(flat, column, count)


def mapped(matrix: Array, rows: Array) -> Array:
    """Returns rows @ matrix.T for rows (cells, points, components), with the cells last in memory.

    It is one matrix product, where NumPy's own would be one for each cell.
    """
    return np.tensordot(matrix, rows.T, 1).T


def stacked_product(a: Array, b: Array) -> Array:
    """Returns the products of small matrices a (m, k, ...) and b (k, n, ...), three times faster than np.einsum."""
    result = np.multiply(a[:, 0, None], b[0], order="C")
    for k in range(1, len(b)):
        result += a[:, k, None] * b[k]
    return result


def by_chunks(function: Callable[[Array], Array], rows: Array) -> Array:
    """Applies a function of rows to a few thousand at a time, so that its temporary arrays stay in the cache."""
    first = function(rows[:_CHUNK_ROWS])
    result = np.empty((len(rows), *first.shape[1:]), first.dtype)
    result[:_CHUNK_ROWS] = first
    for start in range(_CHUNK_ROWS, len(rows), _CHUNK_ROWS):
        result[start : start + _CHUNK_ROWS] = function(rows[start : start + _CHUNK_ROWS])
    return result


def determinant(a: Array) -> Array:
    """Returns the determinants of matrices (..., n, n) with n <= 3, several times faster than LAPACK."""
    if a.shape[-1] == 1:
        return a[..., 0, 0]
    return sum((a[..., 0, j] * _cofactor(a, 0, j) for j in range(1, a.shape[-1])), a[..., 0, 0] * _cofactor(a, 0, 0))


def inverse(a: Array, det: Array | None = None) -> Array:
    """Returns the inverses of matrices (..., n, n) with n <= 3. `det` has their determinants, if those are known."""
    scale = 1 / (determinant(a) if det is None else det)
    result = np.empty_like(a, dtype=float)
    for i, j in np.ndindex(a.shape[-2:]):
        result[..., j, i] = _cofactor(a, i, j) * scale
    return result


def _cofactor(a: Array, i: int, j: int) -> Array | float:
    if a.shape[-1] == 1:
        return 1.0
    if a.shape[-1] == 2:
        return a[..., 1 - i, 1 - j] if i == j else -a[..., 1 - i, 1 - j]
    i1 = (i + 1) % 3
    i2 = (i + 2) % 3
    j1 = (j + 1) % 3
    j2 = (j + 2) % 3
    return a[..., i1, j1] * a[..., i2, j2] - a[..., i1, j2] * a[..., i2, j1]
