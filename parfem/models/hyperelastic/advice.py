"""Warnings that a solution at finite strain may mislead, and what to try when there is none."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.errors import place
from parfem.fem.nonlinear import State
from parfem.fem.points import Points, in_cells
from parfem.materials.laws.saint_venant_kirchhoff import SaintVenantKirchhoff
from parfem.mesh.quadrature import Rule
from parfem.models.hyperelastic.drucker import unstable_stretches
from parfem.models.hyperelastic.kinematics import deformation_gradient, displacement_gradient, volume_ratio
from parfem.models.hyperelastic.stored_energy import StoredEnergy
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import together, total
from parfem.parallel.journal import warn

_FLAT = 0.2  # a stretch or a volume ratio below which material counts as crushed
_COLLAPSE = 0.65  # St. Venant and Kirchhoff's law carries the most at a stretch of 0.58
_FURTHER = 1.05  # a law's limit counts as reached if this many times the displacement is beyond it


class Adviser:
    """An Adviser diagnoses the states on one mesh: unstable constants, crushed cells, limit loads.

    Every call is collective.
    """

    def __init__(self, solid: Solid, energy: StoredEnergy) -> None:
        self._solid = solid
        self._energy = energy
        self._unstable_regions: set[int] = set()

    def review(self, state: State) -> None:
        """Warns, once for each material, of constants that are unstable at the strains reached."""
        for region, stretches in sorted(unstable_stretches(self._energy, state).items()):
            if region not in self._unstable_regions:
                self._unstable_regions.add(region)
                warn(self._unstable(region, stretches))

    def remedy(self, state: State) -> str:
        """Returns the likeliest reason why the load cannot be raised beyond this state, and what to try."""
        return self._fault_of_law(state) or self._crushing(state) or self._limit_load(state)

    def _unstable(self, region: int, stretches: tuple[float, ...]) -> str:
        return (
            f"{self._solid.case.material[region].label} has constants that are unstable at the strains reached: from "
            f"principal stretches of about {', '.join(f'{stretch:.3g}' for stretch in stretches)} on, more stretch "
            "can need less stress. Fit them to tests that cover these strains."
        )

    def _fault_of_law(self, state: State) -> str | None:
        """Returns advice if a material's law is at its limit, collapses or is unstable near this state."""
        energy = self._energy
        further = replace(state, primary=_FURTHER * state.primary)

        def is_beyond_limit(points: Points) -> Array:
            response = energy.response(further, points)
            return (volume_ratio(response.H) > 0) & ~np.isfinite(response.stress).all(axis=0)

        beyond_limit = self._count(is_beyond_limit)
        collapsing = self._count(lambda points: self._least_stretch(state, points) < _COLLAPSE)
        unstable = unstable_stretches(energy, further)
        for region, table in enumerate(self._solid.case.material):
            law = f'{table.label}.law = "{energy.composition.names[region]}"'
            if beyond_limit[region]:
                return f"{law} has no stress at strains much beyond those reached. Check the loads and its constants."
            if collapsing[region] and isinstance(energy.composition.laws[region], SaintVenantKirchhoff):
                return f'{law} collapses when it is shortened by 42%. Use law = "neo-hookean-log".'
            if region in unstable:
                return self._unstable(region, unstable[region])
        return None

    def _crushing(self, state: State) -> str | None:
        """Returns advice if the body or the corner of a cell is pressed nearly flat."""
        mesh = self._energy.mesh
        if self._count(lambda points: self._least_stretch(state, points) < _FLAT).sum() > mesh.total_cells / 2:
            return "The body is pressed nearly flat. Check the loads and the prescribed displacements."
        corner = _crushed_corner(self._energy, state, _FLAT)
        if corner is None:
            return None
        if any(load.boundary and mesh.groups[load.boundary.wholes[0]].dim < mesh.dim - 1 for load in self._solid.loads):
            return f"A cell is crushed at {place(corner)}. If a force acts there, spread it over facets."
        cure = "Round that edge, or use larger cells there."
        if self._solid.settings["element"] != "q1-sri" and self._energy.composition.has_mixed_form.any():
            cells = f" on {'quadrilaterals' if mesh.dim == 2 else 'hexahedra'}" if mesh.cell.is_simplex else ""
            cure = f'Use element = "q1-sri"{cells}, which takes far more of this, or round that edge.'
        return f"A cell is crushed at {place(corner)}, as where rubber rolls over the edge of a bonded face. {cure}"

    def _limit_load(self, state: State) -> str:
        """Returns the advice for when neither a law nor a crushed cell explains the failure."""
        if state.load in (-1, 0) and self._solid.thermal and np.isinf(self._solid.stiffest_ratio):
            return "An enclosed, incompressible body has no room for thermal strain. Give its real bulk modulus."
        advice = "The body may buckle, snap through or burst at this load. Check the loads and the material constants."
        if any(load.boundary for load in self._solid.loads):
            return f"{advice} A prescribed displacement may get further than a force or a pressure."
        return advice

    def _least_stretch(self, state: State, points: Points) -> Array:
        F = deformation_gradient(displacement_gradient(self._energy.space, state.primary, points))
        return np.sqrt(np.linalg.eigvalsh(F.swapaxes(2, 3) @ F)[..., 0].clip(0))

    def _count(self, predicate: Callable[[Points], Array]) -> Array:
        """Returns, for each region, the number of cells in which the predicate is true at a Gauss point."""
        counts = np.zeros(len(self._solid.case.material), int)
        with together(self._energy.mesh.comm), np.errstate(all="ignore"):
            for points in self._energy.chunks():
                counts += np.bincount(points.label("region")[predicate(points).any(axis=1)], minlength=len(counts))
        return total(self._energy.mesh.comm, counts)


def warn_of_folded_corners(energy: StoredEnergy, state: State) -> None:
    """Warns if det F is not positive at the corner of a cell. Collective.

    Newton's method keeps it positive only at the Gauss points, which do not reach into the corners.
    """
    if corner := _crushed_corner(energy, state, 0.0):
        warn(
            f"The corner of a cell at {place(corner)} is turned inside out, so the stresses near it mean nothing. "
            "This happens where the strain is singular, as at the edge of a bonded face. Round it if they matter."
        )


def _crushed_corner(energy: StoredEnergy, state: State, limit: float) -> tuple[float, ...] | None:
    """Returns the coordinates of the cell corner with the least det F, if that is no more than the limit."""
    mesh = energy.mesh
    found = []
    for points in in_cells(mesh, Rule(mesh.cell.vertices), width=32):
        ratios = volume_ratio(displacement_gradient(energy.space, state.primary, points)).round(3)
        if (least := ratios.min()) <= limit:
            found.append((float(least), min(map(tuple, points.x[ratios == least].tolist()))))
    worst = min(filter(None, mesh.comm.allgather(min(found, default=None))), default=None)
    return worst[1] if worst else None
