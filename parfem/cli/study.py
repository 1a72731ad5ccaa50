"""Solves a case on finer and finer meshes, and reports convergence rates, and limits with their uncertainty."""

from argparse import ArgumentParser, Namespace
from typing import Any

from parfem.case.text import read_value
from parfem.cli import common, report
from parfem.cli.levels import LevelTable
from parfem.cli.terminal import Terminal
from parfem.errors import InputError
from parfem.output.study import RunData, run_title
from parfem.parallel.journal import recording
from parfem.parallel.stopping import stoppable

_RESUME = "Every finished level is saved. Run the same command with --resume to go on, on any number of ranks."


def add_arguments(parser: ArgumentParser) -> None:
    common.add_case(parser)
    common.add_report(parser)
    parser.add_argument(
        "--levels", type=int, default=4, metavar="N", help="solve at mesh.refine and the next N - 1 (default: 4)"
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="run for each of these values, such as model.element=p1,p2; repeat it for every combination",
    )
    parser.add_argument("--resume", action="store_true", help="keep the levels that the output folder has, and go on")


def run(arguments: Namespace, terminal: Terminal) -> None:
    with stoppable(terminal.comm, _RESUME) as checkpoint:
        case = common.read_case(arguments, terminal)
        vary = varied(arguments.vary)
        folder = common.output_path(arguments, arguments.case)

        from parfem.analysis.arguments import working_in
        from parfem.analysis.study import Study

        table = LevelTable(terminal)
        with working_in(terminal.comm, folder, "study") as output, recording(table):
            study = Study(case, arguments.levels, vary, output, arguments.resume, terminal.comm, arguments.report)
            if case.title:
                terminal.say(case.title, "bold")
            study.run(_TableObserver(table), checkpoint)
    common.add_run_warnings(terminal, [])
    if study.files:
        report.show_files(terminal, folder, *study.files)
    if study.failure:
        raise study.failure


class _TableObserver:
    """A _TableObserver prints the levels and limits of a study as they come."""

    def __init__(self, table: LevelTable) -> None:
        self._table = table
        self._terminal = table.terminal

    def begin(self, run: RunData) -> None:
        if run["settings"]:
            self._terminal.say(f"\n{run_title(run)}", "bold")
        for index in range(len(run["levels"])):
            self.level(run, index)

    def level(self, run: RunData, index: int) -> None:
        self._table.show_level(run, index, run["levels"][0]["case"]["mesh"]["refine"])

    def end(self, run: RunData) -> None:
        self._table.show_limits(run)


def varied(words: list[str]) -> dict[str, list[Any]]:
    """Returns the values of each key, from the KEY=A,B arguments of --vary."""
    vary: dict[str, list[Any]] = {}
    for word in words:
        key, _, text = word.partition("=")
        values = _split(text)
        if not key.strip() or not all(value.strip() for value in values):
            raise InputError(
                f'--vary needs KEY=A,B with no space or empty value, as in model.element=p1,p2, not "{word}".'
            )
        vary.setdefault(key.strip(), []).extend(map(read_value, values))
    return vary


def _split(text: str) -> list[str]:
    """Splits the text at the commas that stand outside all brackets and quotes."""
    parts = [""]
    depth = 0
    quote = ""
    for letter in text:
        if quote or letter in "\"'":
            quote = "" if letter == quote else quote or letter
        else:
            depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and not depth and not quote:
            parts.append("")
        else:
            parts[-1] += letter
    return parts
