"""The supports of a solid along a load path: prescribed values that grow or follow time, and finite rotations."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from parfem.arrays import Array
from parfem.case.path import is_zero, proportion
from parfem.fem.constraints import Constraints
from parfem.fem.equations import AffineConstraints
from parfem.fem.nonlinear import State
from parfem.fem.reference_points import BorderedConstraints
from parfem.fem.rotations import cross_matrix, spin_per_rotation, turned_further, turning
from parfem.fem.space import Space
from parfem.models.loads import load_vector
from parfem.models.solid.rigid import RigidBoundary
from parfem.models.solid.supports import Supports
from parfem.parallel.collective import total
from parfem.parallel.journal import muted


class MovingSupports:
    """MovingSupports gives the constraints on one space at each state of a nonlinear run.

    At small strain the prescribed values only grow in proportion. Every call is collective.
    """

    def __init__(self, supports: Supports, space: Space, is_finite: bool) -> None:
        self._space = space
        self._is_finite = is_finite
        self.at_rest = supports.constraints(space)  # under the full load, with small rotations
        has_walls = is_finite and bool(space.mesh.curves) and any(item.component is None for item in supports.dirichlet)
        conditions = [replace(item, leaves_curves=has_walls) for item in supports.dirichlet]
        self.supports = replace(supports, dirichlet=conditions)
        values = [item.expression for item in conditions] + [item for s in supports.periodic for item in s.jump or ()]
        self._turns = is_finite and any(
            rigid.free[3:].any() or not all(map(is_zero, rigid.prescribed[3:])) for rigid in supports.rigid
        )
        values += [item for rigid in supports.rigid for item in rigid.prescribed]
        self.follows_time = is_finite and any(item is not None and item.uses_time for item in values)
        with muted():
            self._at_full_load = (
                self.supports.fixed_constraints(space) if has_walls else getattr(self.at_rest, "inner", self.at_rest)
            )
        self._last: tuple[tuple[float, bytes], Constraints] | None = None

    def poses(self, state: State) -> Array:
        """Returns the pose of each rigid boundary, (boundaries, 6)."""
        prescribed = np.reshape([rigid.prescribed_pose(state.load) for rigid in self.supports.rigid], (-1, 6))
        return prescribed if state.free_poses is None else prescribed + state.free_poses

    def fixed_constraints(self, state: State) -> Constraints:
        """Returns the constraints at the state's load, with each rigid boundary fixed at its pose."""
        if not (self._turns or self.follows_time):
            return _scaled(self._at_full_load, proportion(state.load))
        poses = self.poses(state)
        if self._last is None or self._last[0] != (state.load, poses.tobytes()):
            with muted():  # conflicts were reported at rest
                self._last = (
                    (state.load, poses.tobytes()),
                    self.supports.along_path(state.load, poses).fixed_constraints(self._space),
                )
        return self._last[1]

    def with_free_motions(self, fixed: Constraints, state: State, residual: Array) -> Constraints:
        """Returns the constraints that let the rigid boundaries make their free motions from where they are."""
        if not isinstance(self.at_rest, BorderedConstraints):
            return fixed
        if not self._turns:
            return self.at_rest.around(fixed)
        shapes = []
        stiffness = []
        for rigid, pose in zip(self.supports.rigid, self.poses(state), strict=True):
            if rigid.free.size:
                motions = self._motions(rigid, pose)
                shapes.append(self._affine_shapes[rigid] @ sparse.csc_matrix(_affine_parts(motions, pose, rigid.dim)))
                stiffness.append(motions[3:].T @ self._rotational_stiffness(rigid, state, pose, residual) @ motions[3:])
        return BorderedConstraints(fixed, sparse.hstack(shapes).tocsc(), block_diag(*stiffness))

    def poses_after(self, constraints: Constraints, state: State, change: Array, fraction: float) -> Array | None:
        """Returns the free poses after a fraction of a step that meets these constraints."""
        if not isinstance(constraints, BorderedConstraints):
            return None
        rigids = self.supports.rigid
        before = np.zeros((len(rigids), 6)) if state.free_poses is None else state.free_poses
        amounts = constraints.given_amounts(state.primary + change)
        moves = (block_diag(*(rigid.free for rigid in rigids)) @ amounts).reshape(-1, 6)
        if not (self._turns or self.follows_time):  # the constraints then fix each boundary where it is prescribed
            moves = moves - before
        after = before + fraction * moves
        for row, rigid in enumerate(rigids):
            if self._turns and _turns_freely(rigid):
                after[row, 3:] = turned_further(before[row, 3:], fraction * moves[row, 3:])
        return after

    def _motions(self, rigid: RigidBoundary, pose: Array) -> Array:
        """Returns the translation and the spin of each free motion, (6, motions)."""
        if _turns_freely(rigid):
            return rigid.free
        return np.vstack([rigid.free[:3], spin_per_rotation(pose[3:]) @ rigid.free[3:]])

    def _rotational_stiffness(self, rigid: RigidBoundary, state: State, pose: Array, residual: Array) -> Array:
        """Returns how the moment of the forces r on the boundary changes as their arms a turn: a r' - (a . r) I."""
        owned = self._space.layout.owned
        dim = rigid.dim
        if rigid.is_loaded:  # its own force and moment stay as they are
            residual = residual + load_vector(self._space, [rigid.load(state.load, pose[3:])])
        work = total(self._space.mesh.comm, self._affine_shapes[rigid][:owned].T @ residual[:owned])
        moments = np.pad(work[dim:].reshape(dim, dim), (0, 3 - dim))
        products = (np.eye(3) + turning(pose[3:])) @ moments.T
        return products - np.trace(products) * np.eye(3)

    @cached_property
    def _affine_shapes(self) -> dict[RigidBoundary, sparse.csc_matrix]:
        """For each boundary that can move, the dofs (dofs, dim + dim^2) of its unit shifts and unit gradients.

        The shifts come first, and the gradient's entries go row by row.
        """
        dim = self._space.mesh.dim
        units = np.eye(3)
        parts = [(units[i], 0 * units) for i in range(dim)]
        parts += [(0 * units[0], np.outer(units[i], units[j])) for i, j in product(range(dim), repeat=2)]
        with muted():
            return {
                rigid: self.supports.shapes(self._at_full_load, [rigid.conditions(*part) for part in parts])
                for rigid in self.supports.rigid
                if rigid.free.size
            }


