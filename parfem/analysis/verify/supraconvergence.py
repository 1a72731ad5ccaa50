"""The 2001 paper on a supraconvergent linear element for planar elasticity, Table 1.

The H1 norm of the distance from the interpolant of the exact solution, on two families of nonuniform grids. Its
square is averaged over the two diagonals. The second family's middle step is 0.05, as its sum shows, and not 0.005.
"""

from functools import partial
from itertools import accumulate
from math import log2

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against, between

STEPS = {14: [0.125] * 2 + [0.05] * 10 + [0.125] * 2, 16: [0.1] * 2 + [0.05] * 12 + [0.1] * 2}
PRINTED = {14: "0.0167266 0.00451434 0.00116346 0.000293906", 16: "0.00886546 0.0023329 0.00059468 0.000149632"}
RECOMPUTED = {14: "0.0166264 0.00436786 0.00111549 0.000280995", 16: "0.00879788 0.00226576 0.000573539 0.000144016"}
_GAP = "A separate program gives the expected values, 0.6% to 4.4% below the print. The cause of that gap is not known."
_ORDER = "The paper's Theorem 3 gives order 2; its own errors on these grids give 1.99."


def jobs() -> list[Job]:
    return [partial(_family, n) for n in STEPS]


def _family(n: int) -> list[Row]:
    figures = zip(PRINTED[n].split(), RECOMPUTED[n].split(), strict=True)
    rows = [
        against(f"{n << level} x {n << level}", _error(n, level), printed, recomputed, note=_GAP)
        for level, (printed, recomputed) in enumerate(figures)
    ]
    order = log2(rows[-2].value / rows[-1].value)
    return [*rows, between(f"order from {4 * n} to {8 * n}", order, 1.95, 2.05, note=_ORDER)]


def _error(n: int, level: int) -> float:
    lines = [0.0, *accumulate(STEPS[n])]
    force = "pi^2 * (0.1 * cos(pi * (x - y)) - 0.4 * cos(pi * (x + y)))"
    case = {
        "mesh": {"shape": "grid", "x": lines, "y": lines, "cell": "quadrilateral", "refine": level},
        "model": {"type": "elasticity", "plane": "strain", "element": "supraconvergent"},
        "material": {"mu": 0.5, "lambda": 1},
        "boundary": {"on": "boundary", "displacement": [0, 0]},
        "load": {"body": [force, force]},
        "exact": {"displacement": ["0.2 * sin(pi * x) * sin(pi * y)"] * 2},
        "solver": {"method": "direct"},
    }
    return solved(case)["errors"]["displacement"]["nodal_h1"]
