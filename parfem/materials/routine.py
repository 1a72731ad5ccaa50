"""Runs generated statements at many points, with NumPy or compiled as C."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.parallel.compiled import Library

# The functions that statements may call, by their names in C.
FUNCTIONS = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "sqrt", "fabs")},
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2, "pow": np.power},
}
C_PRELUDE = """#include <math.h>
#include <stdint.h>
#define choose(condition, a, b) ((condition) ? (a) : (b))
"""


@dataclass(frozen=True, eq=False)
class Routine:
    """A Routine is straight-line code from the inputs a0, a1, ... to some outputs. A bad input gives NaN."""

    input_count: int
    statements: Sequence[Sequence[str]]  # pairs of a name and its value
    outputs: Sequence[str]  # names or literals

    def __call__(self, inputs: Sequence[Any]) -> Array:
        """Returns the array (outputs, ...) for numbers and arrays that broadcast to the shape (...)."""
        inputs = [np.asarray(value, float) for value in inputs]
        result = np.empty((len(self.outputs), *np.broadcast_shapes(*{value.shape for value in inputs})))
        with np.errstate(all="ignore"):
            self._in_numpy(result, *inputs)
        return result

    def compiled(self, library: Library, name: str, inputs: Sequence[Any]) -> Array:
        """Evaluates the routine like a call, but in C, with a library that was built from `c_function(name)`."""
        shape = np.broadcast_shapes(*{np.shape(value) for value in inputs})
        steps = np.array([np.size(value) > 1 for value in inputs], np.int64)
        arrays = [
            np.ascontiguousarray(np.broadcast_to(value, shape) if step else value, float)
            for value, step in zip(inputs, steps, strict=True)
        ]
        result = np.empty((*shape, len(self.outputs)))
        addresses = np.array([array.ctypes.data for array in arrays], np.uintp)
        library.call(name, int(np.prod(shape)), addresses, steps, result)
        return np.moveaxis(result, -1, 0)

    def c_function(self, name: str) -> str:
        """Returns a C function that loops over points. An input has the step 1, or 0 if it is a single number."""
        lines = [
            *(f"const double a{i} = in[{i}][step[{i}] * point];" for i in range(self.input_count)),
            *(f"const double {target} = {value};" for target, value in self.statements),
            *(f"out[{len(self.outputs)} * point + {i}] = {output};" for i, output in enumerate(self.outputs)),
        ]
        return (
            f"void {name}(int64_t count, const double *const *in, const int64_t *step, double *restrict out) {{\n"
            "  for (int64_t point = 0; point < count; point++) {\n    " + "\n    ".join(lines) + "\n  }\n}\n"
        )

    @cached_property
    def _in_numpy(self) -> Callable[..., None]:
        """The statements as a Python function. It frees each array after its last use, to stay in the cache."""
        output_indices: dict[str, list[int]] = {}
        for i, output in enumerate(self.outputs):
            output_indices.setdefault(output, []).append(i)
        lines = []
        alive: set[str] = set()
        for target, value in reversed(self.statements):
            last_used = {target, *re.findall(r"\bt\d+", value)} - alive
            alive |= last_used
            lines += [f"del {name}" for name in sorted(last_used)]
            lines += [f"out[{i}] = {target}" for i in output_indices.pop(target, [])]
            lines.append(f"{target} = {value}")
        lines += [f"out[{i}] = {output}" for output, indices in output_indices.items() for i in indices]
        parameters = ", ".join(f"a{i}" for i in range(self.input_count))
        scope: dict[str, Any] = {**FUNCTIONS, "choose": np.where, "NAN": np.nan, "__builtins__": {}}
        # The text holds only numbers and the generator's own names, never a word that a user wrote.
        exec(f"def routine(out, {parameters}):\n " + "\n ".join(reversed(lines)), scope)
        return scope["routine"]
