"""What a sequence of summaries says as a whole: the orders of its errors, and the limits of its results."""

from itertools import pairwise
from math import hypot, log
from typing import Any

from parfem.analysis.richardson import Limit, extrapolate
from parfem.mesh.mesh import Mesh
from parfem.output.study import numbers

Summary = dict[str, Any]
_ROUND_OFF = 1e-10
_STRESSES = ("stress", "principal_stress", "von_mises", "pressure")


def cell_size(mesh: Mesh, summary: Summary) -> float:
    """The side of the cube, or of the right simplex, that has a cell's mean measure: 1/n on an n × n unit square."""
    return (summary["mesh"]["measure"] / (summary["mesh"]["cells"] * mesh.cell.measure)) ** (1 / mesh.dim)


def rates(levels: list[Summary]) -> dict[str, list[float | None]]:
    """For each error and estimate, its order in h between successive levels."""
    rows = [numbers(level, "errors", "estimate") for level in levels]
    steps = [log(coarse["h"] / fine["h"]) for coarse, fine in pairwise(levels)]
    return {
        path: [
            log(a / b) / step if a and b and step and a / b > 0 else None
            for (a, b), step in zip(pairwise(row.get(path) for row in rows), steps, strict=True)
        ]
        for path in (rows[-1] if rows else ())
    }


def limits(levels: list[Summary]) -> dict[str, Limit]:
    """For the compliance and each probed number, on levels that were refined uniformly."""
    if not levels:
        return {}
    finest = levels[-1]
    accuracy = _ROUND_OFF if finest["solver"]["method"] == "direct" else finest["case"]["solver"]["tolerance"]
    scales = _scales(levels)
    rows = [numbers(level, "compliance", "probes") for level in levels]
    found = {}
    for path in rows[-1]:
        values = [value for row in rows if (value := row.get(path)) is not None]
        is_whole = len(values) == len(rows)
        found[path] = extrapolate(values, accuracy * scales[path]) if is_whole else Limit("too coarse")
    return found


def _scales(levels: list[Summary]) -> dict[str, float]:
    """The size of each number's field at any probe, so that a component that vanishes is known for noise."""
    finest = levels[-1]
    kinds, sizes = {"compliance": "compliance"}, {"compliance": abs(finest.get("compliance") or 0.0)}
    for name, probe in finest.get("probes", {}).items():
        for field, value in probe.items():
            kind = "stress" if field in _STRESSES else field
            parts = numbers({f"probes.{name}.{field}": value})
            kinds.update(dict.fromkeys(parts, kind))
            sizes[kind] = max(sizes.get(kind, 0.0), hypot(*(part or 0.0 for part in parts.values())))
    return {path: sizes[kind] for path, kind in kinds.items()}
