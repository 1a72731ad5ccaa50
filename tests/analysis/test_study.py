import csv
import json
from math import cos

import pytest
from pytest import approx

import parfem
from tests.mesh.samples import RING

SQUARE = {"shape": "rectangle", "corners": [[0, 0], [1, 1]], "divisions": 2}
SMOOTH = {
    "mesh": SQUARE,
    "model": {"type": "elasticity", "plane": "strain", "element": "p1"},
    "material": {"young": 1, "poisson": 0.3},
    "exact": {"displacement": ["sin(x) * y", "x^3 + y"]},
    "load": {"body": "exact"},
    "boundary": {"on": "boundary", "displacement": "exact"},
    "probe": {"name": "middle", "at": [0.5, 0.5]},
}
BLOCK = {
    "mesh": SQUARE,
    "model": SMOOTH["model"],
    "material": SMOOTH["material"],
    "boundary": [{"on": "left", "displacement": [0, 0]}, {"on": "right", "traction": [0, 1]}],
    "probe": [{"name": "corner", "at": [0, 1]}, {"name": "tip", "at": [1, 0.5]}],
}
# Lamé's thick cylinder, whose bore widens by (1 + ν)(5 - 2ν) / 3.
CYLINDER = {
    "parameters": {"nu": 0.499, "radial": "(1 + nu) / 3 * (1 - 2*nu + 4 / (x^2 + y^2))"},
    "mesh": {**RING, "divisions": [2, 4]},
    "model": {"type": "elasticity", "plane": "strain"},
    "material": {"young": 1, "poisson": "nu"},
    "boundary": [{"on": "bottom", "uy": 0}, {"on": "top", "ux": 0}, {"on": "left", "pressure": 1}],
    "exact": {"displacement": ["x * radial", "y * radial"]},
    "probe": {"name": "bore", "at": [1, 0]},
}


def test_every_combination_has_its_rates_limits_and_files(shared_path):
    study = parfem.study(SMOOTH, 4, {"model.element": ["p1", "p2"]}, output=shared_path)
    assert study == json.loads((shared_path / "study.json").read_text())
    for run, order in zip(study["runs"], (1, 2), strict=True):
        assert run["settings"] == {"model.element": f"p{order}"}
        assert [level["h"] for level in run["levels"]] == approx([1 / 2, 1 / 4, 1 / 8, 1 / 16])
        assert run["rates"]["errors.displacement.h1"][-1] == approx(order, abs=0.05)
        limit = run["limits"]["probes.middle.displacement.1"]
        assert abs(limit["value"] - 0.625) <= limit["uncertainty"] < 1e-3
        finest = json.loads((shared_path / f"element-p{order}/summary.json").read_text())
        assert finest["mesh"] == run["levels"][-1]["mesh"]
    with open(shared_path / "study.csv", newline="") as file:
        assert [row["mesh.cells"] for row in csv.DictReader(file)] == ["8", "32", "128", "512"] * 2
    assert (shared_path / "convergence.png").read_bytes()[:4] == b"\x89PNG"


def test_a_singular_stress_has_no_limit_and_a_held_point_is_settled():
    (run,) = parfem.study(BLOCK, 5)["runs"]
    assert run["limits"]["probes.corner.stress.xx"] is None
    assert run["verdicts"]["probes.corner.stress.xx"] == "diverges"
    assert run["verdicts"]["probes.corner.displacement.0"] == "settled"
    limit, finest = run["limits"]["compliance"], run["levels"][-1]["compliance"]
    assert finest < limit["value"] <= finest + limit["uncertainty"]


@pytest.mark.parametrize(
    "element, cell, order",
    [("kouhia-stenberg", "triangle", 1), ("taylor-hood", "triangle", 2), ("q2-p1", "quadrilateral", 2)],
)
def test_a_curved_part_keeps_the_order_and_the_multigrid_counts(element, cell, order):
    changes = {"model.element": element, "mesh.cell": cell, "solver.method": "multigrid"}
    (run,) = parfem.study(parfem.load_case(CYLINDER, changes), 4)["runs"]
    assert run["rates"]["errors.displacement.h1"][-1] == approx(order, abs=0.1)
    limit = run["limits"]["probes.bore.displacement.0"]
    assert abs(limit["value"] - 1.499 * 4.002 / 3) <= min(limit["uncertainty"], 0.03 ** (order + 1) * 5)
    counts = [level["solver"]["iterations"] for level in run["levels"]]
    assert counts[-1] <= min(counts[-2] + 3, 30)


