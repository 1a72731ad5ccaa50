"""Which law each material of a body has, and the laws' response at a chunk of points."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.expression import Expression
from parfem.case.path import along_path
from parfem.errors import InputError
from parfem.fem.points import Points
from parfem.materials.catalogue import DEFAULT_LAW, law_named
from parfem.materials.elastic import LEAST_PRESSURE_PART, lame, thermal_expansion
from parfem.materials.law import LameLaw
from parfem.materials.program import Program
from parfem.materials.variant import COMPONENTS, Variant, numbers, pattern
from parfem.models.materials import Materials, Properties


class Composition:
    """A Composition holds the law and the generated code of each region. Making one is collective."""

    def __init__(self, comm: Any, materials: Materials, dim: int, temperature: Expression | None) -> None:
        for region in np.flatnonzero(materials.is_orthotropic):
            raise InputError(
                f'{materials.tables[region].label} is orthotropic, which only type = "elasticity" can solve. At finite '
                'strain, law = "holzapfel" and law = "guccione" have fibres.'
            )
        self.materials = materials
        self.temperature = temperature
        self.components = COMPONENTS[dim]
        self.names = [table.law or DEFAULT_LAW for table in materials.tables]
        self.laws = [law_named(name) for name in self.names]
        self.has_mixed_form = np.array([law.has_mixed_form for law in self.laws])
        with_lame = [region for region, law in enumerate(self.laws) if isinstance(law, LameLaw)]
        materials.require(("young", "poisson"), ("mu", "lambda"), regions=with_lame)
        self._variants = [self._variant(region, dim) for region in range(len(self.laws))]
        distinct = list(dict.fromkeys(self._variants))
        self.programs = [Program(comm, variant) for variant in distinct]
        self.program_of = np.array([distinct.index(variant) for variant in self._variants])  # by region
        self._uniform_mu: dict[int, Any] = {}
        self._splits_modulus = True

    def with_whole_pressure(self) -> "Composition":
        """Returns the same laws with a pressure unknown that carries the whole volumetric modulus.

        It is then the whole field "pressure", as an exact pressure is.
        """
        whole = copy.copy(self)
        whole._splits_modulus = False
        return whole

    def moduli(self, given: Properties) -> tuple[Any, Any]:
        """Returns mu and lambda of the linear law that a material follows at small strain."""
        mu = self._shear_modulus(given)
        return mu, self.laws[given["region"]].lambda_(given, mu)

    def constants(self, region: int, points: Points, cells: Array | slice, load: float, is_mixed: bool) -> list[Any]:
        """Returns the inputs of a region's Program that follow H and p, as numbers or arrays (cells, points)."""
        law = self.laws[region]
        given = self.materials.values(region, points, cells)
        mu = self._shear_modulus(given)
        uncarried = modulus = law.volumetric_modulus(given)
        penalty = 0.0
        if is_mixed:
            # The pressure carries at least this much of the modulus; the uncarried rest may then be negative.
            least = LEAST_PRESSURE_PART * mu
            uncarried = np.minimum(modulus - least, law.uncarried_modulus(mu) if self._splits_modulus else 0.0)
            penalty = 1 / np.maximum(modulus - uncarried, least)
        thermal = self._thermal_strain(given, points, cells, load)
        return [mu, uncarried, penalty, *thermal, *numbers(tuple(law.arguments(given).values()))]

    def shape_constants(self, given: Properties) -> list[Any]:
        """Returns the inputs that `constants` does, but without the volumetric part and without thermal strain."""
        region = given["region"]
        thermal = [0.0] * self._variants[region].thermal_size
        return [1.0, 0.0, 0.0, *thermal, *numbers(tuple(self.laws[region].arguments(given).values()))]

    def _variant(self, region: int, dim: int) -> Variant:
        """Returns what determines the generated code of a region's law."""
        law = self.laws[region]
        given = self.materials.outline(region)
        thermal_size = 0
        if self.temperature is not None and "expansion" in given:
            thermal_size = 6 if isinstance(given["expansion"], tuple) else 1
        return Variant(type(law), dim, pattern(law.arguments(given)), thermal_size)

    def _shear_modulus(self, given: Properties) -> Any:
        """Returns a material's shear modulus at rest, and refuses one that is not finite and positive."""
        region = given["region"]
        if isinstance(self.laws[region], LameLaw):
            return lame(given)[0]
        if region in self._uniform_mu:
            return self._uniform_mu[region]
        at_rest = [0.0] * (len(self.components) + 1)
        mu = self.programs[self.program_of[region]].shear_modulus([*at_rest, *self.shape_constants(given)])[()]
        label = self.materials.tables[region].label
        if not np.isfinite(mu).all():
            raise InputError(f"{label} has an energy whose first two derivatives are not finite at rest (I1 = I2 = 3).")
        if not np.all(mu > 0):
            raise InputError(
                f"{label} has a shear modulus of {np.min(mu) + 0.0:.6g} at rest, but it must be greater than 0. "
                "Check the constants and their signs."
            )
        if np.ndim(mu) == 0:
            self._uniform_mu[region] = mu
        return mu

    def _thermal_strain(self, given: Properties, points: Points, cells: Array | slice, load: float) -> list[Any]:
        """Returns the entries of the thermal strain at this load: none, one if it is isotropic, or six."""
        size = self._variants[given["region"]].thermal_size
        if size == 0 or self.temperature is None:
            return []
        now = along_path(self.temperature, load)
        temperature = now(points.x[cells], points.mesh.extent) if now.coordinates else now.constant()
        if any(np.any(expansion * temperature <= -1) for expansion in numbers(given["expansion"])):
            raise InputError(f"{now} shrinks the material to nothing: expansion times temperature must be above -1.")
        return [entry * temperature for entry in np.moveaxis(thermal_expansion(given), -1, 0)[:size]]


