"""The failures that users see, and help in wording them."""

import difflib
from collections.abc import Iterable
from importlib import import_module
from typing import Any


class ParfemError(Exception):
    """A ParfemError is a failure with a message for the user and an exit status."""

    status = 1


class InputError(ParfemError):
    """The input is wrong, or too large for the machine."""

    status = 2


class SolverError(ParfemError):
    """There is no trustworthy solution: the problem is singular or unbalanced, or the solver did not converge."""

    status = 3


class UnsupportedBodyError(SolverError):
    """The loads move a body that neither a support nor an obstacle stops."""


class SingularError(SolverError):
    """The matrix is singular, or too ill-conditioned for double precision."""


def choices(word: str, valid: Iterable[str], most: int = 40) -> str:
    """Returns the end of a message about an invalid word: the nearest valid one, if any is near, and the choices."""
    valid = list(dict.fromkeys(valid))
    lowered = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(word.lower()[:100], lowered, n=1)
    guess = f'Did you mean "{lowered[nearest[0]]}"? ' if nearest else ""
    more = f" and {len(valid) - most} more" if len(valid) > most else ""
    return f"{guess}Valid choices: {', '.join(valid[:most]) or 'none'}{more}."


def place(point: Iterable[float]) -> str:
    """Formats a point's coordinates for a message."""
    return "(" + ", ".join(f"{x + 0.0:.6g}" for x in point) + ")"


def optional_module(name: str, purpose: str) -> Any:
    """Imports an optional dependency, or raises an InputError that says what needs it and how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        package = name.split(".")[0]
        raise InputError(
            f"{purpose} needs the Python package {package} ({error}). Install it with: pip install {package}"
        ) from None
