"""Lists the example cases, or copies one with its mesh files."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from parfem.case.text import read_toml
from parfem.cli import common
from parfem.cli.terminal import Terminal
from parfem.errors import InputError, choices
from parfem.output.files import write_bytes, writing
from parfem.parallel.collective import together

EXAMPLES = Path(__file__).parent.parent / "examples"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to copy")
    common.add_output(parser, default="here")


def run(arguments: Namespace, terminal: Terminal) -> None:
    cases = {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}
    if arguments.name is None:
        terminal.table((name, read_toml(path).get("title", "")) for name, path in cases.items())
        terminal.say("\nCopy one here with: parfem example NAME")
        return
    wanted = _plain(arguments.name.lower().removesuffix(".toml"))
    case = next((path for name, path in cases.items() if _plain(name) == wanted), None)
    if case is None:
        raise InputError(f'There is no example "{arguments.name}". {choices(arguments.name, cases)}')

    folder = Path(arguments.output or ".").expanduser()
    copies = {folder / path.relative_to(EXAMPLES): path.read_bytes() for path in _files_of(case)}
    with together(terminal.comm), writing(folder):
        for target, data in copies.items():
            if target.exists() and target.read_bytes() != data:
                raise InputError(f"{target} exists and differs from the example. Move it, or choose a folder with -o.")
    for target, data in copies.items():
        write_bytes(terminal.comm, target, data)
    terminal.say(f"Wrote {', '.join(map(str, copies))}")
    terminal.say(f"Solve it with: mpirun -n 2 parfem solve {shlex.quote(str(folder / case.name))} --plot")


def _plain(name: str) -> str:
    return name.replace("_", "-")


def _files_of(case: Path) -> list[Path]:
    """Returns the case file, its mesh, and what goes with the mesh, such as its .geo file."""
    file = read_toml(case)["mesh"].get("file")
    if file is None:
        return [case]
    mesh = case.parent / file
    return [case, *sorted(path for path in mesh.parent.glob(f"{mesh.stem}.*") if path.suffix != ".toml")]
