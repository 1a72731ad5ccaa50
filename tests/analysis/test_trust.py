"""Cases that once gave a misleading answer, or none of the warnings that they need."""

import numpy as np
import pytest

from parfem import InputError
from parfem.solvers.options import defaults
from tests.cases import CUBE, SQUARE, solve, summary

CLAMP = {"on": "left", "support": "clamped"}
PULLED = {**SQUARE, "boundary": [CLAMP, {"on": "right", "force": [1, 0]}]}
PINS = [{"at": [0, 0], "displacement": [0, 0], "name": "pin"}, {"at": [1, 0], "uy": 0, "name": "roller"}]
RING = {
    "shape": "rectangle",
    "corners": [[1, 0], [2, "pi / 2"]],
    "divisions": [2, 2],
    "map": ["x * cos(y)", "x * sin(y)"],
    "curve": [{"on": side, "center": [0, 0], "radius": radius} for side, radius in (("left", 1), ("right", 2))],
}


def warned(run, words):
    return [warning for warning in run["warnings"] if words in warning]


@pytest.mark.parametrize("element", ["kouhia-stenberg", "crouzeix-raviart", "bdm", "p2"])
def test_supports_that_conflict_at_a_corner_warn_once(element):
    boundary = [{"on": "bottom", "displacement": [0, 0]}, {"on": "left", "displacement": [0.1, 0]}]
    run = summary(SQUARE, boundary=boundary, model__element=element, model__conforming="y")
    assert len(warned(run, "conflict where they meet")) == 1


def test_a_force_on_a_point_or_a_line_warns():
    assert warned(summary(PULLED, boundary__1={"at": [1, 1], "force": [0, 1]}), "acts at a point")
    assert warned(summary(CUBE, boundary__1={"at": [1, 1, 1], "force": [0, 0, 1]}, model__element="p1"), "at a point")
    assert not summary(PULLED)["warnings"]


@pytest.mark.parametrize("kind", ["elasticity", "hyperelasticity"])
def test_only_a_pin_that_carries_load_warns(kind):
    loaded = summary(SQUARE, boundary=[*PINS, {"on": "top", "pressure": 1e-3}], model__type=kind)
    assert len(warned(loaded, "carries load at a point")) == 2
    balanced = summary(SQUARE, boundary=[*PINS, {"on": ["top", "bottom"], "pressure": 1e-3}], model__type=kind)
    assert not warned(balanced, "carries load")


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("refine", [0, 2])
def test_only_rounding_may_put_a_point_outside(cell, refine):
    result = solve(PULLED, mesh__cell=cell, mesh__refine=refine)
    on, beside = result.evaluate("displacement", [[1, 0.4], [1.0001, 0.4]])
    assert beside == pytest.approx(on, abs=1e-4)
    with pytest.raises(InputError, match="outside"):
        result.evaluate("displacement", [[1.002, 0.4]])


@pytest.mark.parametrize("element, order", [("kouhia-stenberg", 2), ("taylor-hood", 3)])
def test_points_on_a_curve_are_inside_and_those_beyond_a_straight_side_are_not(element, order):
    boundary = [{"on": ["top", "bottom"], "support": "symmetry"}, {"on": "left", "pressure": 1}]
    angles, radii = np.linspace(0, np.pi / 2, 30), np.tile([[1], [2]], (15, 1))
    normals, errors = np.column_stack([np.cos(angles), np.sin(angles)]), []
    lame = 1.3 / 2 / 3 * (0.4 * radii + 4 / radii) * normals
    for refine in (2, 3):
        result = solve(SQUARE, mesh={**RING, "refine": refine}, boundary=boundary, model__element=element)
        errors.append(abs(result.evaluate("displacement", radii * normals) - lame).max())
    assert np.log2(errors[0] / errors[1]) > order - 0.5
    for point in ([1.5, -0.01], [0.69, 0.69], [1.42, 1.42]):
        with pytest.raises(InputError, match="outside"):
            result.evaluate("displacement", [point])


@pytest.mark.parametrize("kind", ["elasticity", "hyperelasticity"])
def test_the_summary_names_a_preconditioner_from_the_options(kind):
    with defaults("", {"pc_type": "jacobi"}):
        solver = summary(PULLED, model__type=kind, model__element="p1", boundary__1__force=[0.01, 0])["solver"]
    assert (solver["method"], solver["preconditioner"]) == ("custom", "-pc_type jacobi")


@pytest.mark.parametrize("end", [{"force": [0, 1]}, {"uy": 1}])
def test_multigrid_gets_the_reactions_of_a_slender_body(end):
    mesh = {"shape": "rectangle", "corners": [[0, 0], [100, 1]], "divisions": [100, 1], "refine": 2}
    case = {**SQUARE, "mesh": mesh, "boundary": [CLAMP, {"on": "right", **end}]}
    direct, iterated = (summary(case, solver__method=name)["reactions"]["left"] for name in ("direct", "multigrid"))
    assert iterated == pytest.approx(direct, abs=1e-4 * abs(direct[1]))


def strip(length, divisions, **more):
    return {"shape": "rectangle", "corners": [[0, 0], [length, 1]], "divisions": divisions, **more}


def test_round_off_is_not_taken_for_a_spurious_pressure():
    boundary = [CLAMP, {"on": "right", "force": [0, 1]}]
    beam = summary(SQUARE, mesh=strip(300, [400, 2]), boundary=boundary, model__element="taylor-hood")
    assert beam["compliance"] == pytest.approx(4 * 300**3 * 0.91 / 2, rel=2e-3)
    assert not warned(beam, "round-off may leave")
    sheared = {"on": "boundary", "displacement": ["x + 2 * y", "3 * x - y"]}
    for divisions in ([49, 4], [30, 7]):
        block = solve(
            SQUARE, mesh=strip(10, divisions, cell="quadrilateral"), boundary=sheared, material__0__poisson=0.5
        )
        assert block.evaluate("pressure", [[3, 0.3]]) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_a_body_too_slender_for_double_precision_warns(method):
    boundary = [CLAMP, {"on": "right", "force": [0, 1]}]
    run = summary(SQUARE, mesh=strip(1000, [300, 2], cell="quadrilateral"), boundary=boundary, solver__method=method)
    assert warned(run, "round-off may leave")


def test_multigrid_converges_in_a_long_channel():
    case = {
        "mesh": strip(40, [40, 1], refine=2),
        "model": {"type": "stokes"},
        "material": {"viscosity": 1},
        "boundary": [{"on": "left", "velocity": ["y * (1 - y)", 0]}, {"on": ["top", "bottom"], "velocity": [0, 0]}],
    }
    direct, iterated = (
        solve(case, solver={"method": name, "max_iterations": 120}).evaluate("pressure", [[1, 0.5]])
        for name in ("direct", "multigrid")
    )
    assert iterated == pytest.approx(direct, rel=1e-5)
