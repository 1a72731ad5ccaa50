"""Strains and stresses as rows of components. A gradient's component i * dim + j is du_i/dx_j."""

from functools import cache

import numpy as np

from parfem.arrays import Array
from parfem.fem.fields import SCALAR, Derived

STRESS_COMPONENTS = {2: ("xx", "yy", "zz", "xy"), 3: ("xx", "yy", "zz", "xy", "yz", "xz")}


@cache
def _units(dim: int) -> Array:
    """(components, 3, 3): the symmetric tensor that each component stands for."""
    units = np.zeros((len(STRESS_COMPONENTS[dim]), 3, 3))
    for unit, name in zip(units, STRESS_COMPONENTS[dim], strict=True):
        i, j = map("xyz".index, name)
        unit[i, j] = unit[j, i] = 1
    return units


def multiplicities(dim: int) -> Array:
    """How often each component stands in the tensor, so that a : b is (a * b) @ multiplicities."""
    return _units(dim).sum(axis=(1, 2))


@cache
def strain_of_gradient(dim: int) -> Array:
    return _units(dim)[:, :dim, :dim].reshape(-1, dim * dim) / multiplicities(dim)[:, None]


@cache
def mandel_of_gradient(dim: int) -> Array:
    """The strain in components whose dot product is that of the tensors."""
    rows = strain_of_gradient(dim) * np.sqrt(multiplicities(dim))[:, None]
    return rows[rows.any(axis=1)]


def _as_tensor(components: Array) -> Array:
    """(..., components) -> (..., 3, 3)"""
    return np.tensordot(components, _units(2 if components.shape[-1] == 4 else 3), 1)


def von_mises(stress: Array) -> Array:
    deviator = stress[..., :3] - stress[..., :3].mean(axis=-1, keepdims=True)
    return np.sqrt(1.5 * np.square(deviator).sum(axis=-1) + 3 * np.square(stress[..., 3:]).sum(axis=-1))[..., None]


def principal(stress: Array) -> Array:
    """Descending, and in the plane in 2D."""
    if stress.shape[-1] == 6:
        return np.linalg.eigvalsh(np.nan_to_num(_as_tensor(stress)))[..., ::-1] + 0 * stress[..., :1]
    xx, yy, _, xy = np.moveaxis(stress, -1, 0)
    return ((xx + yy) / 2)[..., None] + np.hypot((xx - yy) / 2, xy)[..., None] * [1, -1]


def stress_invariants(dim: int) -> dict[str, Derived]:
    return {
        "von_mises": Derived(SCALAR, "stress", von_mises),
        "principal_stress": Derived(tuple("xyz"[:dim]), "stress", principal),
    }
