"""Nested results as flat rows, and those as CSV."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

# The sections of a summary that converge as the mesh is refined.
RESULTS = (
    *("compliance", "energy", "frequencies", "buckling_factors", "probes"),
    *("reactions", "moments", "rigid", "maxima", "regions"),
)
_NOT_RESULTS = re.compile(
    r"(regions\.\d+\.)?maxima\.\w+\.at\.\d|regions\.\d+\.(name|measure)|probes\..*\.(sides\.\d+\.region|mode_\d+(\.\d)?)",
    re.DOTALL,
)


def numbers(summary: Mapping[str, Any], *sections: str) -> dict[str, float | None]:
    """Returns the numbers in these sections, or in all, by their dotted paths. An undefined one is None."""
    chosen = sections or summary
    return dict(pair for name in chosen if summary.get(name) is not None for pair in _leaves(name, summary[name]))


def results(summary: Mapping[str, Any]) -> dict[str, float | None]:
    """Returns the numbers that a study follows, by their dotted paths."""
    # The maxima of a single material only repeat those of the body.
    is_one_region = len(summary.get("regions", ())) == 1
    return {
        path: value
        for path, value in numbers(summary, *RESULTS).items()
        if not _NOT_RESULTS.fullmatch(path) and not (is_one_region and path.startswith("regions.0.maxima."))
    }


def shown(value: Any) -> str:
    """Returns a value as a report prints it, with six digits."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value + 0.0:.6g}"
    if isinstance(value, list | tuple):
        return f"({', '.join(map(shown, value))})"
    if isinstance(value, dict):
        return ", ".join(f"{name} {shown(item)}" for name, item in value.items())
    return str(value)


def as_text(value: Any) -> str:
    """Returns a setting as the user would type it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def as_csv(rows: list[dict[str, Any]]) -> bytes:
    """Returns a CSV file with a column for each key of any row."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    csv.writer(text).writerows([map(_cell, columns), *([_cell(row.get(name)) for name in columns] for row in rows)])
    return text.getvalue().encode(errors="replace")


def _leaves(path: str, value: Any) -> Iterator[tuple[str, float | None]]:
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _leaves(f"{path}.{key}", item)
    elif not isinstance(value, str | bool):
        yield path, value if value is not None and math.isfinite(value) else None


def _cell(value: Any) -> Any:
    """Returns a value for a CSV cell. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    text = as_text(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
