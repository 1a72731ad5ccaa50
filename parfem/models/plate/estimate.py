"""Estimates the error of a plate's moments by patch recovery, around a sample of its vertices."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.lagrange import linear
from parfem.fem.fields import Field
from parfem.fem.patches import Pairs, Patches
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.models.plate.section import Section
from parfem.parallel.collective import total

_SAMPLE = 2000  # the approximate number of vertices in the sample


def estimated_error(
    mesh: Mesh, section: Section, fields: dict[str, Field], order: int, accuracy: float
) -> float | None:
    """Gives the relative error in the norm of the bending energy, for moments of this order in h. Collective.

    It is None if the moments are no more than the solver's relative `accuracy` leaves, as in a rigid-body mode.
    """
    space = Space(mesh, linear(mesh.cell), by_region=True)
    owned = space.layout.owned
    # The pseudo-random draws come from the coordinates, so that the sample is the same on any number of ranks.
    coordinates = (mesh.points[mesh.cells[space.nodes.cell_and_index]][:owned] - mesh.bounds[0]) / mesh.extent
    draws = np.sin(coordinates @ [1298.98, 7823.3] + 1) * 4375.85453 % 1
    patches = Patches(space, np.flatnonzero(draws * space.layout.total < _SAMPLE))
    moment = fields["moment"]
    fits = patches.fit(moment, order)

    def squares(pairs: Pairs) -> Array:
        chunk = pairs.chunk
        values = moment.values(chunk)
        error = section.moment_norm(pairs.points, fits(pairs) - values[pairs.cells])
        noise = (
            section.bending(chunk) * (fields["deflection"].values(chunk)[..., 0] / chunk.diameter / mesh.extent) ** 2
        )
        return np.dstack([error, section.moment_norm(chunk, values)[pairs.cells], noise[pairs.cells]])

    sums = patches.integrate(2 * max(order, moment.degree), squares, 3)[: patches.layout.owned]
    error, energy, noise = total(mesh.comm, sums.sum(axis=0))
    return float(np.sqrt(error / energy)) if energy > (10 * accuracy) ** 2 * noise else None
