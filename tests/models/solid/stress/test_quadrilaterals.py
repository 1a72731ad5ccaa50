import pytest
from pytest import approx

from tests.cases import COARSE_COOK
from tests.models.solid.stress.cases import SMOOTH, solved, stress_order

METHODS = ("pian-sumihara", "hu-washizu")
every_method = pytest.mark.parametrize("element", METHODS)


def _deflection(element, young):
    changes = {"model.plane": "stress", "boundary.1.force": [0, 1]}
    summary = solved(COARSE_COOK, element, changes, material={"young": young, "poisson": 1 / 3})
    return summary["probes"]["C"]["displacement"][1]


def test_limit_principle():
    two, three = (_deflection(element, 1) for element in METHODS)
    assert three == approx(two, rel=1e-10) and two == approx(23.02, abs=0.005)


def test_the_principle_needs_the_strains_to_contain_those_of_the_stresses():
    two, three = (_deflection(element, "exp(x / 24)") for element in METHODS)
    assert 1e-4 < two / three - 1 < 0.05


@every_method
@pytest.mark.parametrize("poisson", [-0.5, 0.5])
def test_order(element, poisson):
    order, fine = stress_order(SMOOTH, element, {"material.0.poisson": poisson})
    assert order > 0.9 and fine["errors"]["stress"]["relative_l2"] < 0.15


@every_method
@pytest.mark.parametrize("formulation", ["mixed", "penalty"])
def test_pure_bending_is_exact_on_rectangles(element, formulation):
    mesh = {"shape": "rectangle", "corners": [[0, -1], [10, 1]], "divisions": [3, 1]}
    exact = {"displacement": ["x * y", "-(x^2 + 3 / 7 * y^2) / 2"]}
    boundaries = [{"on": "left", "displacement": "exact"}, {"on": "right", "traction": "exact"}]
    errors = solved(SMOOTH, element, {"model.formulation": formulation}, mesh=mesh, exact=exact, boundary=boundaries)[
        "errors"
    ]
    assert errors["stress"]["relative_l2"] < 1e-10 and errors["pressure"]["relative_l2"] < 1e-10


@every_method
def test_patch(element):
    assert solved(SMOOTH, element, exact={"displacement": ["x + 2 * y", "3 * y"]})["errors"]["stress"]["l2"] < 1e-11
