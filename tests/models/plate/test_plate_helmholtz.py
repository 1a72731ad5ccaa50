"""The Helmholtz form is the same method, and multigrid solves it at any thickness."""

import pytest
from pytest import approx

from tests.cases import summary
from tests.models.plate.plate_cases import disc, plate

HELMHOLTZ = {"formulation": "helmholtz"}


@pytest.mark.parametrize("element", ["mitc7", "arnold-falk"])
@pytest.mark.parametrize("method, tolerance", [("direct", 1e-9), ("multigrid", 1e-5)])
def test_it_equals_the_displacement_form(element, method, tolerance):
    tables = {
        "mesh": disc(),
        "material": [{"young": 1e3, "poisson": 0.3}, {"young": "5e3 * (2 + y)", "poisson": 0.1, "where": "x > 0"}],
        "load": {"transverse": "1 + x * y"},
        "boundary": [{"on": ["left", "top"], "support": "clamped"}, {"on": ["right", "bottom"], "support": "clamped"}],
        "probe": {"name": "middle", "at": [0.3, 0.2]},
    }
    plain = summary(plate(element, 0.2, **tables))
    split = summary(plate(element, 0.2, **tables, model=HELMHOLTZ, solver={"method": method}))
    assert split["solver"]["method"] == method
    assert split["reactions"] == approx(plain["reactions"], rel=10 * tolerance)
    for name, value in plain["probes"]["middle"].items():
        assert split["probes"]["middle"][name] == approx(
            value, rel=tolerance if name == "deflection" else 100 * tolerance
        )


@pytest.mark.parametrize("thickness, exact", [(0.1, 0.00150463), (1e-4, 0.00126532)])
def test_counts_are_flat(thickness, exact):
    for refine in (2, 3):
        found = summary(plate("mitc7", thickness, refine=refine, model=HELMHOLTZ, solver={"method": "multigrid"}))
        assert found["solver"]["iterations"] <= 35 and max(found["solver"]["poisson_iterations"]) <= 10
    assert found["probes"]["middle"]["deflection"] == approx(exact, rel=1e-4)
