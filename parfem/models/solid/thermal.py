"""The thermal strain of a linear solid."""

from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.case.schema import LoadTable
from parfem.errors import InputError
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.models.boundaries import as_function
from parfem.models.materials import Materials
from parfem.models.solid.tensors import multiplicities


@dataclass(frozen=True, eq=False)
class ThermalStrain:
    """A ThermalStrain is the expansion times the temperature, as a function of points."""

    values: Function  # with the components of a stress
    varies: bool  # within a material


def read_thermal_strain(table: LoadTable, materials: Materials, dim: int) -> ThermalStrain | None:
    if table.temperature is None:
        return None
    if not materials.has_expansion:
        raise InputError(f"{table.label}.temperature has no effect, since no material has an expansion. Give one.")
    temperature = as_function([table.temperature], 1)
    expansion = materials.expansion()
    roots = np.sqrt(multiplicities(dim))

    def values(points: Points) -> Array:
        return temperature(points) * np.asarray(expansion(points))[..., : len(roots)] / roots

    return ThermalStrain(values, bool(table.temperature.coordinates) or materials.is_graded)
