"""Systems with many solutions give the natural one. Those with none are refused, by either solver."""

import pytest
from pytest import approx

from parfem import SolverError
from tests.cases import solve
from tests.models.solid.element_cases import (
    DIMS,
    HEXAHEDRON,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    flow,
    quarter_ring,
    solid,
    unit_box,
)

PLANE = [("kouhia-stenberg", TRIANGLE), ("q2-p1", QUADRILATERAL)]
ALL = [*PLANE, ("taylor-hood", TETRAHEDRON)]
CLAMPED = {"on": "left", "support": "clamped"}


@pytest.fixture(params=["direct", "multigrid"])
def run(request):
    return lambda case, **overrides: solve(case, solver__method=request.param, solver__max_iterations=80, **overrides)


def box(cell):
    return unit_box(cell, 2 if DIMS[cell] == 2 else 1, refine=1)


def two_squares(cell):
    return {**box(cell), "x": [0, 1, 2, 3], "remove": "1 < x and x < 2"}


def hinged(cell):
    return {**box(cell), "x": [0, 1, 2], "y": [0, 1, 2], "remove": "(x - 1) * (y - 1) < 0"}


@pytest.mark.parametrize("element, cell", ALL)
def test_a_free_body_keeps_its_centre(run, element, cell):
    dim = DIMS[cell]
    result = run(solid(element, box(cell), [{"on": ["left", "right"], "pressure": -1}], 0.5))
    expected = [0.375, -0.375] if dim == 2 else [0.5, -0.25, -0.25]
    assert result.evaluate("displacement", [[1] * dim])[0] == approx(expected, rel=1e-5)
    assert f"rigidly in {3 * dim - 3} way" in result.summary["warnings"][0]


@pytest.mark.parametrize("element, cell", PLANE)
def test_rollers_with_a_load_across_them(run, element, cell):
    result = run(solid(element, box(cell), [{"on": "bottom", "uy": 0.1}, {"on": "top", "pressure": 1}], 0.5))
    assert result.evaluate("displacement", [[1, 1]])[0] == approx([0.375, 0.1 - 0.75], rel=1e-5)


@pytest.mark.parametrize("element, cell", PLANE)
def test_each_body_is_judged_alone(run, element, cell):
    result = run(solid(element, two_squares(cell), [CLAMPED, {"where": "x > 1.5", "pressure": 1}]))
    assert result.evaluate("displacement", [[3, 1]])[0] == approx([-0.26, -0.26], rel=1e-5)
    with pytest.raises(SolverError, match="around .* do not balance"):
        run(solid(element, two_squares(cell), [{"on": ["left", "right"], "pressure": -1}]))


@pytest.mark.parametrize("element, cell", ALL)
def test_a_moment_about_a_pin_is_refused(run, element, cell):
    origin = [0] * DIMS[cell]
    with pytest.raises(SolverError, match="do not balance"):
        run(solid(element, box(cell), [{"at": origin, "displacement": origin}, {"on": "right", "pressure": 1}]))


def test_errors_ignore_the_free_motions(run):
    exact = {"displacement": ["x^2 + 3 - y", "x * y + x"]}
    case = solid(
        "q2-p1", box(QUADRILATERAL), [{"on": "boundary", "traction": "exact"}], exact=exact, load={"body": "exact"}
    )
    assert run(case).summary["errors"]["displacement"]["h1"] < 1e-5


@pytest.mark.parametrize("element, cell", [*PLANE, ("p1", TRIANGLE)])
def test_a_round_wall_does_not_stop_turning(run, element, cell):
    walls = {"on": ["left", "right"], "support": "symmetry"}
    with pytest.raises(SolverError, match="do not balance"):
        run(solid(element, quarter_ring(cell, refine=2), [walls, {"on": "top", "pressure": 1}]))


@pytest.mark.parametrize("element, cell", [*PLANE, ("q1", HEXAHEDRON)])
def test_a_hinge_is_a_mechanism(run, element, cell):
    with pytest.raises(SolverError, match="mechanism"):
        run(solid(element, hinged(cell), [CLAMPED, {"on": "right", "pressure": 1}]))


