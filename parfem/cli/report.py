"""A summary in a few lines."""

from pathlib import Path
from typing import Any

from parfem.cli.terminal import Terminal, shown

Summary = dict[str, Any]
_LEFT_TO_THE_SUMMARY = ("stress", "principal_stress", "first_piola_kirchhoff", "second_piola_kirchhoff", "green_strain")
_ENTITIES = {0: "points", 1: "edges", 2: "faces"}


def show_result(terminal: Terminal, summary: Summary) -> None:
    show_problem(terminal, summary)
    peak = f"{memory(sum(summary['memory']['peak_mb']))} on {counted(summary['ranks'], 'rank')}"
    rows = [("solver", _solver(summary["solver"])), ("time", _time(summary)), ("memory", peak)]
    terminal.table((name.ljust(8), value) for name, value in rows)
    terminal.say()
    rows = [("compliance", summary["compliance"])] if summary.get("compliance") is not None else []
    rows += [(f"reaction at {name}", _without_noise(force)) for name, force in summary.get("reactions", {}).items()]
    for name, probe in summary.get("probes", {}).items():
        brief = {key: value for key, value in probe.items() if key not in _LEFT_TO_THE_SUMMARY}
        rows += [
            (
                f"{key.replace('von_m', 'von M').replace('det_f', 'det F').replace('_', ' ')} at {name}",
                _without_noise(value),
            )
            for key, value in brief.items()
        ]
    rows += [(f"error in {name}", _rounded(error)) for name, error in summary.get("errors", {}).items()]
    if estimate := summary.get("estimate"):
        rows.append(("estimated error", _estimate(estimate)))
    terminal.table(rows)


def show_problem(terminal: Terminal, summary: Summary) -> None:
    case, unknowns = summary["case"], dict(summary["unknowns"])
    model, count = case["model"], unknowns.pop("total")
    if case.get("title"):
        terminal.say(case["title"], "bold")
    words = [model.get("type"), model.get("plane") and f"plane {model['plane']}", model.get("element")]
    rows = [
        ("model", ", ".join(filter(None, words))),
        ("mesh", describe_mesh(summary["mesh"])),
        ("unknowns", shown(count) + (f" ({shown(unknowns)})" if len(unknowns) > 1 else "")),
    ]
    terminal.table(rows)


def describe_mesh(mesh: Summary) -> str:
    measure = f"{('length', 'area', 'volume')[mesh['dim'] - 1]} {shown(mesh['measure'])}"
    return f"{mesh['dim']}D, {mesh['cells']:,} cells, {mesh['vertices']:,} vertices, {measure}"


def show_groups(terminal: Terminal, mesh: Summary) -> None:
    kinds = {**_ENTITIES, mesh["dim"]: "cells"}
    rows = [(g["name"], g["tag"] and str(g["tag"]), f"{g['count']:,} {kinds[g['dim']]}") for g in mesh["groups"]]
    terminal.say()
    terminal.table(rows, header=("group", "number", "members"))
    terminal.say()


def show_files(terminal: Terminal, folder: Path, *names: str) -> None:
    terminal.say(f"\nWrote {folder}/: {', '.join(names)}")


def memory(megabytes: float) -> str:
    return f"{megabytes:.0f} MB" if megabytes < 1000 else f"{megabytes / 1024:,.1f} GB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _solver(solver: Summary) -> str:
    counts = {"load_steps": "load step", "newton_iterations": "Newton iteration", "iterations": "iteration"}
    if solver["method"] == "direct":
        del counts["iterations"]
    return ", ".join([solver["method"], *(counted(solver[key], noun) for key, noun in counts.items() if key in solver)])


def _time(summary: Summary) -> str:
    timings = dict(summary["timings"])
    seconds = timings.pop("total")
    phases = ", ".join(f"{name} {part:.2f}" for name, part in timings.items())
    return f"{seconds:.2f} s ({phases})"


def _estimate(estimate: Summary) -> str:
    share = "" if estimate.get("relative") is None else f" ({100 * estimate['relative']:.3g} %)"
    return f"{_rounded(estimate['energy'])} in energy{share}" + (", guaranteed" if estimate.get("guaranteed") else "")


def _rounded(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_rounded(item)}" for name, item in value.items())
    return "-" if value is None else f"{value:.3g}"


def _without_noise(value: Any) -> Any:
    """A vector with the same absolute precision in every component."""
    if not isinstance(value, list) or not all(isinstance(part, float) for part in value):
        return value
    size = max(map(abs, value), default=0.0)
    return [0.0 if abs(part) < 1e-6 * size else part for part in value]
