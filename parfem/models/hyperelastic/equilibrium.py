"""The discrete equations of a hyperelastic body on one mesh, and their derivative."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from parfem.arrays import Array, add_at
from parfem.fem.assembly import Form, mass
from parfem.fem.elements.element import vector
from parfem.fem.elements.lagrange import linear
from parfem.fem.nonlinear import Forces, State
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Multiplier, Problem, Stiffness
from parfem.fem.space import Space
from parfem.mesh.mesh import Mesh
from parfem.models.hyperelastic.fields import solution
from parfem.models.hyperelastic.follower import follower_forces, follower_stiffness
from parfem.models.hyperelastic.kinematics import (
    Deformation,
    det,
    displacement_gradient,
    dot,
    reference_slopes,
    to_reference,
)
from parfem.models.hyperelastic.response import Response
from parfem.models.loads import load_vector
from parfem.models.model import Solution
from parfem.models.solid.supports import constrain
from parfem.parallel.collective import smallest, together

if TYPE_CHECKING:
    from parfem.models.hyperelastic.model import Hyperelasticity


class Equilibrium:
    """A NonlinearProblem."""

    def __init__(self, model: "Hyperelasticity", mesh: Mesh) -> None:
        self.model, self.mesh, method = model, mesh, model.method
        self.space, self.degree = Space(mesh, method.element), method.degree(method.element)
        self.pressures = Space(mesh, method.pressure, by_region=True) if method.pressure else None
        self.constraints, self.motions = constrain(self.space, model.holds), model.motions
        self._followers = [load for load in model.loads if load.key == "pressure"]
        self._dead = load_vector(self.space, [load for load in model.loads if load.key != "pressure"])
        self.is_symmetric, self.steps = not self._followers, model.settings["steps"]
        self.is_incompressible = bool(np.isinf(model.stiffest_ratio))

    def chunks(self) -> Iterator[Points]:
        return in_cells(self.mesh, self.degree, width=32)

    def response(self, state: State, points: Points) -> Response:
        d, p = Deformation(displacement_gradient(self.space, state.primary, points)), None
        if self.pressures is not None and state.multiplier is not None:
            p = self.pressures.values(state.multiplier)(points)[..., 0].T
        return Response(self.model.composition, points, d, p)

    def applied(self, state: State) -> Array:
        return state.load * sum(
            (follower_forces(self.space, load, state.primary) for load in self._followers), self._dead
        )

    def forces(self, state: State) -> Forces:
        space, pressures = self.space, self.pressures
        inner, volumes = np.zeros(space.layout.size), np.zeros(pressures.layout.size if pressures else 0)
        with together(self.mesh.comm), np.errstate(all="ignore"):
            for points in self.chunks():
                response, slopes = self.response(state, points), reference_slopes(space, points)
                weights = np.where(response.d.volume_change > -1, points.dx.T, np.nan)
                flux = dot(response.stress() * weights, to_reference(points)).reshape(len(slopes), -1, points.count)
                nodal = slopes.reshape(-1, slopes.shape[2]).T @ flux
                add_at(inner, space.unknowns(points.cells), nodal.T.reshape(points.count, -1))
                if pressures is not None:
                    excess = response.mixed.p.T[..., None]
                    moments = integrate_values(points, excess, pressures.element.values(points))
                    add_at(volumes, pressures.unknowns(points.cells), moments)
        inner = space.layout.combine(inner)
        return Forces(inner, self.applied(state), pressures.layout.combine(volumes) if pressures else None)

    def volume_ratios(self, displacement: Array, change: Array, fractions: Array) -> Array:
        least = np.full(len(fractions), np.inf)
        for points in self.chunks():
            F = Deformation(displacement_gradient(self.space, displacement, points)).F
            step, before = displacement_gradient(self.space, change, points), det(F)
            least = np.minimum(least, [(det(F + fraction * step) / before).min() for fraction in fractions])
        return smallest(self.mesh.comm, np.nan_to_num(least, nan=-1.0))

    def tangent(self, state: State) -> Problem:
        def on_linear_elements() -> Stiffness:
            return Stiffness(self._stiffness(state, self._linear[0], symmetrised=True), self._linear[1], self.motions)

        return Problem(
            Stiffness(self._stiffness(state, self.space), self.constraints, self.motions),
            np.zeros(self.space.layout.size),
            self._multiplier(state, self.pressures) if self.pressures else None,
            on_linear_elements,
        )

    def solution(self, state: State, report: dict[str, Any]) -> Solution:
        return solution(self, state, report)

    @cached_property
    def _linear(self) -> tuple[Space, Any]:
        if self.space.element.degree == 1:
            return self.space, self.constraints
        space = Space(self.mesh, vector(linear(self.mesh.cell)))
        return space, constrain(space, self.model.holds)

    def _stiffness(self, state: State, space: Space, symmetrised: bool = False) -> Form:
        """The moduli are carried to the reference cell, where a chunk's matrices are a product with one table."""
        dim, tables = self.mesh.dim, {}
        turning = follower_stiffness(self.space, self._followers, state.primary, space) if self._followers else None

        def matrices(points: Points) -> Array:
            slopes = reference_slopes(space, points)
            nodes = slopes.shape[2]
            if points.rule not in tables:
                tables[points.rule] = np.einsum("jqa,lqb->jlqab", slopes, slopes).reshape(-1, nodes * nodes)
            moduli = self.response(state, points).moduli(points.dx.T, to_reference(points))
            blocks = moduli.reshape(dim * dim, -1, points.count).swapaxes(1, 2) @ tables[points.rule]
            result = np.empty((points.count, nodes, dim, nodes, dim))
            for i, k in np.ndindex(dim, dim):
                result[:, :, i, :, k] = blocks[i * dim + k].reshape(-1, nodes, nodes)
            result = result.reshape(points.count, nodes * dim, nodes * dim)
            if turning is not None:
                cells, slope = turning(points)
                result[cells] -= state.load * ((slope + slope.swapaxes(1, 2)) / 2 if symmetrised else slope)
            return result

        return Form(space, space, self.degree, matrices)

    def _multiplier(self, state: State, pressures: Space) -> Multiplier:
        def coupling(points: Points) -> Array:
            response, slopes = self.response(state, points), reference_slopes(self.space, points)
            flux = dot(response.d.G * (response.mixed.lp * points.dx.T), to_reference(points))
            flux = flux.reshape(len(flux), -1, points.count)
            table = np.einsum("qm,jqa->majq", pressures.element.values(points).dense()[0, :, 0], slopes)
            blocks = table.reshape(-1, flux.shape[1]) @ flux
            return blocks.T.reshape(points.count, pressures.element.size, -1)

        def weighted(weight: Any) -> Form:
            form = mass(pressures, lambda points: np.atleast_2d(weight(self.response(state, points))).T)
            return Form(pressures, pressures, self.degree, form.matrices)

        return Multiplier(
            pressures,
            Form(pressures, self.space, self.degree, coupling),
            weighted(lambda response: -response.mixed.pp),
            weighted(Response.schur_weight),
            darcy_space=lambda: Space(pressures.mesh, linear(pressures.mesh.cell), by_region=True),
        )
