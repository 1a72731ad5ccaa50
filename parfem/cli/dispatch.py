"""Runs a command on all ranks, and turns whatever goes wrong into one message and an exit status."""

import argparse
import re
import sys
import time
import traceback
from collections.abc import Callable
from importlib import import_module
from typing import Any, NoReturn

from parfem.cli import machine, petsc_options
from parfem.cli.terminal import Terminal
from parfem.errors import InputError, ParfemError, choices
from parfem.parallel.collective import largest
from parfem.parallel.failure import Meeting
from parfem.parallel.journal import recording
from parfem.parallel.runtime import MPI, PETSc, unsuitable_petsc, unwrapped
from parfem.parallel.startup import launched
from parfem.version import __version__

_PETSC_OUT_OF_MEMORY = 55


class _Parser(argparse.ArgumentParser):
    """This parser raises an InputError instead of exiting, and prints its help on rank 0 only."""

    def error(self, message: str) -> NoReturn:
        if re.search(r"unrecognized arguments:.* -[a-z]+_", message):
            message += ". Options for PETSc go after --, as in: -- -ksp_view"
        raise InputError(f"{message}\n{self.format_usage().rstrip()}")

    def print_help(self, file: Any = None) -> None:
        if MPI.COMM_WORLD.rank == 0:
            super().print_help(file)


def dispatch(commands: dict[str, str], words: list[str], petsc_words: list[str]) -> int:
    """Runs the command that `words` name, and returns its exit status. Collective."""
    if launched()[1] > 0 and machine.launcher_mismatch():
        time.sleep(2)  # the first process says why, and a launcher may stop it as soon as another exits
        return InputError.status
    terminal = Terminal(MPI.COMM_WORLD, plain=bool(petsc_words))

    def work() -> int | None:
        petsc_options.remember(petsc_words)
        return _run(commands, words, terminal)

    return guarded(terminal, work, petsc_words)


def _run(commands: dict[str, str], words: list[str], terminal: Terminal) -> int | None:
    """Prints the help or the version, or else parses the command's arguments and runs it."""
    name = words[0] if words else "--help"
    if name in ("-h", "--help", "help"):
        terminal.say("usage: [mpirun -n RANKS] parfem COMMAND [ARGUMENTS] [-- PETSC OPTIONS]\n")
        terminal.table(list(commands.items()))
        terminal.say("\nTo start: parfem example cook, then parfem solve cook.toml. For more: parfem COMMAND --help")
        return 0
    if name == "--version":
        terminal.say(f"parfem {__version__}")
        return 0
    if name not in commands:
        raise InputError(f'There is no command "{name}". {choices(name, commands)}')
    if name != "doctor" and (fault := unsuitable_petsc() or machine.launcher_mismatch()):
        raise InputError(fault)
    command = import_module(f"parfem.cli.{name}")
    parser = _Parser(f"parfem {name}", description=command.__doc__, allow_abbrev=False)
    command.add_arguments(parser)
    try:
        arguments = parser.parse_args(words[1:])
    except SystemExit:  # after --help
        return 0
    return command.run(arguments, terminal)


def guarded(terminal: Terminal, work: Callable[[], int | None], petsc_words: list[str]) -> int:
    """Does the work, reports any failure once, and returns the same exit status on all ranks however few fail."""
    meeting: Meeting[tuple[int, str]] = Meeting(terminal.comm)
    status = 0
    failure = None
    try:
        with recording(terminal):
            status = work() or 0
    except Exception as error:
        failure = _explain(unwrapped(error), petsc_words)
    terminal.end_progress()
    failures = meeting.attend(failure)
    if failures is None:
        assert failure is not None
        meeting.abort(f"error: {failure[1]}", failure[0])
    if failures:
        status, message = failures[0]
        terminal.error(message)
    sys.stderr.flush()
    return largest(terminal.comm, status)


def _explain(error: BaseException, petsc_words: list[str]) -> tuple[int, str]:
    """Returns the exit status and the message for an exception."""
    if isinstance(error, ParfemError):
        return error.status, str(error)
    if isinstance(error, MemoryError) or (isinstance(error, PETSc.Error) and error.ierr == _PETSC_OUT_OF_MEMORY):
        return InputError.status, (
            "The memory ran out. Lower mesh.refine, or run on more nodes; parfem check predicts what a case needs."
        )
    if isinstance(error, PETSc.Error) and petsc_words:
        lines = [re.sub(r"^\[\d+\] ?", "", line) for line in str(error).splitlines()]
        reasons = "\n  ".join(line for line in lines[1:] if not re.search(r"\(\) (at|line) ", line)) or lines[0]
        return InputError.status, (
            f"PETSc failed with the options {' '.join(petsc_words)}:\n  {reasons}\nCorrect or remove them."
        )
    trace = "".join(traceback.format_exception(error))
    return (
        1,
        f"This is a fault in parfem {__version__}. Please report it, with the case and this text:\n{trace.rstrip()}",
    )
