import numpy as np
import pytest
from pytest import approx

from parfem.arrays import add_at, determinant, find_rows, inverse, sort_rows, unique_rows


@pytest.mark.parametrize("scale", [1, 2**40, 2**60])
@pytest.mark.parametrize("count", [0, 1, 300])
def test_rows_agree_with_numpy(count, scale):
    rows = np.random.default_rng(0).integers(-3, 4, (count, 3)) * scale
    first, kinds = unique_rows(rows)
    assert np.array_equal(rows[first], np.unique(rows, axis=0)) and np.array_equal(rows[first][kinds], rows)
    assert np.array_equal(sort_rows(rows), np.sort(rows, axis=1))
    table = rows[:50].tolist()
    assert list(find_rows(rows[:50], rows)) == [table.index(row) if row in table else -1 for row in rows.tolist()]


@pytest.mark.parametrize("size", [5, 5000])
def test_add_at_sums_repeats(size):
    random = np.random.default_rng(0)
    index, values = random.integers(size, size=(10, 3)), random.random((10, 3, 2))
    ours, theirs = np.ones((2, size, 2))
    add_at(ours, index, values)
    np.add.at(theirs, index, values)
    assert ours == approx(theirs)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_small_matrices_agree_with_lapack(dim):
    matrices = np.random.default_rng(0).normal(size=(4, 5, dim, dim))
    assert determinant(matrices) == approx(np.linalg.det(matrices))
    assert inverse(matrices) == approx(np.linalg.inv(matrices))