def test_a_probe_on_a_curve_lies_inside_even_for_an_element_with_straight_sides():
    case = {**CYLINDER, "probe": {"name": "rim", "at": ["2 * cos(0.2)", "2 * sin(0.2)"]}}
    (run,) = parfem.study(parfem.load_case(case, {"parameters.nu": 0.3, "model.element": "p1"}), 4)["runs"]
    assert run["levels"][-1]["probes"]["rim"]["displacement"][0] == approx(1.3 / 3 * 1.4 * 2 * cos(0.2), rel=0.01)


def test_failing_combinations_lose_nothing(shared_path, no_picture):
    with pytest.warns(RuntimeWarning, match="3 of 4 combinations failed"):
        vary = {"model.element": ["p9", "p1"], "model.plane": ["flat", "stress"]}
        runs = parfem.study(BLOCK, 2, vary, output=shared_path)["runs"]
    assert [(len(run["levels"]), "error" in run) for run in runs] == [(0, True)] * 3 + [(2, False)]
    saved = (shared_path / "study.json").read_bytes()
    with pytest.raises(parfem.SolverError):
        parfem.study({**BLOCK, "boundary": BLOCK["boundary"][1:]}, 2, output=shared_path)
    assert (shared_path / "study.json").read_bytes() == saved


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("parfem.output.convergence.draw_study", lambda *_: b"")


def test_resuming_adds_levels_and_values_and_repeats_nothing(shared_path, no_picture):
    def runs(levels, elements, **changes):
        vary = {"model.element": elements}
        return parfem.study({**BLOCK, **changes}, levels, vary, output=shared_path, resume=True)["runs"]

    (first,) = runs(2, ["p1"])
    added, resumed = runs(3, ["p2", "p1"], title="A title changes no number")
    assert resumed["levels"][:2] == first["levels"] and len(added["levels"]) == 3
    (straight,) = parfem.study(BLOCK, 3)["runs"]
    assert resumed["levels"][2]["compliance"] == approx(straight["levels"][2]["compliance"], rel=1e-10)
    assert runs(1, ["p2", "p1"]) == [added, resumed]
    with pytest.raises(parfem.InputError, match="has levels for element = p2"):
        runs(4, ["p1"])
    with pytest.raises(parfem.InputError, match="material.0.young has changed from 1 to 2"):
        runs(4, ["p1", "p2"], material={"young": 2, "poisson": 0.3})


def test_starting_afresh_keeps_a_copy_of_the_earlier_study(shared_path, no_picture):
    earlier = parfem.study(BLOCK, 1, output=shared_path)
    parfem.study(SMOOTH, 2, output=shared_path)
    assert json.loads((shared_path / "study.previous.json").read_text()) == earlier


def test_resuming_refuses_a_mesh_whose_data_changed_in_another_file(comm, shared_path, no_picture):
    def write(name, text):
        comm.Barrier()
        if comm.rank == 0:
            (shared_path / name).write_text(text)
        comm.Barrier()

    write("part.inp", "*Node\n*Include, input=nodes.inp\n*Element, type=CPE3\n1, 1, 2, 3\n2, 1, 3, 4\n")
    write("nodes.inp", "1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n")
    case = {**SMOOTH, "mesh": {"file": shared_path / "part.inp"}}
    for levels in (1, 2):
        parfem.study(case, levels, output=shared_path, resume=True)
    write("nodes.inp", "1, 0, 0\n2, 1, 0\n3, 1, 1.01\n4, 0, 1\n")
    with pytest.raises(parfem.InputError, match="the mesh file has changed"):
        parfem.study(case, 3, output=shared_path, resume=True)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format": 2}', '{"format": 1, "runs": [{"settings": {}, "levels": [{}]}]}']
)
def test_resuming_refuses_a_file_that_it_did_not_write(comm, shared_path, text):
    if comm.rank == 0:
        (shared_path / "study.json").write_text(text)
    with pytest.raises(parfem.InputError, match="Cannot resume"):
        parfem.study(BLOCK, 2, output=shared_path, resume=True)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"levels": 0}, "whole number from 1"),
        ({"levels": 2.5}, "whole number from 1"),
        ({"levels": 24}, "number of levels.* gives"),
        ({"vary": {"model.element": "p1"}}, "give a list"),
        ({"vary": {"model.element": ["p1", "p1"]}}, "p1 twice"),
        ({"vary": {"model.elment": ["p1", "p2"]}}, 'Did you mean "element"'),
        ({"vary": {"material.young": range(1, 41), "mesh.divisions": range(1, 41)}}, "1,600 combinations"),
        ({"resume": True}, "needs output"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(parfem.InputError, match=message):
        parfem.study(BLOCK, **arguments)
