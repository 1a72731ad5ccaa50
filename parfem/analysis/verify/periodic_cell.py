"""The moduli of periodic composites against closed forms.

Across its layers, a laminate has the harmonic mean of their moduli. A composite whose phases share one shear modulus
has, whatever their shapes, the harmonic mean of lambda + 2 mu (Hill, Elastic properties of reinforced solids, 1963).
"""

from functools import partial
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against, within

_SIDES = {2: [["left", "right"], ["bottom", "top"]], 3: [["left", "right"], ["front", "back"], ["bottom", "top"]]}


def jobs() -> list[Job]:
    return [partial(_laminate, 2), partial(_laminate, 3), _equal_shear_moduli]


def _cell(divisions: int, materials: list[dict[str, Any]], jumps: list[list[float]]) -> dict[str, Any]:
    dim = len(jumps)
    return {
        "mesh": {"shape": ("rectangle", "box")[dim - 2], "corners": [[0] * dim, [1] * dim], "divisions": divisions},
        "model": {"type": "elasticity", "element": "taylor-hood", **({"plane": "strain"} if dim == 2 else {})},
        "material": materials,
        "periodic": [{"on": sides, "jump": jump} for sides, jump in zip(_SIDES[dim], jumps, strict=True)],
    }


def _laminate(dim: int) -> list[Row]:
    materials: list[dict[str, Any]] = [{"young": 3, "poisson": 0.5}, {"mu": 100, "lambda": 150, "where": "x > 0.5"}]
    jumps = [[0.0, 1.0, 0.0][:dim], *[[0.0] * dim] * (dim - 1)]
    shear = solved(_cell(2, materials, jumps))["reactions"]["right"][1]
    return [against(f"laminate in {dim}D: shear modulus", shear, recomputed=f"{2 / (1 + 1 / 100):.6f}")]


def _equal_shear_moduli() -> list[Row]:
    """Checks Hill's modulus for an L-shaped inclusion that fills 3/16 of the cell."""
    inclusion = "x > 0.25 and y > 0.25 and max(x, y) < 0.75 and min(x, y) < 0.5"
    materials: list[dict[str, Any]] = [{"mu": 1, "lambda": 1}, {"mu": 1, "lambda": 30, "where": inclusion}]
    stress = solved(_cell(24, materials, [[1.0, 0.0], [0.0, 0.0]]))["reactions"]["right"][0]
    trace = stress + solved(_cell(24, materials, [[0.0, 0.0], [0.0, 1.0]]))["reactions"]["right"][0]
    return [within("L-shaped inclusion: lambda + 2 mu", trace / 2 + 1, 1 / (13 / 16 / 3 + 3 / 16 / 32), 1e-3)]
