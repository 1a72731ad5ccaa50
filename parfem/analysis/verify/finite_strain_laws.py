"""An incompressible unit cube of each data-sheet law, in uniaxial and in equibiaxial stress, against the closed forms.

The stresses are written out here in the principal stretches, apart from the generated code. The fibres lie along the
pull, and are tried in uniaxial stress alone. The deformation is homogeneous, so only the solver's error remains.
"""

from collections.abc import Callable
from functools import partial
from math import exp
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against

_OGDEN = {"mu": [0.63, 0.0012, -0.01], "alpha": [1.3, 5.0, -2.0]}
_MATERIALS: dict[str, dict[str, Any]] = {
    "mooney-rivlin": {"c10": 0.4, "c01": 0.1},
    "yeoh": {"c10": 0.5, "c20": -0.02, "c30": 0.002},
    "ogden": {**_OGDEN, "convention": "ogden"},
    "gent": {"mu": 1, "jm": 30},
    "arruda-boyce": {"mu": 1, "lambda_m": 3},
    "energy": {"energy": "0.3 * (I1 - 3) + 0.2 * log(I2 / 3)"},
    "holzapfel": {"c10": 1.5, "k1": 2, "k2": 0.8, "fibres": [1, 0, 0]},
    "guccione": {"c": 2, "bf": 8, "bt": 2, "bfs": 4, "fibres": [1, 0, 0]},
}
_SERIES = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)
# The derivatives of the energy by I1 and by I2.
_DERIVATIVES: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "mooney-rivlin": lambda I1, I2: (0.4, 0.1),
    "yeoh": lambda I1, I2: (0.5 - 0.04 * (I1 - 3) + 0.006 * (I1 - 3) ** 2, 0),
    "gent": lambda I1, I2: (15 / (33 - I1), 0),
    "arruda-boyce": lambda I1, I2: (sum((n + 1) * c * (I1 / 9) ** n for n, c in enumerate(_SERIES)), 0),
    "energy": lambda I1, I2: (0.3, 0.2 / I2),
    "holzapfel": lambda I1, I2: (1.5, 0),
}


def jobs() -> list[Job]:
    isotropic = [law for law, material in _MATERIALS.items() if "fibres" not in material]
    return [
        *(partial(_rows, law, 3.0 if law in isotropic else 1.3, False) for law in _MATERIALS),
        *(partial(_rows, law, 2.0, True) for law in isotropic),
    ]


def nominal_stress(law: str, along: float, across: float) -> float:
    """Returns the force on a unit of undeformed area along x, for the stretches along x and y, with z free."""
    free = 1 / (along * across)
    if law == "ogden":
        return sum(mu * (along**alpha - free**alpha) for mu, alpha in zip(*_OGDEN.values(), strict=True)) / along
    if law == "guccione":
        strains = [(stretch**2 - 1) / 2 for stretch in (along, across, free)]
        growth = 2 * exp(8 * strains[0] ** 2 + 2 * (strains[1] ** 2 + strains[2] ** 2))
        return growth * (8 * strains[0] * along**2 - 2 * strains[2] * free**2) / along
    by_I1, by_I2 = _DERIVATIVES[law](along**2 + across**2 + free**2, along**-2 + across**-2 + free**-2)
    fibre = 4 * along * (along**2 - 1) * exp(0.8 * (along**2 - 1) ** 2) if law == "holzapfel" else 0
    return 2 * (along**2 - free**2) * (by_I1 + across**2 * by_I2) / along + fibre


def _rows(law: str, stretch: float, is_biaxial: bool) -> list[Row]:
    boundaries = [{"on": ["left", "front", "bottom"], "support": "symmetry"}, {"on": "right", "ux": stretch - 1}]
    case = {
        "mesh": {"shape": "box", "corners": [[0, 0, 0], [1, 1, 1]], "divisions": 1, "cell": "hexahedron"},
        "model": {"type": "hyperelasticity"},
        "material": {"law": law, **_MATERIALS[law]},
        "boundary": boundaries + [{"on": "back", "uy": stretch - 1}] * is_biaxial,
    }
    force = nominal_stress(law, stretch, stretch if is_biaxial else stretch**-0.5)
    what = f"{law}, {'equibiaxial' if is_biaxial else 'uniaxial'} stretch {stretch}, force"
    return [against(what, solved(case)["reactions"]["right"][0], recomputed=f"{force:.5f}")]
