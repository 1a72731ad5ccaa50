"""report.html: one page with the case, the pictures, the results and the checks, which needs no other file."""

import base64
import html
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from parfem.output import digest
from parfem.output.digest import Summary, field_title, material_title, maximum_text, settings_text, without_noise
from parfem.output.study import RunData, run_title
from parfem.output.tables import numbers, shown

Pictures = Mapping[str, bytes]  # PNG files: "mesh", "solution", and "lines/" with the name of each line
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")
_COLUMNS_PER_TABLE = 3
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 58rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: .2rem }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #999 }
h3 { font-size: 1rem; margin-bottom: .3rem }
h1, h2, h3 { break-after: avoid }
table { border-collapse: collapse; margin: .6rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.4rem .15rem 0; border-bottom: 1px solid #ddd }
th, td { overflow-wrap: break-word; max-width: 34rem }  /* so that no number is split */
tbody th { font-weight: normal; color: #555; max-width: 16rem }
thead th { border-bottom-color: #777 }
tr, img, .warning { break-inside: avoid }
img { display: block; max-width: 100%; max-height: 36rem; margin: 1rem auto }
.note { color: #555; font-size: .9rem }
.warning { border-left: 4px solid #D55E00; background: #fdf3ea; padding: .4rem .8rem }
@page { margin: 16mm }
@media print {
  body { font-size: 10pt; margin: 0; max-width: none }
  img { max-height: 95mm }
  table { break-inside: avoid }
  th, td { padding-right: .9rem }
}
"""


def solve_report(summary: Summary, pictures: Pictures) -> bytes:
    """Returns the report of one solve."""
    return _page(summary, [*_warnings(summary["warnings"]), *_solution(summary, pictures)])


def study_report(runs: list[RunData], pictures: Mapping[int, Pictures], convergence: bytes | None) -> bytes:
    """Returns the report of a study or of an adaptive run. `pictures` has those of each run's finest level, if any."""
    solved = {number: run for number, run in enumerate(runs) if run["levels"]}
    parts = []
    for run in runs:
        found = [*(run["levels"][-1]["warnings"] if run["levels"] else ()), *filter(None, [run.get("error")])]
        parts += _warnings(f"{run_title(run)}: {text}" if run["settings"] else text for text in found)
    parts.append(_element("h2", "Convergence"))
    for run in solved.values():
        if run["settings"]:
            parts.append(_element("h3", run_title(run)))
        parts += _convergence(run)
    parts.append(_image(convergence, "convergence"))
    for number, run in solved.items():
        parts.append(_element("h1", ": ".join(filter(None, ["The finest level", run_title(run)]))))
        parts += _solution(run["levels"][-1], pictures.get(number, {}))
    return _page(next(iter(solved.values()))["levels"][-1], parts)


def _page(summary: Summary, parts: list[str]) -> bytes:
    title = summary["case"].get("title") or "parfem report"
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" """,
        """content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">""",
        _element("title", title),
        f"<style>{_STYLE}</style></head><body>",
        _element("h1", title),
        _note(f"Computed by parfem {summary['version']}. Units are those of the case."),
        *filter(None, parts),
        "</body></html>\n",
    ]
    return "\n".join(lines).encode()


def _solution(summary: Summary, pictures: Pictures) -> Iterator[str]:
    """Yields the HTML of the sections on one solution."""
    yield _element("h2", "Model")
    yield _table(digest.problem_rows(summary))
    yield _image(pictures.get("mesh"), "the mesh with its supports and loads")
    yield _element("h2", "Checks")
    yield _table(_check_rows(summary))
    yield _element("h2", "Results")
    yield _image(pictures.get("solution"), "the solution")
    yield _table(digest.total_rows(summary))
    yield from _maxima(summary)
    yield from _reactions(summary)
    yield from _probes(summary)
    for name, picture in pictures.items():
        if name.startswith("lines/"):
            yield _element("h3", f"Line {name.removeprefix('lines/')}")
            yield _image(picture, name)
    yield _element("h2", "Case")
    yield _table(_case_rows(summary["case"]))
    yield _element("h2", "Run")
    yield _table(digest.cost_rows(summary))


def _maxima(summary: Summary) -> Iterator[str]:
    maxima = summary.get("maxima", {})
    regions = summary.get("regions", [])
    if maxima:
        yield _element("h3", "Largest values")
        yield _table((field_title(name), maximum_text(maximum)) for name, maximum in maxima.items())
    if len(regions) > 1:
        yield _element("h3", "Materials")
        titles = {"measure": digest.measure_title(summary["mesh"]), "energy": "energy", "mean_stress": "mean stress"}
        columns = []
        for number, region in enumerate(regions):
            texts = {title: _value(region[key]) for key, title in titles.items() if key in region}
            for name, maximum in region["maxima"].items():
                texts[f"largest {field_title(name)}"] = maximum_text(maximum).replace(" at ", "\nat ")
            columns.append((material_title(summary, number), texts))
        yield from _side_by_side(columns)
    if any(maximum.get("singular") for region in regions for maximum in region["maxima"].values()):
        yield _note(digest.SINGULAR)


def _reactions(summary: Summary) -> Iterator[str]:
    if reactions := digest.reactions(summary):
        yield _element("h3", "Reactions")
        columns = 3 if summary.get("moments") else 2
        rows = [(name, shown(force), shown(moment))[:columns] for name, (force, moment) in reactions.items()]
        yield _table(rows, ("support", "force on the body", "moment")[:columns])
        if columns == 3:
            yield _note("A moment is about the reference point of a rigid boundary, and otherwise about the origin.")


def _probes(summary: Summary) -> Iterator[str]:
    coordinates = {table["name"]: table["at"] for table in summary["case"].get("probe", ())}
    singular = summary.get("checks", {}).get("singular_probes", ())
    columns = []
    for name, probe in summary.get("probes", {}).items():
        for side in probe.get("sides", [probe]):
            title = f"{name} in {material_title(summary, side['region'])}" if "region" in side else name
            values = {"at": coordinates[name], **side}
            texts = {field_title(field): _value(value) for field, value in values.items() if field != "region"}
            columns.append((title + " (singular)" * (name in singular), texts))
    if columns:
        yield _element("h3", "Probes")
    yield from _side_by_side(columns)


def _side_by_side(columns: list[tuple[str, dict[str, str]]]) -> Iterator[str]:
    """Yields tables of a few columns each. A column is a title, and its texts by the titles of the rows."""
    for start in range(0, len(columns), _COLUMNS_PER_TABLE):
        titles, texts = zip(*columns[start : start + _COLUMNS_PER_TABLE], strict=True)
        rows = dict.fromkeys(row for column in texts for row in column)
        yield _table([(row, *(column.get(row, "-") for column in texts)) for row in rows], ("", *titles))


def _check_rows(summary: Summary) -> list[tuple[str, ...]]:
    checks = summary.get("checks", {})
    rows = digest.error_rows(summary) or [("estimated error", "none for this case")]
    if checks.get("balance") is not None:
        rows.insert(0, ("balance", f"{checks['balance']:.1e} of the forces and moments is left over"))
    if checks.get("singular_probes"):
        rows.append(("singular probes", ", ".join(checks["singular_probes"])))
    count = len(summary["warnings"])
    return [*rows, ("warnings", f"{count}, at the top of this page" if count else "none")]


def _case_rows(case: Summary) -> Iterator[tuple[str, str]]:
    for key, value in case.items():
        if isinstance(value, list):
            yield from ((f"{key} {number}", settings_text(table)) for number, table in enumerate(value))
        elif isinstance(value, dict) and value:
            yield key, settings_text(value)


def _convergence(run: RunData) -> Iterator[str]:
    """Yields the tables of a run's levels and of its limits."""
    columns = {
        "mesh.cells": "cells",
        "unknowns.total": "unknowns",
        "compliance": "compliance",
        "energy": "energy",
        "errors.energy": "true error",
        "estimate.relative": "estimated error",
        "checks.estimated_error": "estimated error",
        "timings.total": "seconds",
    }
    levels = [numbers(level) for level in run["levels"]]
    paths = {title: path for path, title in reversed(columns.items()) if levels[-1].get(path)}
    paths = {title: paths[title] for title in columns.values() if title in paths}

    def cell(level: dict[str, Any], title: str) -> str:
        value = level.get(paths[title])
        if value is None or title not in ("estimated error", "seconds"):
            return shown(value)
        return f"{value:.2f}" if title == "seconds" else f"{100 * value:.2g} %"

    rows = [(str(number), *(cell(level, title) for title in paths)) for number, level in enumerate(levels)]
    yield _table(rows, ("level", *paths))
    if "converged" in run:
        yield _note(f"The tolerance of {100 * run['tolerance']:g} % in energy is {'not ' * (not run['converged'])}met.")
    elif len(levels) < 3:
        yield _note("A limit needs three levels, and a fourth to confirm it.")
    else:
        telling = digest.telling_paths(run, all_moments=True)
        yield _table(digest.limit_rows(run, telling), digest.LIMIT_HEADER)
        yield from map(_note, digest.explanations(run, telling))


def _value(value: Any) -> str:
    """Returns a number, a vector or a tensor, without noise. A tensor has a line for each component."""
    if not isinstance(value, dict):
        return shown(without_noise(value))
    return "\n".join(
        f"{name} {shown(part)}" for name, part in zip(value, without_noise([*value.values()]), strict=True)
    )


# All text reaches the page through _text, so that whatever a user wrote stays text.


def _text(text: str) -> str:
    return html.escape(_CONTROL.sub("\ufffd", text))


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{_text(text)}</{tag}>"


def _note(text: str) -> str:
    return _element("p", text, ' class="note"')


def _warnings(warnings: Iterable[str]) -> list[str]:
    return [_element("p", f"Warning: {text}", ' class="warning"') for text in warnings]


def _image(png: bytes | None, description: str) -> str:
    return (
        f'<img alt="{_text(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">' if png else ""
    )


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    body = "\n".join(
        f"<tr>{_element('th', first)}" + "".join(_element("td", cell).replace("\n", "<br>") for cell in rest) + "</tr>"
        for first, *rest in rows
    )
    head = f"<thead><tr>{''.join(_element('th', cell) for cell in header)}</tr></thead>" if header else ""
    return f"<table>{head}<tbody>\n{body}\n</tbody></table>" if body else ""
