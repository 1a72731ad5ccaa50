"""What a sequence of summaries says as a whole: the orders of its errors, and the limits of its results."""

from itertools import pairwise
from math import log
from typing import Any

from parfem.analysis.result import Result
from parfem.analysis.richardson import Limit, extrapolate
from parfem.output.files import as_plain
from parfem.output.tables import numbers
from parfem.parallel.collective import largest

Summary = dict[str, Any]
_ROUND_OFF = 1e-10
_STRESSES = ("stress", "principal_stress", "von_mises", "pressure")


def as_level(result: Result) -> Summary:
    """Collective. The summary, with the cell size `h`, and the largest value of each probed field.

    `h` is the side of the cube, or of the right simplex, that has a cell's mean measure: 1/n on an n × n unit square.
    """
    mesh, summary = result._solution.mesh, result.summary
    size = (summary["mesh"]["measure"] / (mesh.total_cells * mesh.cell.measure)) ** (1 / mesh.dim)
    probed = [field for field in next(iter(summary["probes"].values()), ()) if field != "principal_stress"]
    magnitudes = {field: largest(mesh.comm, abs(result._shown.on_nodes(field)).max(initial=0.0)) for field in probed}
    return as_plain({**summary, "h": size, "magnitudes": magnitudes})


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
    scales = _scales(finest)
    rows = [numbers(level, "compliance", "probes") for level in levels]
    found = {}
    for path in rows[-1]:
        values = [value for row in rows if (value := row.get(path)) is not None]
        is_whole = len(values) == len(rows)
        found[path] = extrapolate(values, accuracy * scales[path]) if is_whole else Limit("too coarse")
    return found


def _scales(level: Summary) -> dict[str, float]:
    """The size of each number's field anywhere, so that a component that vanishes is known for noise."""
    sizes, scales = level["magnitudes"], {"compliance": abs(level.get("compliance") or 0.0)}
    for name, probe in level.get("probes", {}).items():
        for field, value in probe.items():
            size = max(sizes.get(kind) or 0.0 for kind in (_STRESSES if field in _STRESSES else [field]))
            scales.update(dict.fromkeys(numbers({f"probes.{name}.{field}": value}), size))
    return scales
