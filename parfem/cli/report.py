"""Prints a summary in a few lines."""

import textwrap
from pathlib import Path
from typing import Any

from parfem.cli.terminal import Terminal
from parfem.output import digest
from parfem.output.digest import Row, counted, describe_mesh, field_title, memory, without_noise
from parfem.output.tables import shown

__all__ = ["counted", "describe_mesh", "memory"]

Summary = dict[str, Any]
# The other fields and maxima are left to summary.json.
_PROBED = (
    *("displacement", "velocity", "deflection", "rotation", "pressure", "von_mises"),
    *("moment", "shear", "det_f", "contact_pressure"),
)
_OF_THE_BODY = ("displacement", "velocity", "deflection", "principal_stretch", "contact_pressure")
_OF_EACH_MATERIAL = ("von_mises", "moment")
_MOST_MATERIALS = 4
_ENTITIES = {0: "points", 1: "edges", 2: "faces"}


def show_result(terminal: Terminal, summary: Summary) -> None:
    show_problem(terminal, summary)
    terminal.table((name.ljust(8), value) for name, value in digest.cost_rows(summary))
    terminal.say()
    if summary["solver"]["method"] == "none":  # a case that asks for modes alone
        terminal.table(digest.mode_rows(summary))
        return
    maxima = _maxima(summary)
    rows = digest.total_rows(summary) + [(title, digest.maximum_text(maximum)) for title, maximum in maxima]
    for name, (force, moment) in digest.reactions(summary).items():
        rows.append((f"reaction at {name}", shown(force)))
        if moment is not None and (name in summary.get("rigid", {}) or "moment" in summary.get("maxima", {})):
            rows.append((f"reaction moment at {name}", shown(moment)))
    for name, probe in summary.get("probes", {}).items():
        rows += _probe_rows(summary, name, probe)
    terminal.table(rows + digest.error_rows(summary))
    if any(maximum.get("singular") for _, maximum in maxima):
        show_paragraph(terminal, digest.SINGULAR)


def show_problem(terminal: Terminal, summary: Summary) -> None:
    if title := summary["case"].get("title"):
        terminal.say(title, "bold")
    terminal.table(digest.problem_rows(summary))


def show_paragraph(terminal: Terminal, text: str) -> None:
    terminal.say()
    for line in textwrap.wrap(text, 100):
        terminal.say(f"  {line}")


def show_groups(terminal: Terminal, mesh: Summary) -> None:
    kinds = {**_ENTITIES, mesh["dim"]: "cells"}
    rows = [(g["name"], g["tag"] and str(g["tag"]), f"{g['count']:,} {kinds[g['dim']]}") for g in mesh["groups"]]
    terminal.say()
    terminal.table(rows, header=("group", "number", "members"))
    terminal.say()


def show_files(terminal: Terminal, folder: Path, *names: str) -> None:
    terminal.say(f"\nWrote {folder}/: {', '.join(names)}")


def _maxima(summary: Summary) -> list[tuple[str, Summary]]:
    """Returns the maxima to show, with their titles. Stresses are given for each material, if there are only a few."""
    maxima = summary.get("maxima", {})
    found = [(f"largest {field_title(name)}", maxima[name]) for name in _OF_THE_BODY if name in maxima]
    for name in ("pressure",) if "velocity" in maxima else _OF_EACH_MATERIAL:
        title = f"largest {field_title(name)}"
        if name in maxima and not 1 < len(summary["regions"]) <= _MOST_MATERIALS:
            found.append((title, maxima[name]))
        elif name in maxima:
            for number, region in enumerate(summary["regions"]):
                if region["maxima"]:
                    found.append((f"{title} in {digest.material_title(summary, number)}", region["maxima"][name]))
    return found


def _probe_rows(summary: Summary, name: str, probe: Summary) -> list[Row]:
    """Returns a row for each main field. Between materials, one that may jump has a value for each."""
    rows: list[Row] = []
    for key in probe:
        if key in _PROBED:
            text = shown(without_noise(probe[key]))
            if "sides" in probe and key not in ("displacement", "velocity", "deflection", "rotation"):
                text = "; ".join(
                    f"{shown(without_noise(side[key]))} in {digest.material_title(summary, side['region'])}"
                    for side in probe["sides"]
                )
            rows.append((f"{field_title(key)} at {name}", text))
    return rows
