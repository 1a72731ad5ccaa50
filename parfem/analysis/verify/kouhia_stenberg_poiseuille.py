"""Kouhia and Stenberg (1995), Table 4: the relative L2 error of the pressure in Poiseuille flow, in per cent.

The distorted mesh has one vertex moved by 0.01 each way, which sets off the checkerboard mode of an unstable pair.
The paper does not give the viscosity; it is 0.5.
"""

from functools import partial
from itertools import product
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.kouhia_stenberg_cantilever import ELEMENTS
from parfem.analysis.verify.rows import Row, against

COLUMNS = list(product((4e-5, 4e-4), ("regular", "distorted")))
PRINTED = {
    ("q1-sri", 4): "12.50 609.24 12.50 68.03",
    ("q1-sri", 8): "6.25 144.58 6.25 17.74",
    ("q1-sri", 16): "3.13 35.55 3.13 5.20",
    ("p1 crossed", 4): "12.50 620.31 12.50 68.17",
    ("p1 crossed", 8): "6.25 146.93 6.25 17.78",
    ("p1 crossed", 16): "3.13 35.82 3.13 5.47",
    ("x conforming", 4): "12.50 12.50 12.50 12.50",
    ("x conforming", 8): "6.25 6.25 6.25 6.25",
    ("x conforming", 16): "3.13 3.13 3.13 3.13",
    ("y conforming", 4): "18.71 18.70 18.74 18.74",
    ("y conforming", 8): "9.04 9.04 9.07 9.07",
    ("y conforming", 16): "4.45 4.45 4.47 4.47",
}
# From a separate program, where the print differs by more than rounding.
RECOMPUTED = {
    ("q1-sri", 4, 4e-5, "distorted"): "609.247",
    ("p1 crossed", 4, 4e-4, "distorted"): "68.1779",
    ("p1 crossed", 16, 4e-5, "distorted"): "35.9690",
    ("p1 crossed", 16, 4e-4, "distorted"): "5.24035",
    ("y conforming", 4, 4e-4, "regular"): "18.7473",
}


def jobs() -> list[Job]:
    return [partial(_line, element, n) for element, n in PRINTED]


def _line(element: str, n: int) -> list[Row]:
    return [
        against(
            f"{element}, {2 * n} x {n} {kind}, penalty {penalty:g}",
            100 * solved(_case(element, n, penalty, kind))["errors"]["pressure"]["relative_l2"],
            printed,
            RECOMPUTED.get((element, n, penalty, kind)),
        )
        for (penalty, kind), printed in zip(COLUMNS, PRINTED[element, n].split(), strict=True)
    ]


def _case(element: str, n: int, penalty: float, kind: str) -> dict[str, Any]:
    mesh, model = ELEMENTS[element]
    shift = "(0.01 if near(x, -3) and near(y, 3) else 0)" if kind == "distorted" else "0"
    moved = [f"x + {shift}", f"y + {shift}"]
    return {
        "mesh": {"shape": "rectangle", "corners": [[-4, 0], [4, 4]], "divisions": [2 * n, n], "map": moved, **mesh},
        "model": {"type": "stokes", "penalty": penalty, **model},
        "material": {"viscosity": 0.5},
        "boundary": {"on": "boundary", "velocity": "exact"},
        "exact": {"velocity": ["y * (4 - y) / 4", 0], "pressure": "-x / 4"},
        "solver": {"method": "direct"},
    }
