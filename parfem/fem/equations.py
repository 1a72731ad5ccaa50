"""The affine equations that supports impose on a space's dofs. `constraints.py` solves them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.fem.points import on_group
from parfem.fem.space import Function, Space
from parfem.mesh.mesh import Group


@dataclass(frozen=True, eq=False)
class AffineConstraints:
    """Each row says that the sum of coefficients * u[dofs] is the value. Every rank has the same list of these.

    If `at_nodes`, the dofs of a row lie on one entity, and rows that share a dof list the same ones in the same order.
    Otherwise each row needs a dof that no other row has.
    """

    support: str  # the name under which the reaction is reported
    dofs: Array  # (rows, width): the rank's own indices of dofs
    coefficients: Array
    values: Array
    at_nodes: bool = True
    is_pointwise: bool = False  # such rows may use a dof that an equation on a facet determines
    # Otherwise the rows at a node have the normals of flat facets, which only stand for that of a smooth wall.
    is_exact: bool = False

    @classmethod
    def fixing(cls, support: str, parts: list[tuple[Array, Array]]) -> "AffineConstraints":
        """Makes Dirichlet conditions from pairs of dofs and their values."""
        dofs = np.concatenate([np.zeros(0, np.int32), *(item.ravel() for item, _ in parts)])
        values = np.concatenate([[], *(np.broadcast_to(value, item.shape).ravel() for item, value in parts)])
        return cls(support, dofs[:, None], np.ones((len(dofs), 1)), values)

    @classmethod
    def joining(cls, support: str, width: int, parts: Sequence[tuple[Array, ...]], **kind: bool) -> "AffineConstraints":
        """Makes equations from triples of dofs (..., width), their coefficients, and values (...)."""
        dofs = [np.zeros((0, width), np.int32), *(item.reshape(-1, width) for item, _, _ in parts)]
        factors = [np.zeros((0, width)), *(np.broadcast_to(c, item.shape).reshape(-1, width) for item, c, _ in parts)]
        values = [np.zeros(0), *(np.broadcast_to(value, item.shape[:-1]).ravel() for item, _, value in parts)]
        return cls(support, np.vstack(dofs), np.vstack(factors), np.concatenate(values), **kind)

    @classmethod
    def at_vertices(
        cls, support: str, space: Space, group: Group, component: int, values: Function
    ) -> "AffineConstraints":
        """Prescribes a nonconforming component at vertices. It has no dof there, so its value in one cell is set."""
        rows = [
            (space.cell_dofs(at.cells), space.element.values(at).dense()[:, 0, component], values(at)[:, 0])
            for at in on_group(space.mesh, group, 0)
        ]
        return cls.joining(support, space.element.size, rows, at_nodes=False, is_pointwise=True)

    def left_side(self, function: Array) -> Array:
        """Gives the left sides, for one function or for several as columns."""
        return np.einsum("rw,rw...->r...", self.coefficients, function[self.dofs])


@dataclass(frozen=True, eq=False)
class PeriodicConstraints:
    """Each row says that u[dof] = u[partner] + jump. The partner may lie on any rank. Pairs are listed both ways."""

    support: str
    dofs: Array  # the rank's own indices of dofs that it owns
    partners: Array  # global numbers
    jumps: Array
    is_second: Array  # marks the rows on the side whose force is the reaction
