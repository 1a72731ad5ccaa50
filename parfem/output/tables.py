"""Nested results as flat rows, and those as CSV."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any


def numbers(summary: Mapping[str, Any], *sections: str) -> dict[str, float | None]:
    """The numbers in these sections, or in all, by their dotted paths. An undefined one is None."""
    chosen = sections or summary
    return dict(pair for name in chosen if summary.get(name) is not None for pair in _leaves(name, summary[name]))


def as_text(value: Any) -> str:
    """A setting as the user would type it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def as_csv(rows: list[dict[str, Any]]) -> bytes:
    """With a column for each key of any row."""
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
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first."""
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    text = as_text(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
