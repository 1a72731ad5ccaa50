"""What a sequence of summaries says as a whole: the orders of its errors, and the limits of its results."""

from dataclasses import dataclass
from itertools import pairwise
from math import log
from typing import Any

from parfem.analysis.checks import BOUNDED_FIELDS, solver_accuracy
from parfem.analysis.estimate import element_order
from parfem.analysis.result import Result
from parfem.analysis.richardson import Limit, at_singular_point, extrapolate
from parfem.output.files import as_plain
from parfem.output.tables import numbers, results
from parfem.parallel.collective import largest

Summary = dict[str, Any]
_STRESSES = ("stress", "principal_stress", "von_mises", "pressure")


@dataclass(frozen=True)
class _Expectation:
    """An _Expectation says how large a result is, and how fast it should converge."""

    scale: float  # the size of its field anywhere, so that a component that vanishes is known for noise
    order: float  # the element's order of convergence for this result
    is_singular: bool = False


def as_level(result: Result) -> Summary:
    """Returns the summary with the cell size `h`, the element's order, and each probed field's size. Collective.

    `h` is the side of the cube, or of the right simplex, that has a cell's mean measure: 1/n on an n × n unit square.
    """
    mesh = result._solution.mesh
    summary = result.summary
    size = (summary["mesh"]["measure"] / (mesh.total_cells * mesh.cell.measure)) ** (1 / mesh.dim)
    probed = [name for name in result._solution.fields if name != "principal_stress"] if summary["probes"] else []
    magnitudes = {
        name: largest(mesh.comm, abs(result._postprocessor.on_nodes(name)).max(initial=0.0)) for name in probed
    }
    return as_plain({**summary, "h": size, "element_order": element_order(result._model), "magnitudes": magnitudes})


def rates(levels: list[Summary]) -> dict[str, list[float | None]]:
    """Returns the order in h of each error and estimate, between successive levels."""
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
    """Returns the limit of each result, by its path, from levels that were refined uniformly."""
    if not levels:
        return {}
    accuracy = solver_accuracy(levels[-1])
    expectations = _expectations(levels[-1])
    rows = [results(level) for level in levels]
    found = {}
    for path in rows[-1]:
        # Levels that an earlier version stored lack some results.
        values = [row[path] for row in rows if path in row]
        defined = [value for value in values if value is not None]
        expected = expectations[path]
        if defined != values:
            found[path] = Limit("too coarse")
            continue
        limit = extrapolate(defined, accuracy * expected.scale, expected.order)
        found[path] = at_singular_point(defined, limit) if expected.is_singular else limit
    return found


def _expectations(level: Summary) -> dict[str, _Expectation]:
    """Returns what to expect of each result of a level, by its dotted path."""
    order = level.get("element_order", 1)
    sizes = {name: maximum["value"] for name, maximum in level.get("maxima", {}).items()} | level["magnitudes"]
    length = level["mesh"]["measure"] ** (1 / level["mesh"]["dim"])
    found: dict[str, _Expectation] = {}

    def add(path: str, value: Any, expected: _Expectation) -> None:
        found.update(dict.fromkeys(numbers({path: value}), expected))

    def of_field(name: str, is_singular: bool = False) -> _Expectation:
        scale = max(abs(sizes.get(alike) or 0.0) for alike in (_STRESSES if name in _STRESSES else [name]))
        return _Expectation(scale, order + 1) if name in BOUNDED_FIELDS else _Expectation(scale, order, is_singular)

    def add_maxima(path: str, maxima: Summary) -> None:
        for name, maximum in maxima.items():
            add(f"{path}.{name}.value", maximum["value"], of_field(name, maximum.get("singular", False)))

    # Numbers that sum up the whole solution converge twice as fast as the error in energy.
    for section in ("compliance", "energy", "frequencies", "buckling_factors"):
        add(section, level.get(section), _Expectation(_largest(level, section), 2 * order))
    # Reactions may all vanish, as under a thermal strain. A singular peak in steel says little of their size, though.
    peaks = [region["maxima"].get("von_mises", {}).get("value") for region in level.get("regions", ())]
    stress = min(filter(None, peaks), default=0.0) if len(peaks) > 1 else 0.0
    area = length ** (level["mesh"]["dim"] - 1)
    force = max(_largest(level, "reactions"), (stress or of_field("stress").scale) * area)
    add("reactions", level.get("reactions"), _Expectation(force, 2 * order))
    add("moments", level.get("moments"), _Expectation(max(_largest(level, "moments"), force * length), 2 * order))
    motion = max(of_field("displacement").scale, of_field("velocity").scale)
    for name, body in level.get("rigid", {}).items():
        for key, value in body.items():
            add(f"rigid.{name}.{key}", value, _Expectation(motion / length if key == "rotation" else motion, 2 * order))
    add_maxima("maxima", level.get("maxima", {}))
    for number, region in enumerate(level.get("regions", ())):
        add(f"regions.{number}.energy", region.get("energy"), _Expectation(_largest(level, "energy"), 2 * order))
        add(
            f"regions.{number}.mean_stress",
            region.get("mean_stress"),
            _Expectation(of_field("stress").scale, 2 * order),
        )
        add_maxima(f"regions.{number}.maxima", region["maxima"])
    for name, probe in level.get("probes", {}).items():
        is_singular = name in level.get("checks", {}).get("singular_probes", ())
        sides = {f"probes.{name}.sides.{number}": side for number, side in enumerate(probe.get("sides", ()))}
        for path, values in {f"probes.{name}": probe, **sides}.items():
            for field, value in values.items():
                add(f"{path}.{field}", value, of_field(field, is_singular))
    return found


def _largest(level: Summary, section: str) -> float:
    return max((abs(value or 0.0) for value in numbers(level, section).values()), default=0.0)
