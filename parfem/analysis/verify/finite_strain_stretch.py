"""A unit cube in uniaxial stress, against the closed form for each hyperelastic law. E = 10.

The lateral stretch is the root of one equation in the principal stretches, written out here apart from the model.
The deformation is homogeneous, so only the solver's error remains.
"""

from collections.abc import Callable
from functools import partial
from math import log
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against

_YOUNG = 10
# The force for each unit of undeformed area along an axis with the stretch s, from mu, lambda, J and tr E.
_FORCES: dict[str, Callable[..., float]] = {
    "saint-venant-kirchhoff": lambda s, mu, lam, J, trace: s * (lam * trace + mu * (s**2 - 1)),
    "neo-hookean": lambda s, mu, lam, J, trace: mu * (s - J ** (-lam / mu) / s),
    "neo-hookean-log": lambda s, mu, lam, J, trace: mu * (s - 1 / s) + lam * log(J) / s,
}


def jobs() -> list[Job]:
    compressible = [partial(_rows, law, 0.3, stretch) for law in _FORCES for stretch in (0.8, 1.5)]
    return [*compressible, *(partial(_rows, "neo-hookean-log", 0.5, stretch) for stretch in (0.7, 3.0))]


def closed_form(law: str, poisson: float, stretch: float) -> tuple[float, float]:
    """Returns the lateral stretch and the force."""
    from scipy.optimize import brentq

    mu = _YOUNG / (2 * (1 + poisson))
    if poisson == 0.5:
        return stretch**-0.5, mu * (stretch - stretch**-2)

    def force(along: float, lateral: float) -> float:
        volume = stretch * lateral**2
        trace = (stretch**2 + 2 * lateral**2 - 3) / 2
        return _FORCES[law](along, mu, 2 * mu * poisson / (1 - 2 * poisson), volume, trace)

    lateral = brentq(lambda lateral: force(lateral, lateral), 0.1, 3, xtol=1e-14)
    return lateral, force(stretch, lateral)


def case(law: str, poisson: float, stretch: float) -> dict[str, Any]:
    return {
        "mesh": {"shape": "box", "corners": [[0, 0, 0], [1, 1, 1]], "divisions": [2, 2, 2]},
        "model": {"type": "hyperelasticity"},
        "material": {"law": law, "young": _YOUNG, "poisson": poisson},
        "boundary": [{"on": ["left", "front", "bottom"], "support": "symmetry"}, {"on": "right", "ux": stretch - 1}],
        "probe": {"name": "corner", "at": [1, 1, 1]},
    }


def _rows(law: str, poisson: float, stretch: float) -> list[Row]:
    summary = solved(case(law, poisson, stretch))
    lateral, force = closed_form(law, poisson, stretch)
    corner = summary["probes"]["corner"]
    where = f"{law}, ν = {poisson}, stretch {stretch}"
    return [
        against(f"{where}, lateral stretch", 1 + corner["displacement"][1], recomputed=f"{lateral:.6f}"),
        against(f"{where}, force", summary["reactions"]["right"][0], recomputed=f"{force:.5f}"),
        against(f"{where}, Cauchy stress", corner["stress"]["xx"], recomputed=f"{force / lateral**2:.5f}"),
    ]