def with_equations(constraints: Constraints, equations: list[AffineConstraints]) -> Constraints:
    """Returns the constraints with further equations."""
    with muted():
        return Constraints(constraints.space, [*constraints.equations, *equations], constraints.periodic)


def _scaled(constraints: Constraints, factor: float) -> Constraints:
    """Returns the constraints with all prescribed values and jumps multiplied by the factor."""
    scaled = copy(constraints)
    scaled.offset = factor * constraints.offset
    scaled.equations = [replace(item, values=factor * item.values) for item in constraints.equations]
    scaled.periodic = [replace(item, jumps=factor * item.jumps) for item in constraints.periodic]
    return scaled


def _turns_freely(rigid: RigidBoundary) -> bool:
    """Says whether all three rotations of the boundary are free.

    It is then turned by spins, which unlike changes of its rotation vector serve after a whole turn too.
    """
    return bool(np.allclose((rigid.free @ np.linalg.pinv(rigid.free))[3:, 3:], np.eye(3))) if rigid.free.size else False


def _affine_parts(motions: Array, pose: Array, dim: int) -> Array:
    """Returns the shift and the gradient, by rows, of each motion (6,) of a boundary in this pose, as columns."""
    rotation = np.eye(3) + turning(pose[3:])
    return np.array([[*m[:dim], *(cross_matrix(m[3:]) @ rotation)[:dim, :dim].ravel()] for m in motions.T]).T
