"""The arrays that the kernels read and write, with a row for each node of a space, ghosts included."""

from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import DTypeLike

from parfem.arrays import Array
from parfem.fem.space import Space
from parfem.kernels.exchange import Exchange
from parfem.kernels.generator import in_dimension
from parfem.parallel.collective import anywhere
from parfem.parallel.compiled import library

NODE = 4  # numbers for each node of a vector field, as in cells.c
_shared: WeakValueDictionary[int, "Field"] = WeakValueDictionary()


class NotCompiledError(Exception):
    """Some rank cannot compile a kernel. All ranks raise this together."""


class Field:
    """A Field has an action's argument `x` and its result `y`, which is zero between uses. Making it is collective."""

    def __init__(self, space: Space, dtype: DTypeLike = np.float64) -> None:
        loops = library(space.mesh.comm, in_dimension("vectors", space.mesh.dim))
        if loops is None:
            raise NotCompiledError
        self.loops = loops
        self.space = space
        layout = space.nodes.layout
        self.owned = layout.owned
        self.exchange = Exchange(layout, layout.global_index[layout.owned :])
        self.x = aligned_zeros((layout.size, NODE if space.block > 1 else 1), dtype)
        self.y = aligned_zeros(self.x.shape, dtype)

    def spread(self, scale: Array, vector: Array) -> None:
        """Sets x to the scale times the vector, both given on the owned dofs. The field has double precision."""
        if self.space.block == 1:
            self.x[: self.owned, 0] = scale * vector
        else:
            self.loops.call("spread", self.owned, scale, vector, self.x)

    def collect(self, scale: Array, start: Array | None, vector: Array) -> None:
        """Sets the vector to `start` plus the scale times y, and clears y."""
        if self.space.block == 1:
            vector[:] = scale * self.y[: self.owned, 0] + (0 if start is None else start)
            self.y[:] = 0
        else:
            self.loops.call("collect", self.owned, scale, self.y, start, vector)


def shared_field(space: Space) -> Field:
    """Returns the field in double precision that all matrices on the space use in turn. This call is collective."""
    field = _shared.get(id(space))
    # Python frees the field at different times on different ranks.
    if anywhere(space.mesh.comm, field is None):
        field = _shared[id(space)] = Field(space)
    assert field is not None
    return field


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Returns zeros that start at a cache line, so that no node lies across two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
