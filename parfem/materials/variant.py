"""What the generated code of a law depends on, and the order of its inputs and outputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.materials.keys import Constants
from parfem.materials.law import Law

# The entries (i, J) of H = grad u, and of the stress P. In 2D the last is 0 in plane strain, or else the hoop strain.
COMPONENTS = {2: ((0, 0), (0, 1), (1, 0), (1, 1), (2, 2)), 3: tuple(np.ndindex(3, 3))}
NUMBER = "number"


@dataclass(frozen=True)
class Variant:
    """A Variant is a law with all that is fixed in its code. Materials that differ only in numbers share one.

    The code's inputs are H, the pressure unknown, the shear modulus at rest, the volumetric modulus that the pressure
    does not carry, the inverse of the part that it does, the thermal strain, and the numbers of the arguments.
    """

    law: type[Law]
    dim: int
    arguments: tuple[tuple[str, Any], ...]  # of the energy, by name, with NUMBER in place of each number
    thermal_size: int  # 0 without thermal strain, 1 if it is isotropic, or else 6 for a Mandel vector


def pattern(arguments: Constants) -> tuple[tuple[str, Any], ...]:
    """Returns the arguments of an energy as a Variant has them: pairs of a name and a value with NUMBER for numbers."""

    def blank(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(blank, value))
        return NUMBER if _is_number(value) else value

    return tuple((name, blank(value)) for name, value in arguments.items())


def numbers(value: Any) -> Iterator[Any]:
    """Yields the numbers, or arrays of them, in nested tuples, in the order of the code's inputs."""
    if isinstance(value, tuple):
        for item in value:
            yield from numbers(item)
    elif _is_number(value):
        yield value


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int | np.ndarray | np.number)
