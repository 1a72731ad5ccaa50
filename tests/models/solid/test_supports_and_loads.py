"""Each case has a solution in closed form that the elements hold exactly."""

import numpy as np
import pytest
from pytest import approx

import parfem
from tests.cases import CUBE, SQUARE, changed, summary

ELEMENTS = ["kouhia-stenberg", "p1", "taylor-hood"]
ALONG, ACROSS = (1 - 0.3**2) / 2, -0.3 * 1.3 / 2  # strains under unit tension, in plane strain
TURNED = np.array([[0.8, -0.6], [0.6, 0.8]])


@pytest.mark.parametrize("pull", [{"traction": [1, 0]}, {"pressure": -1}, {"force": [1, 0]}, {"ux": ALONG}])
@pytest.mark.parametrize("element", ELEMENTS)
def test_every_way_to_pull(element, pull):
    held = [{"on": "left", "ux": 0}, {"where": "near(y, 0)", "uy": 0, "name": "floor"}]
    result = parfem.solve(changed(SQUARE, model__element=element, boundary=[*held, {"on": "right", **pull}]))
    assert result.evaluate("displacement", [[1, 1]])[0] == approx([ALONG, ACROSS])
    assert result.evaluate("stress", [[0.2, 0.7]])[0] == approx(np.diag([1, 0, 0.3]), abs=1e-8)
    assert result.summary["reactions"]["left"] == approx([-1, 0], abs=1e-8)
    assert result.summary["reactions"]["floor"] == approx([0, 0], abs=1e-8)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
@pytest.mark.parametrize("element", ELEMENTS)
def test_symmetry_planes_in_any_direction(element, method):
    boundary = [{"on": ["left", "bottom"], "support": "symmetry"}, {"on": "right", "pressure": -1}]
    turned = {"mesh__map": ["0.8*x - 0.6*y", "0.6*x + 0.8*y"], "mesh__refine": 1}
    result = parfem.solve(changed(SQUARE, model__element=element, boundary=boundary, solver__method=method, **turned))
    assert result.evaluate("displacement", [TURNED @ [1, 1]])[0] == approx(TURNED @ [ALONG, ACROSS], rel=1e-6)
    assert result.summary["reactions"]["left"] == approx(TURNED @ [-1, 0], rel=1e-6)
    assert result.summary["reactions"]["bottom"] == approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("element", ELEMENTS)
def test_point_supports_carry_the_statically_determinate_reactions(element):
    boundary = [
        {"at": [0, 0], "displacement": [0, 0], "name": "pin"},
        {"at": [1, 0], "uy": 0, "name": "roller"},
        {"on": "top", "traction": [1, 0]},
    ]
    result = parfem.solve(changed(SQUARE, model__element=element, boundary=boundary, model__conforming="x"))
    assert result.summary["reactions"]["pin"] == approx([-1, -1])
    assert result.summary["reactions"]["roller"] == approx([0, 1], abs=1e-9)


def test_weight_rests_on_the_support():
    materials = [{**CUBE["material"], "density": 2}, {"mu": 1, "lambda": 5, "density": 4, "where": "z > 0.5"}]
    run = summary(CUBE, material=materials, load={"gravity": [0, 0, -10], "body": ["2 * x", 0, 0]})
    assert run["reactions"]["left"] == approx([-1, 0, 30.01], abs=1e-8)


def test_a_graded_material():
    """With E = 1 + x and nu = 0, unit tension stretches the square by ln 2."""
    boundary = [{"on": "left", "support": "clamped"}, {"on": "right", "traction": [1, 0]}]
    graded = {"material": {"young": "1 + x", "poisson": 0}, "model__element": "taylor-hood", "mesh__refine": 2}
    assert summary(SQUARE, boundary=boundary, **graded)["compliance"] == approx(np.log(2), rel=1e-6)


def test_the_later_of_two_conflicting_supports_holds():
    boundary = [{"on": "left", "support": "clamped"}, {"on": "top", "displacement": [1, 0]}]
    result = parfem.solve(changed(SQUARE, model__element="p1", boundary=boundary))
    assert result.evaluate("displacement", [[0, 1]])[0] == approx([1, 0])
    assert "conflict" in result.summary["warnings"][0]


def test_free_takes_facets_from_earlier_supports():
    load = {"on": "right", "traction": [1, 2]}
    freed = [{"on": "boundary", "support": "clamped"}, {"on": ["right", "top", "bottom"], "support": "free"}, load]
    plain = [{"on": "left", "support": "clamped"}, load]
    assert summary(SQUARE, boundary=freed)["compliance"] == approx(summary(SQUARE, boundary=plain)["compliance"])


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"boundary": {"on": "left", "traction": [1, 0, 0]}}, "2 component"),
        ({"boundary": {"on": "left", "uz": 0}}, "uz"),
        ({"boundary": {"on": "left", "velocity": [0, 0]}}, "Use displacement"),
        ({"boundary": {"at": [0, 0], "pressure": 1}}, "use force"),
        ({"boundary": {"on": "left", "displacement": "exact"}}, r"\[exact\]"),
        ({"boundary": {"on": "left", "support": "simple"}}, "plates"),
        ({"load": {"gravity": [0, -1]}}, "density"),
        ({"material": {"young": 1, "poisson": 0.6}}, "at most 0.5"),
        ({"material": {"young": "x - 0.5", "poisson": 0.3}}, "greater than 0"),
        ({"material": {"young": 1, "mu": 1}}, "young and poisson"),
        ({"material": {"young": 1, "poisson": 0.3, "where": "x < 0.5"}}, "no material covers"),
        ({"material__poisson": 0.5, "model__element": "p2"}, "0.5"),
        ({"model__element": "q2"}, "quadrilateral"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(parfem.InputError, match=words):
        summary(SQUARE, **changes)
