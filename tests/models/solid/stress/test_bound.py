import numpy as np
import pytest

import parfem
from parfem.mesh.cells import INTERVAL, TRIANGLE
from parfem.mesh.quadrature import gauss
from parfem.models.solid.stress.bound import EQUILATERAL, IN_CELL, ON_SIDE
from tests.cases import COARSE_COOK
from tests.models.solid.stress.cases import SMOOTH, SQUARE, solved

BOUND = {"method": "prager-synge"}
HELD_BELOW = [{"on": "bottom", "displacement": [0, 0]}, {"on": ["left", "right", "top"], "traction": "exact"}]
WAVE = {"displacement": ["2 * y * sin(3*x) + y^2", "-3 * y^2 * cos(3*x)"]}  # without divergence


def test_the_constants_exceed_their_eigenvalues():
    """Ritz values rise to them with the degree; from 9 to 11 they change by less than 0.2 %."""
    span, rule, line, centre = TRIANGLE.span(9), gauss(TRIANGLE, 18), gauss(INTERVAL, 18), EQUILATERAL.sum(axis=1) / 3
    inside, root = rule.points @ EQUILATERAL.T - centre, np.sqrt(rule.weights * np.linalg.det(EQUILATERAL))
    dx, dy = (span.gradient(inside) * root[:, None, None]).swapaxes(0, 1)
    of_strain = np.linalg.pinv(np.block([[dx, 0 * dx], [0 * dy, dy], [dy / 2**0.5, dx / 2**0.5]]), 1e-13)
    for constant, x, weights in (IN_CELL, inside, root), (ON_SIDE, line.points * [1, 0] - centre, line.weights**0.5):
        values, linear = (basis(x) * weights[:, None] for basis in (span, TRIANGLE.span(1)))
        values -= linear @ np.linalg.pinv(linear, 1e-10) @ values
        assert 1.09 < constant / np.linalg.norm(np.kron(np.eye(2), values) @ of_strain, 2) < 1.12


@pytest.mark.parametrize("element", ["p1", "p2"])
@pytest.mark.parametrize("divisions, most", [([1, 1], 5), ([2, 12], 20), ([8, 8], 1.3)])
@pytest.mark.parametrize("poisson", [-0.8, 0.499])
def test_it_bounds_the_error_on_any_mesh(element, divisions, most, poisson):
    changes = {"material.0.poisson": poisson, "mesh.divisions": divisions}
    summary = solved(SMOOTH, element, changes, mesh=SQUARE, exact=WAVE, boundary=HELD_BELOW, estimate=BOUND)
    assert summary["estimate"]["guaranteed"]
    assert 1 <= summary["estimate"]["energy"] / summary["errors"]["energy"] < most


def test_a_load_that_the_mesh_hardly_sees_is_in_the_bound():
    """Without the oscillation, the estimate would be far too small."""
    exact = {"displacement": ["sin(4 * pi * x) * sin(4 * pi * y)", 0]}
    clamped = {"on": "boundary", "displacement": [0, 0]}
    summary = solved(SMOOTH, "p1", mesh=SQUARE, exact=exact, boundary=clamped, estimate=BOUND)
    assert summary["estimate"]["energy"] >= summary["errors"]["energy"]


def test_tractions_that_disagree_at_a_corner_keep_the_guarantee():
    summary = solved(COARSE_COOK, "p2", {"mesh.refine": 1}, estimate=BOUND)
    assert summary["estimate"]["guaranteed"]
    assert 1 <= summary["estimate"]["energy"] / np.sqrt(742.695 - summary["compliance"]) < 2


@pytest.mark.parametrize("element", ["p1", "p2"])
def test_a_stiff_inclusion_and_sliding_supports(element):
    """The error is at least the distance from a solution on a finer mesh, which the compliances give."""
    case = {
        "mesh": SQUARE,
        "material": [{"young": 1, "poisson": 0.45}, {"young": 100, "poisson": 0.2, "where": "max(x, y) < 0.5"}],
        "boundary": [{"on": "left", "support": "symmetry"}, {"on": "bottom", "uy": 0}, {"on": "top", "pressure": "x"}],
    }
    summary, finer = solved(case, element, estimate=BOUND), solved(case, "p2", {"mesh.refine": 3})
    assert summary["estimate"]["guaranteed"]
    assert 1 <= summary["estimate"]["energy"] / np.sqrt(finer["compliance"] - summary["compliance"]) < 4


@pytest.mark.parametrize(
    "element, changes, reason",
    [
        ("kouhia-stenberg", {}, "not that of a continuous displacement"),
        ("taylor-hood", {}, "not that of a continuous displacement"),
        ("p2", {"boundary.0.displacement": ["y^3 / 1e5", 0]}, "cannot match the prescribed displacement"),
        ("p2", {"material.0.young": "250 + x"}, "material varies"),
        ("p2", {"load.body": [0, "1 if x > 17 else 0"]}, "loads vary too fast"),
        ("p2", {"mesh.curve": [{"on": "right", "center": [33, 52], "radius": 17}], "mesh.divisions": [4, 1]}, "curved"),
    ],
)
def test_no_guarantee_without_its_conditions(element, changes, reason):
    summary = solved(COARSE_COOK, element, {"material.0.poisson": 0.3, **changes}, estimate=BOUND)
    assert not summary["estimate"]["guaranteed"] and any(reason in warning for warning in summary["warnings"])


def test_what_it_cannot_take_is_refused():
    with pytest.raises(parfem.InputError, match="plane elasticity on triangles"):
        solved(COARSE_COOK, "pian-sumihara", estimate=BOUND)
    with pytest.raises(parfem.InputError, match="acts on points"):
        solved(COARSE_COOK, "p1", boundary=[*COARSE_COOK["boundary"], {"at": [48, 60], "ux": 0}], estimate=BOUND)
