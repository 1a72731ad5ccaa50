import numpy as np
import pytest
from pytest import approx

from parfem import InputError
from tests.cases import solve
from tests.models.solid.element_cases import QUADRILATERAL, quarter_ring, solid, unit_box

MU, LAMBDA = 0.5, 1.7


def on_grid(x, y, **tables):
    mesh = {"shape": "grid", "x": list(x), "y": list(y), "cell": QUADRILATERAL}
    case = solid("supraconvergent", mesh, [{"on": "boundary", "support": "clamped"}], **tables)
    return {**case, "material": [{"mu": MU, "lambda": LAMBDA}]}


def quotients(line):
    """The paper's second and central differences at the inner points, as matrices."""
    spans = (line[2:] - line[:-2])[:, None]
    unit = np.eye(len(line))
    return 2 * np.diff(np.diff(unit, axis=0) / np.diff(line)[:, None], axis=0) / spans, (unit[2:] - unit[:-2]) / spans


@pytest.mark.parametrize("is_l_shaped", [False, True])
def test_it_is_the_difference_scheme(is_l_shaped):
    """(15), with the sign of -div sigma."""
    rng = np.random.default_rng(15)
    x, y = (np.cumsum(rng.uniform(0.05, 0.3, count)).round(3) for count in (9, 7))
    case = on_grid(x.tolist(), y.tolist(), load={"body": ["exp(x) * y", "sin(3 * x + y)"]})
    X, Y = np.meshgrid(x, y, indexing="ij")
    if is_l_shaped:
        case["mesh"]["remove"] = f"x > {x[4]} and y > {y[3]}"
    u = np.zeros((*X.shape, 2))
    inner = ~(is_l_shaped & (x[4] <= X) & (y[3] <= Y))
    u[inner] = solve(case).evaluate("displacement", np.column_stack([X[inner], Y[inner]]))
    (dxx, dx), (dyy, dy), u1, u2 = quotients(x), quotients(y), u[..., 0], u[..., 1]
    first = (2 * MU + LAMBDA) * dxx @ u1[:, 1:-1] + MU * u1[1:-1] @ dyy.T + (MU + LAMBDA) * dx @ u2 @ dy.T
    second = (2 * MU + LAMBDA) * u2[1:-1] @ dyy.T + MU * dxx @ u2[:, 1:-1] + (MU + LAMBDA) * dx @ u1 @ dy.T
    X, Y, inner = (item[1:-1, 1:-1] for item in (X, Y, inner))
    assert -first[inner] == approx((np.exp(X) * Y)[inner], abs=1e-9)
    assert -second[inner] == approx(np.sin(3 * X + Y)[inner], abs=1e-9)


def test_second_order_on_an_uneven_grid():
    lines = np.cumsum([0] + [0.125] * 2 + [0.05] * 10 + [0.125] * 2).round(12).tolist()
    case = on_grid(lines, lines, exact={"displacement": ["0.2 * sin(pi*x) * sin(pi*y)"] * 2}, load={"body": "exact"})
    summaries = [solve(case, mesh__refine=level, material__0__lambda=1).summary for level in (0, 1)]
    assert [item["errors"]["displacement"]["nodal_h1"] for item in summaries] == approx([0.0166265, 0.00436786], 1e-4)


@pytest.mark.parametrize("mesh", [unit_box(QUADRILATERAL, distorted=True), quarter_ring(QUADRILATERAL)])
def test_other_meshes_are_refused(mesh):
    with pytest.raises(InputError, match="needs rectangles along the axes"):
        solve(solid("supraconvergent", mesh, [{"on": "left", "support": "clamped"}]))
