"""How a law declares its keys in [[material]]."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

# By key: a number or an array of values at points; a tuple of those for a list; a tuple of triples for directions;
# or else a word or a Formula.
Constants = dict[str, Any]


@dataclass(frozen=True)
class Key:
    """A Key says what one of a material's keys holds. Every number may be an expression in the coordinates."""

    kind: Literal["number", "list", "number or three", "directions", "word", "formula"] = "number"
    wanted: str = ""  # completes the sentence "It must be ..."
    is_valid: Callable[[Any], Any] = lambda value: True  # tests each number, or each array of them
    default: float | None = None
    is_optional: bool = False  # though it has no default
    words: tuple[str, ...] = ()  # the choices for a word, or the variables of a formula


POSITIVE = Key(wanted="greater than 0", is_valid=lambda value: value > 0)
NOT_NEGATIVE = Key(wanted="0 or more", is_valid=lambda value: value >= 0)


class Formula(Protocol):
    """A Formula is the user's own expression. Its repr tells it from every other, and names its generated code."""

    def __call__(self, **variables: Any) -> Any:
        """Returns the SymPy expression with these values for its variables, and for x, y and z."""
