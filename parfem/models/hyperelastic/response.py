"""The stress and its derivative in a body of several materials, each with its own law.

As in linear elasticity, a pressure unknown carries the positive part of lambda. Where the law has no mixed form, it
carries next to nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError, choices
from parfem.fem.points import Points
from parfem.models.hyperelastic.kinematics import Deformation
from parfem.models.hyperelastic.law import Moduli, StoredEnergy
from parfem.models.hyperelastic.mixed import derivatives
from parfem.models.hyperelastic.neo_hookean import NeoHookean
from parfem.models.hyperelastic.neo_hookean_log import LogarithmicNeoHookean
from parfem.models.hyperelastic.saint_venant_kirchhoff import SaintVenantKirchhoff
from parfem.models.materials import LEAST_PRESSURE_PART, RUBBER, Materials, lame

DEFAULT_LAW = "neo-hookean-log"
LAWS: dict[str, type[StoredEnergy]] = {
    "neo-hookean-log": LogarithmicNeoHookean,
    "neo-hookean": NeoHookean,
    "saint-venant-kirchhoff": SaintVenantKirchhoff,
}


class Composition:
    """Which law each material has."""

    def __init__(self, materials: Materials) -> None:
        self.names = [table.law or DEFAULT_LAW for table in materials.tables]
        for table, name in zip(materials.tables, self.names, strict=True):
            if name not in LAWS:
                raise InputError(f'{table.label}.law cannot be "{name}". {choices(name, LAWS)}')
        self.kinds = np.array([list(LAWS).index(name) for name in self.names])
        self.has_mixed_form = np.array([LAWS[name].has_mixed_form for name in self.names])
        self.mu, self.lambda_ = (materials.property(lambda given, i=i: lame(given)[i]) for i in (0, 1))  # type: ignore[misc]


class Response:
    """At a chunk of points. `p` is the pressure unknown there, (points, cells), or None without one."""

    def __init__(self, composition: Composition, points: Points, d: Deformation, p: Array | None) -> None:
        self.d, self.p, regions = d, p, points.label("region")
        self.mu, lambda_ = np.transpose(composition.mu(points)), np.transpose(composition.lambda_(points))
        if p is not None:
            least, is_carried = LEAST_PRESSURE_PART * self.mu, composition.has_mixed_form[regions]
            self.compliance = 1 / np.where(is_carried, np.maximum(lambda_, least), least)
            self.mixed = derivatives(d.log_J, p, self.compliance, RUBBER * self.mu * self.compliance < 1)
            lambda_ = np.where(is_carried, np.minimum(lambda_ - least, 0), lambda_ - least)
        kinds, laws = composition.kinds[regions], list(LAWS.values())
        present = np.unique(kinds)
        # Each law with the mask of its cells.
        self._parts: list[tuple[Any, StoredEnergy]] = [(1.0, laws[present[0]](self.mu, lambda_))]
        if len(present) > 1:
            self._parts = [(kinds == kind, laws[kind](self.mu, lambda_ * (kinds == kind))) for kind in present]

    def pressure(self) -> Array:
        return sum((mask * law.pressure(self.d) for mask, law in self._parts), 0 if self.p is None else self.p)  # type: ignore[return-value]

    def stress(self, d: Deformation | None = None) -> Array:
        """P; `d` may be the same deformation in 3D."""
        d = d or self.d
        return sum((mask * law.stress(d) for mask, law in self._parts), 0 if self.p is None else self.mixed.l * d.G)  # type: ignore[return-value]

    def moduli(self, weight: Any, axes: Array) -> Array:
        """The weight times dP/dF at a fixed pressure unknown, as Moduli.add_to gives it."""
        d = self.d
        terms = [(mask, law.moduli(d)) for mask, law in self._parts]
        if self.p is not None and len(terms) == 1 and terms[0][1].X is d.G:
            own = terms[0][1]
            terms = [(1.0, replace(own, outer=own.outer + self.mixed.ll, crossed=own.crossed - self.mixed.l))]
        elif self.p is not None:
            terms.append((1.0, Moduli(d.G, self.mixed.ll, -self.mixed.l)))
        total = np.zeros((d.dim, d.dim, *d.F.shape))
        for mask, moduli in terms:
            moduli.add_to(total, mask * weight, axes)
        return total

    def schur_weight(self) -> Array:
        """1 / 2 mu + 1 / lambda of the linear problem, with the stiffness that stretch and pressure add."""
        stretch = np.square(self.d.F).sum(axis=(0, 1)) / self.d.dim
        return 1 / (self.mu * stretch + np.maximum(self.mu + self.mixed.ll - self.mixed.l, 0)) + self.compliance
