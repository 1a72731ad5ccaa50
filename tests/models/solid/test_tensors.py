"""Principal stresses in closed form, against tensors that are built from their eigenvalues."""

import numpy as np
import pytest
from pytest import approx

from parfem.models.solid.tensors import principal

ROWS, COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("gap", [0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2, 1])
@pytest.mark.parametrize(("base", "direction"), [((1, 0, 0), (0, 1, 0)), ((0, 0, -1), (1, 0, 0)), (1, (2, 0, -1))])
def test_principal_stresses_keep_their_digits_where_they_nearly_coincide(base, direction, gap, scale):
    values = np.add(base, gap * np.array(direction))
    turns = np.linalg.qr(np.random.default_rng(3).normal(size=(200, 3, 3)))[0]
    turns[0] = np.eye(3)
    tensors = scale * (turns * values) @ turns.swapaxes(1, 2)
    assert principal(tensors[:, ROWS, COLUMNS]) / scale == approx(np.tile(values, (200, 1)), abs=1e-14)


def test_principal_stresses_of_nothing_and_of_no_number():
    stresses = np.zeros((2, 1, 6))
    stresses[1, 0, 4] = np.nan
    found = principal(stresses)
    assert found.shape == (2, 1, 3) and not found[0].any() and np.isnan(found[1]).all()
    assert principal(np.zeros((0, 6))).shape == (0, 3)
