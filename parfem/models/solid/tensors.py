"""Strains and stresses as rows of components."""

from functools import cache

import numpy as np

from parfem.arrays import Array
from parfem.fem.fields import SCALAR, Derived

STRESS_COMPONENTS = {2: ("xx", "yy", "zz", "xy"), 3: ("xx", "yy", "zz", "xy", "yz", "xz")}


@cache
def unit_tensors(dim: int) -> Array:
    """Gives the symmetric tensor that each component stands for, (components, 3, 3)."""
    units = np.zeros((len(STRESS_COMPONENTS[dim]), 3, 3))
    for unit, name in zip(units, STRESS_COMPONENTS[dim], strict=True):
        i, j = map("xyz".index, name)
        unit[i, j] = unit[j, i] = 1
    return units


def multiplicities(dim: int) -> Array:
    """Says how often each component stands in the tensor, so that a : b is (a * b) @ multiplicities."""
    return unit_tensors(dim).sum(axis=(1, 2))


def as_tensor(components: Array) -> Array:
    """Turns rows of components into tensors (..., 3, 3)."""
    return np.tensordot(components, unit_tensors(2 if components.shape[-1] == 4 else 3), 1)


def von_mises(stress: Array) -> Array:
    """Returns the von Mises stress (..., 1) of stresses (..., components)."""
    deviator = stress[..., :3] - stress[..., :3].mean(axis=-1, keepdims=True)
    return np.sqrt(1.5 * np.square(deviator).sum(axis=-1) + 3 * np.square(stress[..., 3:]).sum(axis=-1))[..., None]


def principal(stress: Array) -> Array:
    """Gives the principal values in descending order; in 2D, the two in the plane."""
    if stress.shape[-1] == 6:
        return _eigenvalues(stress)
    xx, yy, _, xy = np.moveaxis(stress, -1, 0)
    return ((xx + yy) / 2)[..., None] + np.hypot((xx - yy) / 2, xy)[..., None] * [1, -1]


def _eigenvalues(tensor: Array) -> Array:
    """Returns the eigenvalues of symmetric tensors (..., 6), in descending order.

    The angle of Cardano's formula is found from a ratio of norms, which keeps all digits where two eigenvalues nearly
    coincide and an arc cosine would lose half of them.
    """
    components = np.ascontiguousarray(np.moveaxis(tensor, -1, 0))
    counts = multiplicities(3)

    def norm(rows: Array) -> Array:
        return np.sqrt(np.tensordot(counts, np.square(rows), 1))

    mean = components[:3].mean(axis=0)
    deviator = np.concatenate([components[:3] - mean, components[3:]])
    deviator[:3] -= deviator[:3].mean(axis=0)  # the round-off of a large mean
    size = norm(deviator) / np.sqrt(6)
    deviator /= np.where(size > 0, size, 1)  # its eigenvalues are now 2 cos(angle + 2 pi k / 3)
    xx, yy, zz, xy, yz, xz = deviator
    square = np.array(  # the deviator of its square
        [
            xx * xx + xy * xy + xz * xz - 2,
            xy * xy + yy * yy + yz * yz - 2,
            xz * xz + yz * yz + zz * zz - 2,
            xx * xy + xy * yy + xz * yz,
            xy * xz + yy * yz + yz * zz,
            xx * xz + xy * yz + xz * zz,
        ]
    )
    angle = 2 / 3 * np.arctan2(norm(square - deviator), norm(square + deviator))
    along = size * np.cos(angle)
    across = np.sqrt(3) * size * np.sin(angle)
    return np.stack([mean + 2 * along, mean - along + across, mean - along - across], axis=-1)


def stress_invariants(dim: int) -> dict[str, Derived]:
    """Returns the fields that are derived from the stress, by name."""
    return {
        "von_mises": Derived(SCALAR, "stress", von_mises),
        "principal_stress": Derived(tuple("xyz"[:dim]), "stress", principal),
    }
