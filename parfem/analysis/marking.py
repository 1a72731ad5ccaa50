"""Chooses the cells to refine."""

import numpy as np

from parfem.arrays import Array
from parfem.parallel.collective import largest, total
from parfem.parallel.runtime import Comm

_CLASSES_PER_OCTAVE = 32
_OCTAVES = 40


def bulk(comm: Comm, errors: Array, fraction: float) -> Array:
    """Marks the cells with the largest errors that make up this fraction of the sum of their squares (Dörfler).

    Errors within 2 % form a class and are marked together. So ranks exchange only a histogram, and round-off does not
    break the symmetry of a mesh. The errors and the boolean marks are (cells,). Collective.
    """
    relative = errors / (largest(comm, errors.max(initial=0.0)) or 1)
    classes = np.rint(-_CLASSES_PER_OCTAVE * np.log2(np.maximum(relative, 2.0**-_OCTAVES))).astype(np.intp)
    shares = np.bincount(classes, np.square(relative), _CLASSES_PER_OCTAVE * _OCTAVES + 1).astype(float)
    sums = np.cumsum(total(comm, shares))
    return classes <= np.searchsorted(sums, fraction * sums[-1])
