"""Shows the cells and groups of a mesh file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from parfem.cli import common, report
from parfem.cli.terminal import Terminal


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a Gmsh, Abaqus, XDMF, VTU, Medit, MED or Exodus file")
    common.add_output(parser)


def run(arguments: Namespace, terminal: Terminal) -> None:
    folder = common.output_folder(arguments, terminal, arguments.file)

    from parfem.analysis.check import describe_file

    summary = describe_file(Path(arguments.file), terminal.comm)
    terminal.say(f"{arguments.file}: {report.describe_mesh(summary['mesh'])}", "bold")
    report.show_groups(terminal, summary["mesh"])
    common.write_description(terminal, folder, summary, "mesh")
