"""Continuous quadratics on triangles, with the cubic bubble."""

from functools import cache

import numpy as np

from parfem.fem.elements.element import Scalar
from parfem.mesh.cells import TRIANGLE
from parfem.mesh.polynomials import Polynomials


@cache
def quadratic_with_bubble() -> Scalar:
    """The last unknown is the bubble's height above the quadratic part."""
    bubble = Polynomials(np.array([[1, 1], [2, 1], [1, 2]]), np.array([[1.0], [-1.0], [-1.0]]))
    centre, weights = TRIANGLE.centres(2), np.eye(7)
    weights[-1, :-1] = -TRIANGLE.quadratic(centre)[0]
    return Scalar(
        TRIANGLE, (1, 1, 1), TRIANGLE.span(2).joined(bubble), np.vstack([TRIANGLE.quadratic_nodes, centre]), weights
    )
