"""Foundations, springs, the moments of reactions, the stored energy and the balance, against closed forms."""

import numpy as np
import pytest
from pytest import approx

from parfem.fem.norms import integral
from tests.cases import summary
from tests.models.plate.plate_cases import SQUARE, beam, plate, solved


@pytest.mark.parametrize("element, tolerance", [("mitc7", 1e-3), ("dkt", 0.01), ("arnold-falk", 0.02)])
def test_a_plate_on_a_foundation(element, tolerance):
    case = plate(element, 1e-3, "simple", 2, model={"foundation": 400}, load={"transverse": "sin(pi*x) * sin(pi*y)"})
    found = summary(case)
    amplitude = 1 / (4 * np.pi**4 + 400)
    assert found["probes"]["middle"]["deflection"] == approx(amplitude, rel=tolerance)
    assert found["reactions"]["foundation"] == approx(-400 * amplitude * 4 / np.pi**2, rel=tolerance)
    assert sum(found["reactions"].values()) == approx(-4 / np.pi**2)


@pytest.mark.parametrize("element", ["mitc7", "dkt"])
def test_a_foundation_alone_holds_a_plate(element):
    tables = {"support": "free", "model": {"foundation": "50 * (1 + y)"}, "load": {"transverse": "x * (1 + y)"}}
    found = summary(plate(element, 0.1, refine=0, **tables))
    assert found["probes"]["middle"]["deflection"] == approx(0.01)
    assert found["probes"]["middle"]["rotation"] == approx([0.02, 0], abs=1e-9)
    assert not [warning for warning in found["warnings"] if "rigidly" in warning]


@pytest.mark.parametrize("element, cells", [("hermite", 100), ("p1-sri", 5000)])
def test_a_force_on_the_end_of_a_long_rail(element, cells):
    """With beta^4 = k / 4 EI, the end sinks by 2 P beta / k."""
    beta = 20
    found = summary(beam(element, 1e-5, cells, boundary={"on": "right", "force": 1}, model={"foundation": 4 * beta**4}))
    assert found["probes"]["tip"]["deflection"] == approx(1 / (2 * beta**3), rel=1e-4)
    assert found["reactions"] == approx({"foundation": -1})


def test_an_exact_load_allows_for_the_foundation():
    exact = {"deflection": "x^2 * (1 - x)"}
    tables = {"boundary": {"on": "boundary", "displacement": "exact"}, "load": {"transverse": "exact"}}
    found = summary(beam("hermite", 0.1, 2, exact=exact, model={"foundation": "100 * x"}, **tables))
    assert found["errors"]["deflection"]["h1"] < 1e-12


def test_a_spring_shares_the_load_of_a_cantilever():
    boundary = [{"on": "left", "support": "clamped"}, {"on": "right", "spring": 6, "force": 1}]
    found = summary(beam("hermite", 0.1, boundary=boundary))
    assert found["reactions"] == approx({"left": -1 / 3, "right": -2 / 3})
    # The beam has the stiffness 3, and the tip moves by 1 / 9.
    assert [found["energy"], found["regions"][0]["energy"]] == approx([9 / 2 / 81, 3 / 2 / 81])


def test_springs_alone_hold_a_strip():
    tables = {"material": {"young": 12e9, "poisson": 0}, "boundary": {"on": ["left", "right"], "spring": 10}}
    found = summary(plate("mitc7", 1e-3, **tables))
    assert found["probes"]["middle"]["deflection"] == approx(1 / 20 + 5 / 384, rel=2e-4)
    assert found["reactions"] == approx({"left": -0.5, "right": -0.5})
    assert found["energy"] == approx((1 / 20 + 1 / 120) / 2, rel=2e-4)


def test_moments_are_about_the_origin():
    mesh = {**SQUARE, "corners": [[10, 20], [12, 21]]}
    case = plate(
        "mitc7",
        0.1,
        refine=0,
        mesh=mesh,
        boundary={"on": "left", "support": "clamped"},
        probe={"name": "p", "at": [11, 20]},
    )
    assert solved(case).tables()["moments"]["left"] == approx([-2 * 20.5, 2 * 11])
    assert solved(beam("p2", 0.1)).tables()["moments"] == approx({"left": -1})


@pytest.mark.parametrize(
    "case",
    [
        *[plate(element, 0.1, refine=0, model={"foundation": 500}) for element in ("mitc7", "arnold-brezzi", "dkt")],
        plate("mitc7", 0.1, refine=0, model={"formulation": "helmholtz"}),
        beam("p1-sri", 0.3),
    ],
)
def test_the_energy_is_half_the_work_and_the_forces_balance(case):
    solution = solved(case)
    assert integral(solution.mesh, 6, solution.stored_energy, 1)[0] == approx(solution.compliance / 2, rel=1e-8)
    assert solution.balance() < 1e-8
