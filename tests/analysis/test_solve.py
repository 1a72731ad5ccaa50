import json

import numpy as np
import pytest
from pytest import approx

import parfem
from parfem.analysis.check import check
from parfem.parallel.runtime import MPI
from tests.cases import COOK, CUBE, changed, summary


def test_any_rank_count_gives_the_same_summary(comm):
    case = changed(COOK, mesh__refine=1)
    alone, together = parfem.solve(case, MPI.COMM_SELF).summary, parfem.solve(case).summary
    assert (alone["ranks"], together["ranks"]) == (1, comm.size)
    for key in ("case", "unknowns", "warnings"):
        assert alone[key] == together[key]
    assert alone["mesh"]["groups"] == together["mesh"]["groups"]
    assert alone["probes"]["tip"]["stress"] == approx(together["probes"]["tip"]["stress"], rel=1e-6)


def test_the_summary_holds_a_case_that_solves_again(shared_path):
    result = parfem.solve(COOK)
    result.write(shared_path / "my results")
    stored = json.loads((shared_path / "my results/summary.json").read_text())
    again = summary(stored["case"])
    assert stored["format"] == 1 and again["compliance"] == approx(stored["compliance"]) and not again["warnings"]


def test_a_script_sees_each_warning_once(comm, caplog):
    warnings = summary(COOK, model__element="p1")["warnings"]
    assert "locks" in warnings[0] and caplog.messages == [f"warning: {warnings[0]}"] * (comm.rank == 0)


def test_evaluate_matches_the_probes():
    result = parfem.solve(COOK)
    tip = result.summary["probes"]["tip"]
    assert result.evaluate("displacement", [[48, 60], [0, 0]]) == approx(
        np.array([tip["displacement"], [0, 0]]), abs=0.1
    )
    assert result.evaluate("von-mises", [[48, 60]]) == approx([tip["von_mises"]])
    assert result.evaluate("stress", [[48, 60]])[0, 1, 0] == approx(tip["stress"]["xy"])


@pytest.mark.parametrize(
    "field, points, words",
    [("strss", [[1, 1]], '"stress"'), ("stress", [[48, 0]], "outside"), ("stress", [48, 60], "rows of 2")],
)
def test_evaluate_names_mistakes(field, points, words):
    with pytest.raises(parfem.InputError, match=words):
        parfem.solve(COOK).evaluate(field, points)


@pytest.mark.parametrize(
    "case",
    [
        changed(COOK, mesh__refine=2),
        changed(COOK, mesh__refine=1, mesh__cell="quadrilateral", model__element="taylor-hood"),
        changed(CUBE, mesh__refine=1, model__element="taylor-hood"),
        changed(CUBE, mesh__refine=1, mesh__cell="hexahedron"),
    ],
)
def test_check_counts_the_unknowns_without_refining(comm, case):
    assert check(case, comm)["unknowns"] == parfem.solve(case).summary["unknowns"]


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"mesh__refine": 30}, "refine = 30"),
        ({"mesh__refine": 10**9}, "refine"),
        ({"probe__at": [60, 60]}, '"tip"'),
        ({"output__fields": ["displacment"]}, '"displacement"'),
    ],
)
def test_mistakes_show_before_the_work(comm, changes, words):
    with pytest.raises(parfem.InputError, match=words):
        check(changed(COOK, **changes), comm)