@pytest.mark.parametrize(
    "cell, remove, place",
    [
        (TRIANGLE, "(x - 1) * (y - 1) < 0", "vertex at (1, 1)"),
        (HEXAHEDRON, "(x - 1) * (y - 1) < 0", "edge at (1, 1, 0.5)"),
        (TETRAHEDRON, "(x - 1) * (y - 1) < 0 or (x - 1) * (z - 1) < 0", "vertex at (1, 1, 1)"),
        (TETRAHEDRON, "x > 1 and y > 1 and z > 1", None),
    ],
)
def test_parts_that_only_touch_get_a_warning(cell, remove, place):
    mesh = {**unit_box(cell, 1), **dict.fromkeys("xyz"[: DIMS[cell]], [0, 1, 2]), "remove": remove}
    case = solid("taylor-hood", mesh, [{"on": ["left", "right"], "support": "clamped"}, {"on": "top", "pressure": 1}])
    said = " ".join(solve(case).summary["warnings"])
    assert f"touch only at the {place}" in said if place else not said


@pytest.mark.parametrize("element, cell", [("mini", TRIANGLE), ("q2-p1", QUADRILATERAL)])
def test_each_closed_vessel_has_a_zero_mean_pressure(run, element, cell):
    result = run(flow(element, two_squares(cell), [{"on": "boundary", "support": "clamped"}], load={"body": [1, 0]}))
    assert result.evaluate("pressure", [[0.25, 0.5], [2.75, 0.5]]).ravel() == approx([-0.25, 0.25], rel=1e-4)


@pytest.mark.parametrize("element, cell, refine", [("mini", TRIANGLE, 3), ("q2-p1", QUADRILATERAL, 1)])
def test_curved_slip_walls_close_a_vessel(run, element, cell, refine):
    mesh, walls = quarter_ring(cell, refine=refine), {"on": ["left", "right", "top"], "support": "symmetry"}
    result = run(flow(element, mesh, [walls, {"on": "bottom", "support": "symmetry"}], load={"body": [0, -1]}))
    centroid = 28 / (9 * 3.141592653589793)
    assert result.evaluate("pressure", [[1, 1]]).item() == approx(centroid - 1, abs=2e-3)
    assert abs(result.evaluate("velocity", [[1, 1]])).max() < 1e-4
    with pytest.raises(SolverError, match="net flux into"):
        run(flow(element, mesh, [walls, {"on": "bottom", "velocity": [0, 1]}]))


@pytest.mark.parametrize("element, cell", ALL)
def test_a_net_flux_is_refused(run, element, cell):
    with pytest.raises(SolverError, match="net flux out of"):
        run(flow(element, box(cell), [{"on": "boundary", "velocity": ["x", 0, 0][: DIMS[cell]]}]))


def test_a_flux_from_one_vessel_to_another_is_refused(run):
    boundary = [{"on": "boundary", "support": "clamped"}, {"on": ["left", "right"], "velocity": ["y * (1 - y)", 0]}]
    with pytest.raises(SolverError, match="net flux into the body around"):
        run(flow("taylor-hood", two_squares(TRIANGLE), boundary))


def test_a_net_circulation_is_refused(run):
    model = {"constraint": "rot", "viscous": "gradient"}
    with pytest.raises(SolverError, match="net circulation"):
        run(flow("crouzeix-raviart", box(TRIANGLE), [{"on": "boundary", "velocity": ["-y", "x"]}], model))


def test_a_squeezed_solid_must_be_compressible(run):
    case = solid("q2-p1", box(QUADRILATERAL), [{"on": "boundary", "displacement": ["-0.01 * x", 0]}], 0.5)
    with pytest.raises(SolverError, match="net flux"):
        run(case)
    result = run({**case, "material": [{"mu": 1, "lambda": 1e8}]})
    assert result.evaluate("pressure", [[0.3, 0.4]]).item() == approx(1e6)
