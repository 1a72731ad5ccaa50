"""Arnold (1993), section 2: the mechanisms of Crouzeix-Raviart with the symmetric form, and Theorem 2.

Falk and Morley's mechanism lives on the square cut by both diagonals, and Arnold's on a diamond whose lattice squares
are cut by one diagonal or by both. With the constraint rot, the same meshes are stable.
"""

from functools import partial
from typing import Any

from parfem.analysis.verify.arnold_constants import examined
from parfem.analysis.verify.jobs import Job
from parfem.analysis.verify.rows import Row, between

_DIAMOND = ["x - y", "x + y - 1"]
MESHES: dict[str, dict[str, Any]] = {
    "crossed square": {"divisions": [1, 1], "diagonal": "crossed"},
    "diamond of 3, one diagonal": {"divisions": [3, 3], "diagonal": "crossed", "map": _DIAMOND},
    "diamond of 3, both diagonals": {"divisions": [6, 6], "diagonal": "alternating", "map": _DIAMOND},
    "diamond of 8, one diagonal": {"divisions": [8, 8], "diagonal": "crossed", "map": _DIAMOND},
    "diamond of 8, both diagonals": {"divisions": [16, 16], "diagonal": "alternating", "map": _DIAMOND},
}
_MECHANISM = "The paper constructs one, which has no divergence, so the coercivity is zero."
_THEOREM = "Theorem 2: at least the constant of the discrete Poincare inequality (5) on the same mesh."
_CURED = "Kouhia and Stenberg's Lemma 4.5: with one continuous component, Korn's inequality holds."


def jobs() -> list[Job]:
    return [partial(_mesh, name) for name in MESHES]


def _mesh(name: str) -> list[Row]:
    def found(element: str, viscous: str, constraint: str) -> dict[str, Any]:
        return examined(element, viscous, constraint, **MESHES[name])

    div = found("CR", "symmetric", "div")
    rot = found("CR", "symmetric", "rot")
    poincare = found("CR", "gradient", "div")
    return [
        between(f"{name}, mechanisms", div["mechanisms"], low=1, note=_MECHANISM),
        between(f"{name}, coercivity with div", div["coercivity"], 0, 0, note=_MECHANISM),
        # On the smallest mesh the two are equal, up to round-off.
        between(f"{name}, coercivity with rot", rot["coercivity"], low=poincare["korn"] - 1e-12, note=_THEOREM),
        between(f"{name}, mechanisms of KS", found("KS", "symmetric", "div")["mechanisms"], 0, 0, note=_CURED),
    ]
