"""Arnold (1993), Theorem 1 and (8): the stability constants on the clamped unit square with parallel diagonals.

The paper proves which of them stay bounded, and prints no figures. The expected ones come from a separate program.
CR is Crouzeix-Raviart, and KS is Kouhia-Stenberg.
"""

from functools import partial
from typing import Any

from parfem.analysis.stability import stability
from parfem.analysis.verify.jobs import ALONE, Job
from parfem.analysis.verify.rows import Row, against, between

_POINCARE = "0.950977 0.951584 0.951733"
_NO_KORN = "0.0228402 0.00519849 0.00122616"
_ON_KERNEL = "0.978797 0.980627 0.981088"
_INF_SUP = "0.657044 0.577339 0.528196"
# Korn's constant, the coercivity and the inf-sup constant, each on 4 x 4, 8 x 8 and 16 x 16 squares.
RECOMPUTED = {
    ("CR", "gradient", "div"): (_POINCARE, _ON_KERNEL, _INF_SUP),
    ("CR", "gradient", "rot"): (_POINCARE, _ON_KERNEL, _INF_SUP),
    ("CR", "symmetric", "div"): (_NO_KORN, "0.0369672 0.00860088 0.00210827", _INF_SUP),
    ("CR", "symmetric", "rot"): (_NO_KORN, _ON_KERNEL, _INF_SUP),
    ("KS", "symmetric", "div"): (
        "0.492238 0.491076 0.490734",
        "0.492267 0.491091 0.490745",
        "0.474036 0.473514 0.465148",
    ),
    ("P1-P0", "symmetric", "div"): ("0.521278 0.500396 0.494047",),
}
_ELEMENTS = {"CR": "crouzeix-raviart", "KS": "kouhia-stenberg", "P1-P0": "p1"}
_NAMES = {"korn": "Korn", "coercivity": "coercivity", "inf_sup": "inf-sup"}
_COUNTED = "On n x n squares, only zero keeps the volume, so 2n^2 - 1 - 2(n - 1)^2 = 4n - 3 pressures are spurious."
_DECAY = "The paper shows that it tends to zero with h. The expected values fall with order 2.03."


def jobs() -> list[Job]:
    return [partial(_variant, *key) for key in RECOMPUTED]


def examined(element: str, viscous: str, constraint: str, levels: int = 1, **mesh: Any) -> dict[str, Any]:
    """Returns the stability report of a variant of Stokes flow on the clamped unit square, with these [mesh] keys."""
    case = {
        "mesh": {"shape": "rectangle", "corners": [[0, 0], [1, 1]], **mesh},
        "model": {"type": "stokes", "element": _ELEMENTS[element], "viscous": viscous, "constraint": constraint},
        "material": {"viscosity": 1},
        "boundary": {"on": "boundary", "velocity": [0, 0]},
    }
    return stability(case, levels, comm=ALONE)


def _variant(*key: str) -> list[Row]:
    element, viscous, constraint = key
    found = examined(element, viscous, constraint, levels=3, divisions=[4, 4])
    label = ", ".join(key)
    meshes = list(zip((4, 8, 16), found["levels"], strict=True))
    rows = [
        against(f"{label}, {_NAMES[name]}, {n} x {n}", level[name], recomputed=figure)
        for name, figures in zip(_NAMES, RECOMPUTED[element, viscous, constraint], strict=False)
        for (n, level), figure in zip(meshes, figures.split(), strict=True)
    ]
    if key == ("CR", "symmetric", "div"):
        order = found["trends"]["coercivity"]["orders"][-1]
        rows.append(between(f"{label}, order of the coercivity", order, 1.9, 2.1, note=_DECAY))
    for n, level in meshes if element == "P1-P0" else ():
        rows += [
            between(f"{label}, {what}, {n} x {n}", level[name], count, count, note=_COUNTED)
            for what, name, count in [
                ("kernel size", "kernel_size", 0),
                ("spurious pressures", "pressure_modes", 4 * n - 3),
            ]
        ]
    return rows
