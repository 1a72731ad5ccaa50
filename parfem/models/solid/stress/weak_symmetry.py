"""PEERS and BDM: stresses that are symmetric only against a rotation, as in (4.8) of Braess."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form, mass
from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.lagrange import constant, discontinuous, linear
from parfem.fem.elements.stress import brezzi_douglas_marini, peers, trace
from parfem.fem.points import Points
from parfem.fem.problem import Answer, Multiplier
from parfem.fem.solving import Solver
from parfem.fem.space import Space
from parfem.mesh.cells import TRIANGLE
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import gauss
from parfem.models.solid.stress.hybrid import HybridMethod, Kept
from parfem.models.solid.stress.sides import Sides

# The largest lambda / mu at which the definite system is faster with multigrid, and safe with a factorisation.
_DEFINITE_LIMITS = {True: 5.0, False: 1e5}


class _WeaklySymmetric(HybridMethod):
    """These methods have a constant displacement in each cell, and a rotation as the multiplier of symmetry."""

    direct_up_to = 4_000_000
    output_element = discontinuous(TRIANGLE, 1)

    @property
    def elements(self) -> dict[str, Element]:
        rotation = linear(self.cell) if self.has_rotation else constant(self.cell)
        return {"stress": self.stress, "displacement": vector(constant(self.cell)), "rotation": rotation}

    def kept(self, sides: Sides, solver: Solver) -> Kept:
        return MeanPressure(self, sides) if self.solid.stiffest_ratio > _DEFINITE_LIMITS[solver.iterative] else Kept()


class Peers(_WeaklySymmetric):
    """This is the PEERS element of Arnold, Brezzi and Douglas, with a continuous linear rotation."""

    stress = peers()
    trace = trace(1)
    has_rotation = True


class Bdm(_WeaklySymmetric):
    """This element has linear stresses and a constant rotation in each cell (Arnold, Falk and Winther)."""

    stress = brezzi_douglas_marini()
    trace = trace(2)


class MeanPressure(Kept):
    """The eliminated stress has a bulk modulus of about mu, and a pressure in each cell carries the rest."""

    def __init__(self, method: HybridMethod, sides: Sides) -> None:
        self._method = method
        self._sides = sides
        self._pressures = Space(sides.mesh, constant(TRIANGLE))
        self._kept_bulk = np.zeros((len(sides.lengths), 1))

    def bulk_modulus(self, points: Points, mean: Array) -> Array:
        share = np.minimum(self._method.law.mu(points.with_rule(gauss(TRIANGLE, 0))), (1 - 1e-8) * mean)
        self._kept_bulk[points.cells] = mean - share
        return share

    def multiplier(self, skeleton_space: Space, coupling: Array, compliance: Array, load: Array) -> Multiplier:
        method = self._method
        sides = self._sides
        nodes = self._method.trace.counts[1]

        def inflow(points: Points) -> Array:
            rows = np.zeros((points.count, 1, method.skeleton.size))
            areas = np.repeat(sides.normals[points.cells] * sides.lengths[points.cells, :, None], nodes, axis=1) / nodes
            for axis in range(2):
                rows[:, 0, method.skeleton.part_dofs[axis]] = -areas[..., axis]
            return rows

        return Multiplier(
            self._pressures,
            Form(self._pressures, skeleton_space, 0, inflow),
            mass(self._pressures, lambda points: 1 / self._kept_bulk[points.cells]),
            mass(self._pressures, lambda points: 1 / self._kept_bulk[points.cells] + 1 / (2 * method.law.mu(points))),
            check_closed=method.check_closed,
        )

    def pressure(self, mesh: Mesh, answer: Answer) -> Array:
        assert answer.multiplier is not None
        return answer.multiplier[self._pressures.cell_dofs(slice(None))[:, 0]]
