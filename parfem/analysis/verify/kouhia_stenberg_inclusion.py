"""Kouhia and Stenberg (1995), Table 2: a rigid circular inclusion, nu = 0.4999; relative L2 errors in per cent.

The stress is that in the plane. The paper's outer size and grading are only in a figure that we lack. Ours is a square
of five radii, graded geometrically. So the orders and the contrast between elements are checked, and not the digits.
"""

from functools import cache, partial
from math import log2
from typing import Any, cast

import numpy as np

from parfem.analysis.solve import solve
from parfem.analysis.verify.jobs import ALONE, Job
from parfem.analysis.verify.kouhia_stenberg_cantilever import ELEMENTS
from parfem.analysis.verify.rows import Row, beside, between
from parfem.fem.fields import Field
from parfem.fem.norms import error_and_size
from parfem.models.solid.continuum import Continuum

MESHES = (2, 4, 8, 16)
ERRORS = ("stress", "smoothed stress", "displacement")
# For each error, the four meshes. The paper has ">100" for the stresses of q1.
PRINTED = {
    "q1": ("100 100 100 100", "100 100 100 100", "94.45 81.25 52.39 24.67"),
    "q1-sri": ("23.72 14.95 6.69 2.83", "14.65 8.47 2.82 0.85", "8.23 3.04 0.71 0.17"),
    "p1 crossed": ("42.66 25.44 12.24 5.33", "23.89 13.86 5.54 1.79", "14.12 4.65 1.08 0.25"),
    "x conforming": ("21.26 12.55 6.61 3.37", "19.62 7.49 3.08 1.15", "7.64 1.77 0.52 0.14"),
}
# The printed errors give 0.97 to 1.24, 1.42 to 1.73, and 1.89 to 2.11.
ORDERS = ((0.9, 1.3), (1.3, 2.0), (1.8, 2.2))
_MESH = "Our mesh is not the paper's. Its last nonconforming mesh is said to have 288 cells, but halves the errors."
_LOCKS = "Printed as >100: the element locks."
_ORDER = "Theory gives 1 for the stress and 2 for the displacement; smoothing gains up to one order."
_CONTRAST = "On the finest mesh. The printed errors give 99 to 176; we ask for the same order of magnitude."


def jobs() -> list[Job]:
    return [partial(_element, element) for element in PRINTED]


def _element(element: str) -> list[Row]:
    errors = np.transpose([_errors(element, n) for n in MESHES]).tolist()
    rows = []
    for name, values, figures, (low, high) in zip(ERRORS, errors, PRINTED[element], ORDERS, strict=True):
        for n, value, printed in zip(MESHES, values, figures.split(), strict=True):
            what = f"{element}, {name}, {n} x {n}"
            is_locked = printed == "100"
            rows.append(
                between(what, value, low=100, note=_LOCKS) if is_locked else beside(what, value, printed, _MESH)
            )
        if element != "q1":
            rows.append(between(f"{element}, {name}, order", log2(values[-2] / values[-1]), low, high, note=_ORDER))
    if element != "q1":
        ratio = _errors("q1", MESHES[-1])[-1] / errors[-1][-1]
        rows.append(between(f"q1's displacement error over that of {element}", ratio, 30, 600, note=_CONTRAST))
    return rows


@cache
def _errors(element: str, n: int) -> list[float]:
    """Returns the relative errors of ERRORS, in per cent, on the n x n mesh."""
    result = solve(case(element, n), ALONE)
    assert isinstance(result._model, Continuum) and result._model.exact is not None
    mesh = result._solution.mesh
    exact = result._model.exact.stress
    in_plane = np.array([1.0, 1.0, 0.0, 2.0])
    stresses = cast(Field, result._solution.fields["stress"]), result._postprocessor.field("stress")
    squares = [error_and_size(mesh, 6, field.values, exact, in_plane) for field in stresses]
    relative = [
        *(np.sqrt(error / size) for error, size in squares),
        result.summary["errors"]["displacement"]["relative_l2"],
    ]
    return [100 * float(value) for value in relative]


def case(element: str, n: int) -> dict[str, Any]:
    mesh, model = ELEMENTS[element]
    radius = "(5 / max(cos(y), sin(y)))^x"
    return {
        "parameters": {
            "nu": 0.4999,
            "kappa": "3 - 4 * nu",
            "r": "hypot(x, y)",
            "t": "atan2(y, x)",
            "tail": "2 / kappa * (1 - 1 / r^2)",
            "radial": "((kappa - 1) * r^2 + 4 * nu - 2 + (2 * r^2 - 2 - tail) * cos(2 * t)) / r",
            "hoop": "-(2 * r^2 - 2 + tail) * sin(2 * t) / r",
        },
        "mesh": {
            "shape": "rectangle",
            "corners": [[0, 0], [1, "pi / 2"]],
            "divisions": [n, n],
            "map": [f"{radius} * cos(y)", f"{radius} * sin(y)"],
            **mesh,
        },
        "model": {"type": "elasticity", "plane": "strain", **model},
        "material": {"young": 1, "poisson": "nu"},
        "boundary": [
            {"on": "left", "displacement": [0, 0]},
            {"on": ["bottom", "top"], "support": "symmetry"},
            {"on": "right", "traction": "exact"},
        ],
        "exact": {"displacement": ["radial * cos(t) - hoop * sin(t)", "radial * sin(t) + hoop * cos(t)"]},
        "solver": {"method": "direct"},
    }
