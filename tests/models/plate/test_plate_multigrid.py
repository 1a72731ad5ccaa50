"""Multigrid finds the direct solve's answer in few iterations, with any supports, thick and thin."""

import pytest
from pytest import approx

from parfem.solvers import plates
from parfem.solvers.iterative import Iteration
from parfem.solvers.system import System
from tests.cases import summary
from tests.models.plate.plate_cases import SQUARE, disc, plate, sine_solution
from tests.solvers.test_solvers import petsc_options

TURNED = {**SQUARE, "map": ["0.8*x - 0.6*y", "0.6*x + 0.8*y"]}
MIXED = [
    {"on": "left", "support": "clamped"},
    {"on": "bottom", "support": "simple"},
    {"on": "top", "support": "symmetry"},
]
TWISTED = [{"at": [x, y], "force": (-1) ** (x + y)} for x in (0, 1) for y in (0, 1)]
CASES = {
    "turned": {"mesh": TURNED, "boundary": MIXED},
    "soft": {"support": "soft"},
    "disc": {"mesh": disc(divisions=3), "support": "simple"},
    "free": {"boundary": TWISTED, "load": {}},
    "ground": {"boundary": {"at": [1, 1], "force": 1}, "model": {"foundation": 100}},
    "settled": {"boundary": [{"on": "left", "support": "clamped"}, {"on": "right", "displacement": "y"}]},
    "stretched": {"mesh": {**SQUARE, "map": ["x^4", "y"]}, "boundary": MIXED},
    "jump": {"material": [{"young": 1e3, "poisson": 0.3}, {"young": 1e8, "poisson": 0.3, "where": "x > 0.5"}]},
}


def iterated(case):
    return summary({**case, "solver": {"method": "multigrid"}})


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("element", ["mitc7", "dkt"])
def test_it_equals_the_direct_solve(element, name):
    case = plate(element, 1e-3, refine=2, **CASES[name], probe={"name": "corner", "at": [0, 0]})
    found = iterated(case)
    direct = summary({**case, "solver": {"method": "direct"}})
    assert found["solver"]["method"] == "multigrid" and found["solver"]["iterations"] <= 40
    assert found["compliance"] == approx(direct["compliance"], rel=1e-5)
    assert found["reactions"] == approx(direct["reactions"], rel=1e-4, abs=1e-6)


@pytest.mark.serial  # aggregates end at a rank's border, which levels of a few dozen nodes for each rank feel
@pytest.mark.parametrize("element, thickness", [("mitc7", 0.2), ("mitc7", 1e-3), ("dkt", 0.01)])
def test_iterations_do_not_grow_with_the_mesh_or_the_levels(monkeypatch, element, thickness):
    monkeypatch.setattr(plates, "_COARSEST", 300)
    coarse, fine = (iterated(plate(element, thickness, refine=n, boundary=MIXED))["solver"] for n in (2, 4))
    assert fine["iterations"] <= min(40, 1.3 * coarse["iterations"] + 4)


@pytest.mark.serial
def test_condensed_bubbles_carry_distributed_moments():
    """The Helmholtz form keeps the bubbles among its unknowns."""
    exact = {**sine_solution("mitc7", 0.3), "rotation": ["x * (1 - x) * sin(pi*y)", "sin(pi*x) * y * (1 - y)"]}
    tables = {"exact": exact, "load": {"transverse": "exact"}, "refine": 1}
    condensed = summary(plate("mitc7", 0.3, **tables))
    kept = summary(plate("mitc7", 0.3, **tables, model={"formulation": "helmholtz"}))
    assert condensed["compliance"] == approx(kept["compliance"], rel=1e-8)
    assert condensed["errors"]["rotation"]["h1"] == approx(kept["errors"]["rotation"]["h1"], rel=1e-6)


def test_a_chosen_tolerance_holds_again_after_iterative_refinement(monkeypatch):
    case = plate("mitc7", 0.01, refine=2)
    round_off = iter([1.0])  # only the first solve is refined
    monkeypatch.setattr(System, "round_off", lambda *arguments: next(round_off, 0.0))
    residuals = []
    solve = Iteration.solve

    def twice(self, load, solution, goal):
        for _ in range(2):
            solution.zeroEntries()
            report = solve(self, load, solution, goal)
            residuals.append(report["residual"])
        return report

    monkeypatch.setattr(Iteration, "solve", twice)
    with petsc_options(ksp_rtol=1e-10):
        iterated(case)
    assert residuals[1] < 1e-6
