"""Every case in run/ is solved, one level coarser than it is shipped."""

import pytest
from pytest import approx

import parfem
from tests.cases import ROOT

CASES = {path.stem: path for path in sorted((ROOT / "run").glob("*.toml"))}
# A probe, a field, a component, and what a closed form or a publication says.
KNOWN = {
    "cantilever": ("tip", "displacement", 1, approx(-205.74, rel=0.01)),
    "cook": ("tip", "displacement", 1, approx(7.77, rel=0.01)),
    "cook-plane-stress": ("C", "displacement", 1, approx(23.968, rel=0.005)),
    "driven-cavity": ("centre", "velocity", 0, approx(-0.2052, rel=0.002)),
    "poiseuille": ("centre", "velocity", 0, approx(1, rel=1e-5)),
    "rigid-inclusion": ("pole", "stress", "xx", approx(1.5, rel=0.06)),
}


@pytest.mark.parametrize("name", CASES)
def test_an_example_solves_without_warnings(name):
    case = parfem.load_case(CASES[name])
    summary = parfem.solve(parfem.load_case(case, {"mesh.refine": max(case.mesh.refine - 1, 0)})).summary
    assert summary["case"]["title"] and summary["solver"]["converged"] and not summary["warnings"]
    if name in KNOWN:
        probe, field, component, expected = KNOWN[name]
        assert summary["probes"][probe][field][component] == expected
