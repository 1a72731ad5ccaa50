"""Solves a case once, and writes summary.json, and solution.xdmf for ParaView."""

from argparse import ArgumentParser, Namespace

from parfem.cli import common, report
from parfem.cli.terminal import Terminal


def add_arguments(parser: ArgumentParser) -> None:
    common.add_case(parser)
    common.add_plot(parser)


def run(arguments: Namespace, terminal: Terminal) -> None:
    case = common.read_case(arguments, terminal)
    folder = common.output_folder(arguments, terminal, arguments.case)

    from parfem.analysis.solve import solve

    result = solve(case, terminal.comm)
    common.add_run_warnings(terminal, result.summary["warnings"])
    terminal.progress("writing the results")
    result.write(folder, plot=arguments.plot)
    report.show_result(terminal, result.summary)
    report.show_files(
        terminal, folder, "summary.json", "solution.xdmf", "solution.h5", *["solution.png"] * arguments.plot
    )
