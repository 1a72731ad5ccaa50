"""The discrete equations, and solutions against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import parfem
from parfem.analysis.check import check
from parfem.analysis.run import Run
from parfem.analysis.verify import finite_strain_cylinder as cylinder
from parfem.analysis.verify import finite_strain_stretch as stretch
from parfem.fem.nonlinear import State
from parfem.parallel.collective import largest
from tests.mesh.samples import RING

PLANE = {"type": "hyperelasticity", "plane": "strain"}
SQUARE = {"shape": "rectangle", "corners": [[0, 0], [1, 1]], "divisions": [3, 3]}
RUBBER = {"young": 3, "poisson": 0.5}
CLAMPED = {"on": "left", "displacement": [0, 0]}


def square(boundary, material=RUBBER, **tables):
    probe = {"name": "far", "at": [1, 1]}
    return {"mesh": SQUARE, "model": PLANE, "material": material, "boundary": boundary, "probe": probe, **tables}


@pytest.mark.parametrize(
    "cell, element",
    [("triangle", "taylor-hood"), ("quadrilateral", "q2"), ("tetrahedron", "taylor-hood"), ("hexahedron", "q1")],
)
def test_tangent_is_the_derivative_of_the_forces(comm, cell, element):
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    mesh = {"shape": "rectangle" if dim == 2 else "box", "corners": [[0] * dim, [1] * dim], "cell": cell}
    case = {
        "mesh": {**mesh, "divisions": [4, 2, 1][:dim], "map": ["x + x * y / 5", "y", "z + y * z / 4"][:dim]},
        "model": {**(PLANE if dim == 2 else {"type": "hyperelasticity"}), "element": element},
        "material": [
            {"young": "2 + y", "poisson": 0.495},
            {"young": 3, "poisson": 0.3, "where": "x > 0.3"},
            {"young": 5, "poisson": 0.2, "law": "neo-hookean", "where": "x > 0.55"},
            {"young": 1, "poisson": -0.2, "law": "saint-venant-kirchhoff", "where": "x > 0.8"},
        ],
        "boundary": [{"on": ["top", "right"], "pressure": "1 + x"}],
    }
    run = Run(parfem.load_case(case), comm)
    problem, random = run.model.equilibrium(run.model_mesh()), np.random.default_rng(comm.rank)
    space, pressures = problem.space, problem.pressures

    def noise(space, size):
        return space.layout.update_ghosts(size * random.uniform(-1, 1, space.layout.size))

    def residual(step):
        pressure = state.multiplier + step * dp if pressures else None
        forces = problem.forces(replace(state, primary=state.primary + step * du, multiplier=pressure))
        return [forces.inner - forces.applied, forces.constraint]

    state, du = State(0.7, noise(space, 0.008), pressures and noise(pressures, 1)), noise(space, 1)
    dp, tangent = pressures and noise(pressures, 1), problem.tangent(state)
    expected = [tangent.stiffness.form.apply(du)]
    if pressures:
        expected[0] += tangent.multiplier.coupling.apply(dp, transposed=True)
        expected.append(tangent.multiplier.coupling.apply(du) - tangent.multiplier.penalty.apply(dp))
    for plus, minus, slope in zip(residual(1e-6), residual(-1e-6), expected, strict=False):
        error = abs((plus - minus) / 2e-6 - slope) / (1 + abs(slope))
        assert largest(comm, error.max(initial=0.0)) < 1e-5


@pytest.mark.parametrize(
    "law, poisson", [("saint-venant-kirchhoff", 0.3), ("neo-hookean", 0.3), ("neo-hookean-log", 0.5)]
)
def test_every_field_in_uniaxial_stress(law, poisson):
    summary = parfem.solve(stretch.case(law, poisson, 1.5)).summary
    (lateral, force), at = stretch.closed_form(law, poisson, 1.5), summary["probes"]["corner"]
    assert at["displacement"] == approx([0.5, lateral - 1, lateral - 1])
    assert summary["reactions"]["right"] == approx([force, 0, 0], abs=1e-6)
    assert at["det_f"] == approx(1.5 * lateral**2) and at["von_mises"] == approx(force / lateral**2)
    assert [at[name]["xx"] for name in ("first_piola_kirchhoff", "second_piola_kirchhoff", "green_strain")] == approx(
        [force, force / 1.5, 0.625]
    )


def test_simple_shear_of_a_closed_incompressible_body():
    result = parfem.solve(square([{"on": "boundary", "displacement": ["2 * y", 0]}]))
    F = np.array([[1.0, 2, 0], [0, 1, 0], [0, 0, 1]])
    cauchy = F @ F.T - np.eye(3)
    assert result.evaluate("stress", [[0.3, 0.4]])[0] == approx(cauchy, abs=1e-7)
    assert result.evaluate("first_piola_kirchhoff", [[0.3, 0.4]])[0] == approx(cauchy @ np.linalg.inv(F).T, abs=1e-7)


def test_confined_rubber_does_not_lock():
    def solved(poisson):
        case = square([{"on": "boundary", "displacement": [0, 0]}], {"young": 3, "poisson": poisson})
        return parfem.solve({**case, "load": {"body": ["20 * y", 0]}})

    nearly, fully = solved(0.4999999), solved(0.5)
    assert nearly.summary["compliance"] == approx(fully.summary["compliance"], rel=1e-4)
    assert abs(nearly.evaluate("pressure", [[0.5, 0.5]])[0]) < 3


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_pressure_follows_an_inflated_cylinder(method):
    summary = parfem.solve({**cylinder.case(2.0, 2), "solver": {"method": method}}).summary
    assert summary["probes"]["inside"]["displacement"][0] == approx(1, rel=3e-4)
    assert summary["solver"]["method"] == method and not summary["warnings"]


def test_pressure_is_for_each_deformed_area_and_traction_for_each_undeformed():
    case = stretch.case("neo-hookean-log", 0.5, 1)
    for load, name in [({"pressure": 4}, "stress"), ({"traction": [-4, 0, 0]}, "first_piola_kirchhoff")]:
        case["boundary"][1] = {"on": "right", **load}
        assert parfem.solve(case).summary["probes"]["corner"][name]["xx"] == approx(-4)


def test_tiny_loads_give_linear_elasticity_in_any_units():
    case = square([CLAMPED, {"on": "right", "traction": [0, 1]}], {"young": 2e11, "poisson": 0.3})
    linear = parfem.solve({**case, "model": {**PLANE, "type": "elasticity", "element": "taylor-hood"}}).summary
    probe = parfem.solve(case).summary["probes"]["far"]
    for name, value in linear["probes"]["far"].items():
        assert probe[name] == approx(value, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "law, poisson, exact", [("neo-hookean", 0.3, {}), ("neo-hookean-log", 0.5, {"pressure": "-x * y"})]
)
def test_study_finds_the_orders_of_an_exact_solution(law, poisson, exact):
    case = square(
        [{"on": ["left", "bottom"], "displacement": "exact"}, {"on": ["right", "top"], "traction": "exact"}],
        {"law": law, "young": 3, "poisson": poisson},
        exact={"displacement": ["sin(2 * y) / 3", "(x + sin(2 * y) / 3)^2 / 5"], **exact},  # two shears
        load={"body": "exact"},
    )
    rates = parfem.study(case, levels=3)["runs"][0]["rates"]
    assert rates["errors.displacement.h1"][-1] == approx(2, abs=0.15)
    assert rates["errors.displacement.l2"][-1] > 2.85 and rates["errors.stress.l2"][-1] > 1.85


@pytest.mark.parametrize(
    "material, model, words",
    [
        ({**RUBBER, "law": "neo-hooke"}, {}, 'Did you mean "neo-hookean"'),
        ({**RUBBER, "law": "neo-hookean"}, {}, "cannot take poisson = 0.5"),
        (RUBBER, {"element": "p2"}, "has no pressure"),
        (RUBBER, {"plane": "stress"}, 'plane = "strain"'),
        (RUBBER, {"steps": 10**5}, "at most 9999"),
        ({"mu": 1, "lambda": 1, "law": "neo-hookean"}, {"element": "taylor-hood"}, "mixed form"),
    ],
)
def test_bad_input(material, model, words):
    with pytest.raises(parfem.InputError, match=words):
        parfem.solve(square([CLAMPED], material, model={**PLANE, **model}))


def test_locking_is_warned_of():
    summary = parfem.solve(square([CLAMPED], {"young": 1, "poisson": 0.499, "law": "neo-hookean"})).summary
    assert summary["case"]["model"]["element"] == "p2" and "locks" in summary["warnings"][0]


@pytest.mark.parametrize("is_declared", [True, False])
def test_a_curved_slip_wall_is_warned_of_unless_it_is_declared(comm, is_declared):
    mesh = {**RING, "divisions": [1, 2 if is_declared else 6]}
    if not is_declared:
        del mesh["curve"]
    case = square({"on": ["left", "top", "bottom"], "support": "symmetry"}, mesh=mesh)
    warnings = check(parfem.load_case(case), comm)["warnings"]
    assert ['"left" is curved' in warning for warning in warnings] == [True] * (not is_declared)
    turned = {**SQUARE, "map": ["0.8 * x - 0.6 * y", "0.6 * x + 0.8 * y"]}
    case = square({"on": "boundary", "support": "symmetry"}, mesh=turned, probe={"name": "middle", "at": [0.1, 0.7]})
    assert not check(parfem.load_case(case), comm)["warnings"]


def test_the_summary_names_the_default_law():
    assert parfem.solve(square([CLAMPED])).summary["case"]["material"][0]["law"] == "neo-hookean-log"
