"""An incompressible neo-Hookean tube of radii 1 and 2 in plane strain, inflated by a pressure that follows its wall.

With the hoop stretches a inside and b outside, 4 (b² - 1) = a² - 1, and the pressure is μ (ln(a/b) + (b⁻² - a⁻²)/2).
The hoop stress outside is μ (b² - b⁻²). A quarter is meshed with curved Taylor-Hood triangles, and μ = 1.
"""

from functools import partial
from math import log, log2, sqrt
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, between, within


def jobs() -> list[Job]:
    return [*(partial(_rows, stretch) for stretch in (1.2, 2.0, 3.0)), _orders]


def outer_stretch(inner: float) -> float:
    return sqrt(1 + (inner**2 - 1) / 4)


def case(stretch: float, refine: int) -> dict[str, Any]:
    """Returns the case of the tube under the pressure that gives its bore this stretch."""
    outer = outer_stretch(stretch)
    return {
        "mesh": {
            "shape": "rectangle",
            "corners": [[1, 0], [2, "pi / 2"]],
            "divisions": [2, 4],
            "map": ["x * cos(y)", "x * sin(y)"],
            "curve": [{"on": "left", "center": [0, 0], "radius": 1}, {"on": "right", "center": [0, 0], "radius": 2}],
            "refine": refine,
        },
        "model": {"type": "hyperelasticity", "plane": "strain"},
        "material": {"young": 3, "poisson": 0.5},
        "boundary": [
            {"on": ["bottom", "top"], "support": "symmetry"},
            {"on": "left", "pressure": log(stretch / outer) + (outer**-2 - stretch**-2) / 2},
        ],
        "probe": [{"name": "inside", "at": [1, 0]}, {"name": "outside", "at": [2, 0]}],
    }


def _rows(stretch: float) -> list[Row]:
    given = case(stretch, 3)
    outer = outer_stretch(stretch)
    summary = solved(given)
    pressure = given["boundary"][1]["pressure"]
    probes = summary["probes"]
    pairs = {
        "displacement inside": (probes["inside"]["displacement"][0], stretch - 1),
        "displacement outside": (probes["outside"]["displacement"][0], 2 * (outer - 1)),
        "hoop force": (-summary["reactions"]["bottom"][1], pressure * stretch),
        "hoop stress outside": (probes["outside"]["stress"]["yy"], outer**2 - outer**-2),
    }
    return [within(f"stretch {stretch}, {what}", ours, exact, 1e-3) for what, (ours, exact) in pairs.items()]


def _orders() -> list[Row]:
    hoop = "sqrt(1 + 3 / (x^2 + y^2))"
    outer = outer_stretch(2.0)
    exact = {
        "displacement": [f"({hoop} - 1) * x", f"({hoop} - 1) * y"],
        "pressure": f"log({hoop} / {outer}) + ({outer}^(-2) + {hoop}^(-2)) / 2 - 1",
    }
    coarse, fine = (solved({**case(2.0, refine), "exact": exact})["errors"] for refine in (2, 3))
    return [
        between(
            f"stretch 2.0, order of the {field} in {norm.upper()}",
            log2(coarse[field][norm] / fine[field][norm]),
            order - 0.15,
            note=f"{order} in the limit",
        )
        for field, norm, order in [("displacement", "l2", 3), ("displacement", "h1", 2), ("stress", "l2", 2)]
    ]
