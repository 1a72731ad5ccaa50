"""Recomputes the published tables, shows our values beside the printed ones, and fails on a mismatch."""

import math
import textwrap
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from parfem.analysis.verify import BENCHMARKS
from parfem.analysis.verify.rows import Row
from parfem.cli import common, report
from parfem.cli.terminal import Terminal, shown
from parfem.output.files import write_json

if TYPE_CHECKING:
    from parfem.analysis.verify.jobs import BenchmarkRun

_WIDTH = 110
_STATUS = {"ok": "ok", "misprint": "ok, misprint", "unchecked": "not checked", "mismatch": "MISMATCH"}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="a benchmark, or the start of several (default: all)")
    parser.add_argument("--list", action="store_true", help="only list the benchmarks")
    common.add_output(parser, default="results/verify")


def run(arguments: Namespace, terminal: Terminal) -> int:
    from parfem.analysis.describe import heading
    from parfem.analysis.verify.jobs import chosen, run_benchmark

    names = chosen(arguments.name)
    if arguments.list:
        terminal.table((name, BENCHMARKS[name]) for name in names)
        return 0
    folder = common.output_folder(arguments, terminal, "verify")
    outcomes = []
    for name in names:
        outcomes.append(run_benchmark(name, terminal.comm))
        _show(terminal, outcomes[-1])

    failed = [outcome for outcome in outcomes if outcome.count("mismatch")]
    benchmarks = [outcome.as_data() for outcome in outcomes]
    data: dict[str, Any] = {**heading(terminal.comm), "passed": not failed, "benchmarks": benchmarks, "warnings": []}
    common.add_run_warnings(terminal, data["warnings"])
    write_json(terminal.comm, folder / "verify.json", data)
    terminal.table(
        [(outcome.name, *map(outcome.count, _STATUS), round(outcome.seconds, 1)) for outcome in outcomes],
        header=("benchmark", "agree", "misprints", "not checked", "mismatches", "seconds"),
    )
    report.show_files(terminal, folder, "verify.json")
    if failed:
        terminal.error(
            f"Some values do not match, in {', '.join(outcome.name for outcome in failed)}. Do not trust this "
            "installation: run parfem doctor, and report its output with verify.json."
        )
        return 1
    terminal.say("Every checked value matches.", "bold green")
    return 0


def _show(terminal: Terminal, outcome: "BenchmarkRun") -> None:
    terminal.say(f"\n{outcome.name}: {BENCHMARKS[outcome.name]}", "bold")
    terminal.say(textwrap.fill(" ".join(outcome.description.split()), _WIDTH) + "\n")
    notes = list(dict.fromkeys(row.note for row in outcome.rows if row.note))
    marks = {note: f" [{number}]" for number, note in enumerate(notes, 1)}
    terminal.table(
        [
            (row.what, row.value, row.printed, _expected(row), _STATUS[row.status] + marks.get(row.note, ""))
            for row in outcome.rows
        ],
        header=("", "ours", "printed", "expected", ""),
    )
    for note, mark in marks.items():
        terminal.say(textwrap.fill(f" {mark} {note}", _WIDTH, subsequent_indent=" " * 6))
    terminal.say()


def _expected(row: Row) -> str:
    """Returns the figure or range that the value must meet, or "" if that is just the printed figure."""
    if row.recomputed or row.accepted is None:
        return row.recomputed or ""
    low, high = row.accepted
    if row.printed and not row.note:
        return ""
    if math.isinf(low) or math.isinf(high):
        return f"at most {shown(high)}" if math.isinf(low) else f"at least {shown(low)}"
    return shown(low) if low == high else f"{shown(low)} to {shown(high)}"