class Response:
    """A Response is what the materials do in a chunk of cells. Its arrays end in the axes (cells, points).

    The n entries of the displacement gradient H and of the stress are the composition's `components`. `p` is the
    pressure unknown, or None without one. `load` is the fraction of the load that acts, or the time.
    """

    def __init__(self, composition: Composition, points: Points, H: Array, p: Array | None, load: float) -> None:
        self.H = H
        self._composition = composition
        self._points = points
        self._p = p
        self._load = load

    @property
    def stress(self) -> Array:
        """The first Piola-Kirchhoff stress P, (n, ...). It is NaN where the state is inadmissible."""
        return self._first_derivatives[0]

    @property
    def volume_error(self) -> Array:
        """The integrand of the pressure's equations."""
        return self._first_derivatives[1]

    @property
    def moduli(self) -> Array:
        """dP/dH at a fixed pressure unknown, (n, n, ...)."""
        return self._evaluate(lambda program, inputs: (program.moduli(inputs),))[0]

    @property
    def coupling(self) -> tuple[Array, ...]:
        """dP/dp, (n, ...); the pressure's penalty; and the weight of its Schur complement."""
        return self._evaluate(Program.coupling)

    @property
    def energy(self) -> Array:
        return self._evaluate(lambda program, inputs: (program.energy(inputs),))[0]

    @property
    def pressure(self) -> Array:
        return self._evaluate(lambda program, inputs: (program.pressure(inputs),))[0]

    @cached_property
    def _first_derivatives(self) -> tuple[Array, ...]:
        return self._evaluate(Program.stress)

    def _evaluate(self, method: Callable[[Program, list[Any]], tuple[Array, ...]]) -> tuple[Array, ...]:
        """Runs each Program once, on all the cells whose materials share it."""
        regions = self._points.label("region")
        kinds = self._composition.program_of[regions]
        present = np.unique(kinds)
        results: tuple[Array, ...] = ()
        for kind in present:
            cells = kinds == kind if len(present) > 1 else slice(None)
            p = 0.0 if self._p is None else self._p[cells]
            parts = method(self._composition.programs[kind], [*self.H[:, cells], p, *self._constants(regions, cells)])
            if len(present) == 1:
                return parts
            results = results or tuple(np.empty((*part.shape[:-2], *self.H.shape[1:])) for part in parts)
            for result, part in zip(results, parts, strict=True):
                result[..., cells, :] = part
        return results

    def _constants(self, regions: Array, cells: Array | slice) -> list[Any]:
        """Returns the Program's constants in these cells, joined into arrays if they have several materials."""

        def of_region(region: int, cells: Array | slice) -> list[Any]:
            return self._composition.constants(region, self._points, cells, self._load, self._p is not None)

        present = np.unique(regions[cells]).tolist()
        if len(present) == 1:
            return of_region(present[0], cells)
        by_region = [of_region(region, regions == region) for region in present]
        joined = np.empty((len(by_region[0]), *self.H.shape[1:]))
        for region, values in zip(present, by_region, strict=True):
            for row, value in zip(joined, values, strict=True):
                row[regions == region] = value
        return list(joined[:, cells])
