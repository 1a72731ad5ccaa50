"""The arguments and steps that commands share."""

from argparse import ArgumentParser, Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from parfem.case.load import load_case
from parfem.case.schema import Case
from parfem.case.text import read_value
from parfem.cli import machine, petsc_options
from parfem.cli.terminal import Terminal
from parfem.errors import InputError, optional_module
from parfem.output.files import check_folder, write_json
from parfem.output.inventory import SUMMARY, read_json
from parfem.output.transaction import INCOMING
from parfem.parallel.collective import on_root, together


def add_case(parser: ArgumentParser) -> None:
    """Adds the arguments CASE, --set and -o."""
    parser.add_argument("case", metavar="CASE", help="the case file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key of the case, such as material.0.poisson=0.3; repeatable",
    )
    add_output(parser)
    parser.epilog = "Everything after -- goes to PETSc, as in: -- -ksp_view -ksp_rtol 1e-10"


def add_output(parser: ArgumentParser, default: str = "results/ and the file's name") -> None:
    parser.add_argument("-o", "--output", metavar="DIR", help=f"the folder to write to (default: {default})")


def add_plot(parser: ArgumentParser) -> None:
    parser.add_argument("--plot", action="store_true", help="also draw the deformed body, as solution.png")


def add_report(parser: ArgumentParser) -> None:
    parser.add_argument("--report", action="store_true", help="also write report.html, one page with all results")


def overrides(arguments: Namespace) -> dict[str, Any]:
    """Returns the values that --set gives, by their dotted keys."""
    settings = {}
    for setting in arguments.set:
        key, equals, value = setting.partition("=")
        if not (key.strip() and equals):
            raise InputError(f'--set needs KEY=VALUE, such as mesh.refine=3, not "{setting}".')
        settings[key.strip()] = read_value(value)
    return settings


def read_case(arguments: Namespace, terminal: Terminal) -> Case:
    """Loads the case with its overrides, and checks that pictures can be drawn if any are asked for. Collective."""
    with together(terminal.comm):
        case = load_case(arguments.case, overrides(arguments))
        for option in ("plot", "report"):
            if getattr(arguments, option, False) and find_spec("matplotlib") is None:
                optional_module("matplotlib", f"--{option}")  # refuses now, not after the solve
    return case


def output_path(arguments: Namespace, name: str) -> Path:
    """Returns the folder of -o, or else results/ and the stem of `name`."""
    return Path(arguments.output).expanduser() if arguments.output else Path("results", Path(name).stem)


def output_folder(arguments: Namespace, terminal: Terminal, name: str) -> Path:
    """Returns the `output_path`, checked but not locked."""
    folder = output_path(arguments, name)
    check_folder(terminal.comm, folder)
    return folder


def add_run_warnings(terminal: Terminal, warnings: list[str]) -> None:
    """Shows, and adds to the list, warnings of crowded threads and unused PETSc options.

    Call it after the work and before writing the results.
    """
    for message in filter(None, [machine.crowded_threads(terminal.comm), *petsc_options.unused(terminal.comm)]):
        terminal.warning(message)
        if message not in warnings:
            warnings.append(message)


def write_description(terminal: Terminal, folder: Path, summary: dict[str, Any], command: str) -> None:
    """Writes a summary without a solution as summary.json, or as COMMAND.json if the folder has other results."""

    def is_free() -> bool:
        earlier = read_json(folder / SUMMARY)
        is_description = "mesh" in earlier and "solver" not in earlier
        is_taken = any((folder / name).exists() for name in ("solution.h5", INCOMING))
        return not is_taken and (is_description or not (folder / SUMMARY).exists())

    path = folder / (SUMMARY if on_root(terminal.comm, is_free) else f"{command}.json")
    write_json(terminal.comm, path, summary)
    terminal.say(f"Wrote {path}")
