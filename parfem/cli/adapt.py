"""Solves a case, estimates its error and refines where the error is, until the tolerance is met."""

from argparse import ArgumentParser, Namespace

from parfem.analysis.adapt import MAX_UNKNOWNS, TOLERANCE, Adaptation
from parfem.cli import common, report
from parfem.cli.levels import LevelTable
from parfem.cli.terminal import Terminal
from parfem.parallel.journal import recording
from parfem.parallel.stopping import stoppable

_STOPPED = "The output folder has the levels up to the last one saved, with its solution."


def add_arguments(parser: ArgumentParser) -> None:
    common.add_case(parser)
    parser.add_argument(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        metavar="FRACTION",
        help=f"stop when the estimated error is this fraction of the solution, in energy (default: {TOLERANCE})",
    )
    parser.add_argument(
        "--max-unknowns",
        type=float,
        default=MAX_UNKNOWNS,
        metavar="N",
        help=f"stop, with a warning, rather than solve for more unknowns (default: {MAX_UNKNOWNS})",
    )


def run(arguments: Namespace, terminal: Terminal) -> None:
    with stoppable(terminal.comm, _STOPPED) as checkpoint:
        case = common.read_case(arguments, terminal)
        folder = common.output_folder(arguments, terminal, arguments.case)
        table = LevelTable(terminal)
        with recording(table):
            work = Adaptation(case, arguments.tolerance, arguments.max_unknowns, folder, terminal.comm)
            if case.title:
                terminal.say(case.title, "bold")
            try:
                work.refine(lambda run: table.show_level(run, len(run["levels"]) - 1), checkpoint)
            finally:
                if work.files:
                    report.show_files(terminal, folder, *work.files)
    common.add_run_warnings(terminal, [])
    if work.run["converged"]:
        estimate = work.run["levels"][-1]["estimate"]
        verb = "is at most" if estimate["guaranteed"] else "is estimated at"
        terminal.say(f"The tolerance is met: the error {verb} {100 * (estimate['relative'] or 0):.3g} % in energy.")
