import numpy as np
import pytest

from parfem import load_case
from parfem.mesh.shapes import make_shape


@pytest.mark.parametrize(
    "mesh, centre",
    [
        ({"shape": "quadrilateral", "corners": [[0, 0], [2, 0], [1, 1], [0, 1]]}, [2 / 3, 2 / 3]),
        ({"shape": "rectangle", "corners": [[0, 0], [1, 1]], "map": ["x * (2 - y)", "y"]}, [2 / 3, 2 / 3]),
        ({"shape": "rectangle", "corners": [[0, 0], [1, 1]], "map": ["x - 0.7 * x * y", "y - 0.7 * x * y"]}, 0.15),
    ],
)
def test_a_crossed_cell_is_cut_by_its_diagonals(mesh, centre):
    mesh = {**mesh, "divisions": [1, 1], "diagonal": "crossed"}
    case = load_case({"mesh": mesh, "model": {"type": "stokes"}, "material": {"viscosity": 1}})
    assert np.allclose(make_shape(case.mesh).points[-1], centre)
