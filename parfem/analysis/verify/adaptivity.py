"""A clamped L-shaped body under its own weight: how the error in energy falls with the number of unknowns.

The inner corner holds uniform refinement to the slope -alpha / 2 for any element, with alpha = 0.595 the root of
Williams's equation sin(3 pi alpha / 2) = alpha / (3 - 4 nu). Adaptive refinement restores -1/2 for p1 and -1 for p2.
The error follows from the compliance, whose limit 0.28958426 a long adaptive run gives.
"""

from functools import partial
from typing import Any

import numpy as np

from parfem.analysis.adapt import adapt
from parfem.analysis.verify.jobs import ALONE, Job, solved
from parfem.analysis.verify.rows import Row, between

COMPLIANCE = 0.28958426
ALPHA = 0.595
_UNIFORM = "The slope tends to -alpha / 2 from below, as the smooth part of the error dies out."
_ADAPTIVE = "The best slope of degree k in the plane is -k / 2."
_RECOVERY = "Recovery is exact in the limit where the stress is smooth, and somewhat low at the corner."
_BOUND = "The theorem of Prager and Synge gives at least 1."


def jobs() -> list[Job]:
    return [
        partial(_uniform, "p1", 5),
        partial(_adaptive, "p1", 0.03),
        partial(_adaptive, "p2", 0.004),
        partial(_uniform, "p2", 4),
        _bounds,
    ]


def _uniform(element: str, finest: int) -> list[Row]:
    levels = [solved(_case(element, refine)) for refine in (finest - 1, finest)]
    return [
        between(f"{element}, uniform, slope {_reach(levels)}", _slope(levels), -0.45, -ALPHA / 2 + 0.01, note=_UNIFORM)
    ]


def _adaptive(element: str, tolerance: float) -> list[Row]:
    levels = adapt(_case(element), tolerance, comm=ALONE)["runs"][0]["levels"][-4:]
    best = -int(element[1]) / 2
    return [
        between(
            f"{element}, adaptive, slope {_reach(levels)}", _slope(levels), 1.15 * best, 0.92 * best, note=_ADAPTIVE
        ),
        between(f"{element}, adaptive, recovery over error", _effectivity(levels[-1]), 0.85, 1.15, note=_RECOVERY),
    ]


def _bounds() -> list[Row]:
    levels = {
        element: solved({**_case(element, 2), "estimate": {"method": "prager-synge"}}) for element in ("p1", "p2")
    }
    return [
        between(f"{element}, uniform, prager-synge over error", _effectivity(level), 1, 2, note=_BOUND)
        for element, level in levels.items()
    ]


def _error(level: dict[str, Any]) -> float:
    return float(np.sqrt(COMPLIANCE - level["compliance"]))


def _effectivity(level: dict[str, Any]) -> float:
    return level["estimate"]["energy"] / _error(level)


def _slope(levels: list[dict[str, Any]]) -> float:
    unknowns, errors = np.log([(level["unknowns"]["total"], _error(level)) for level in levels]).T
    return float(np.polyfit(unknowns, errors, 1)[0])


def _reach(levels: list[dict[str, Any]]) -> str:
    return f"to {100 * _error(levels[-1]) / COMPLIANCE**0.5:.2f} % at {levels[-1]['unknowns']['total']:,} unknowns"


def _case(element: str, refine: int = 0) -> dict[str, Any]:
    lines = [-1, -0.5, 0, 0.5, 1]
    return {
        "mesh": {"shape": "grid", "x": lines, "y": lines, "remove": "x > 0 and y < 0", "refine": refine},
        "model": {"type": "elasticity", "plane": "strain", "element": element},
        "material": {"young": 1, "poisson": 0.3},
        "load": {"body": [0, -1]},
        "boundary": {"on": "boundary", "displacement": [0, 0]},
    }
