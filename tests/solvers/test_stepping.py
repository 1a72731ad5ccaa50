"""Newton's method and its load steps."""

import re

import numpy as np
import pytest
from pytest import approx

import parfem
from parfem.models.hyperelastic.equilibrium import Equilibrium
from parfem.parallel.runtime import PETSc

PLANE = {"type": "hyperelasticity", "plane": "strain"}
EULER = np.pi**2 * 1000 / 12 / 40**2
counts_pivots = pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")


def column(force, refine=0, **tables):
    return {
        "mesh": {"shape": "rectangle", "corners": [[0, 0], [20, 1]], "divisions": [20, 1], "refine": refine},
        "model": PLANE,
        "material": {"young": 1000, "poisson": 0, "law": "saint-venant-kirchhoff"},
        "boundary": [{"on": "left", "displacement": [0, 0]}, {"on": "right", "force": force}],
        "probe": {"name": "tip", "at": [20, 0.5]},
        **tables,
    }


def square(*boundary, poisson=0.5):
    return {
        "mesh": {"shape": "rectangle", "corners": [[0, 0], [1, 1]], "divisions": [2, 2]},
        "model": PLANE,
        "material": {"young": 3, "poisson": poisson},
        "boundary": list(boundary),
        "probe": {"name": "far", "at": [1, 1]},
    }


def test_the_elastica_is_stepped_on_the_coarsest_mesh_only():
    # A cantilever under P L^2 / E I = 5 ends 0.38763 L back and 0.71379 L down, by elliptic integrals.
    coarse, fine = (parfem.solve(column([0, -5 * 1000 / 12 / 400], refine)).summary for refine in (0, 1))
    assert fine["probes"]["tip"]["displacement"] == approx([-20 * 0.38763, -20 * 0.71379], rel=5e-3)
    assert fine["solver"]["load_steps"] == coarse["solver"]["load_steps"]
    assert fine["solver"]["newton_iterations"] <= coarse["solver"]["newton_iterations"] + 5


def test_multigrid_agrees_with_a_direct_solve_on_rubber():
    case = square({"on": "bottom", "displacement": [0, 0]}, {"on": "top", "displacement": [0.3, 0.2]})
    case["mesh"]["refine"] = 3
    direct, iterative = (parfem.solve({**case, "solver": {"method": method}}) for method in ("direct", "multigrid"))
    assert iterative.summary["reactions"]["top"] == approx(direct.summary["reactions"]["top"], rel=1e-6)
    assert iterative.summary["solver"]["iterations"] < 150


def test_no_state_with_inverted_cells_is_ever_tried(monkeypatch):
    forces, least = Equilibrium.forces, []

    def spy(problem, state):
        least.append(problem.volume_ratios(0 * state.primary, state.primary, np.ones(1))[0])
        return forces(problem, state)

    monkeypatch.setattr(Equilibrium, "forces", spy)
    case = square({"on": "left", "ux": 0}, {"on": "bottom", "uy": 0}, {"on": "right", "ux": -2}, poisson=0.2)
    case["mesh"]["divisions"], case["model"] = [1, 1], {**PLANE, "element": "p1"}
    with pytest.raises(parfem.SolverError, match="invert") as error:
        parfem.solve(case)
    assert 49.5 < float(re.search(r"Only ([\d.]+)%", str(error.value))[1]) <= 50
    assert 0 < min(least) < 0.05


@counts_pivots
def test_a_straight_column_is_called_unstable_from_eulers_load():
    (warning,) = parfem.solve(column([-2 * EULER, 0])).summary["warnings"]
    assert float(re.search(r"unstable from about ([\d.]+)%", warning)[1]) == approx(50, abs=1.5)
    assert not parfem.solve(column([-0.95 * EULER, 0])).summary["warnings"]


@counts_pivots
def test_a_flawed_column_buckles_instead_of_jumping_to_the_straight_branch():
    # The elastica whose tip has turned by 60 degrees: 1.152 times Euler's load, and 0.593 L sideways.
    summary = parfem.solve(column([-1.152 * EULER, 0.002 * EULER])).summary
    assert summary["probes"]["tip"]["displacement"][1] == approx(20 * 0.593, rel=0.02) and not summary["warnings"]


def test_a_free_body_with_balanced_loads():
    summary = parfem.solve(square({"on": "left", "force": [-1.875, 0]}, {"on": "right", "force": [1.875, 0]})).summary
    assert summary["probes"]["far"]["displacement"] == approx([0.5, -0.25]) and "rigidly" in summary["warnings"][0]


def test_hydrostatic_pressure_on_an_incompressible_body():
    probe = parfem.solve(square({"on": "boundary", "pressure": 2})).summary["probes"]["far"]
    assert probe["displacement"] == approx([0, 0], abs=1e-9) and probe["pressure"] == approx(2)


HINGE = {"shape": "grid", "x": [0, 1, 2], "y": [0, 1, 2], "remove": "(x < 1) == (y > 1)"}


@pytest.mark.parametrize(
    "case, words",
    [
        (square({"on": "left", "traction": [1, 0]}), "do not balance"),
        (square({"on": "boundary", "displacement": ["1e-5 * x", 0]}), "change the volume"),
        (column([0, 0.001], mesh=HINGE, probe={"name": "hinge", "at": [1, 1]}), "singular"),
        (column([0, 1], 1, solver={"method": "multigrid", "max_iterations": 1}), "multigrid does not converge"),
    ],
)
def test_no_solution(case, words):
    with pytest.raises(parfem.SolverError, match=words):
        parfem.solve(case)
