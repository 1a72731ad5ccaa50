"""The constants of linear elasticity, isotropic or orthotropic, and thermal expansion.

A symmetric tensor is a Mandel vector here: xx, yy, zz, and then xy, yz, xz times the root of 2.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.materials.keys import POSITIVE, Constants, Key

# Values of lambda / mu.
NEARLY_INCOMPRESSIBLE = 9.0  # nu = 0.45
RUBBER = 49.0  # nu = 0.49
LEAST_PRESSURE_PART = 1e-8  # what a pressure unknown carries even where lambda is zero or negative

ELASTIC_KEYS = {
    "young": replace(POSITIVE, kind="number or three", is_optional=True),
    "poisson": Key("number or three", is_optional=True),
    "shear": replace(POSITIVE, kind="number or three", is_optional=True),
    "mu": replace(POSITIVE, is_optional=True),
    "lambda": Key(is_optional=True),
}
MANDEL_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))
MANDEL_WEIGHTS = np.sqrt([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
_LISTED_PAIRS = ((0, 1), (0, 2), (1, 2))  # the order of the lists `poisson` and `shear`


def is_orthotropic(given: Constants) -> bool:
    return isinstance(given.get("young"), tuple)


def lame(given: Constants) -> tuple[Any, Any]:
    """Returns mu and lambda; the latter is infinite in an incompressible material.

    An orthotropic material has none. It gets the geometric mean of its shear moduli and 0, which serve as scales.
    """
    if "mu" in given:
        return given["mu"], given["lambda"]
    if is_orthotropic(given):
        mu = given["shear"][0] ** (1 / 3) * given["shear"][1] ** (1 / 3) * given["shear"][2] ** (1 / 3)
        return mu, 0 * mu
    nu = given["poisson"]
    mu = given["young"] / (2 * (1 + nu))
    with np.errstate(divide="ignore"):
        return mu, 2 * mu * nu / (1 - 2 * nu)


def young_poisson(given: Constants) -> tuple[Any, Any]:
    """Returns Young's modulus and Poisson's ratio, from either pair of constants."""
    if "young" in given:
        return given["young"], given["poisson"]
    nu = given["lambda"] / (2 * (given["lambda"] + given["mu"]))
    return 2 * given["mu"] * (1 + nu), nu


def objection(given: Constants) -> tuple[str, str] | None:
    """Returns the key that keeps the elastic constants from being positive definite, and what it must be."""
    if is_orthotropic(given):
        normal = _compliance_along_axes(given)[..., :3, :3]
        scale = np.sqrt(np.diagonal(normal, axis1=-2, axis2=-1))
        if (np.linalg.eigvalsh(normal / scale[..., None] / scale[..., None, :]) <= 1e-12).any():
            return "poisson", (
                "such that the material is positive definite: nu_ij^2 < E_i / E_j for each pair, and 1 - nu12 nu21 - "
                "nu13 nu31 - nu23 nu32 - 2 nu21 nu32 nu13 > 0. The order is nu12, nu13, nu23, where nu_ij is the "
                "contraction along j under a stress along i"
            )
    elif "poisson" in given and not np.all((given["poisson"] > -1) & (given["poisson"] <= 0.5)):
        return "poisson", "above -1 and at most 0.5"
    if "lambda" in given and not np.all(given["lambda"] > -2 / 3 * given.get("mu", np.inf)):
        return "lambda", "greater than -2/3 mu"
    return None


def direction_arrays(directions: tuple[tuple[Any, ...], ...]) -> Array:
    """Returns the directions as one array (..., directions, 3)."""
    components = np.broadcast_arrays(*(component for direction in directions for component in direction))
    return np.stack(components, axis=-1).reshape(*components[0].shape, len(directions), 3)


def material_axes(given: Constants) -> Array:
    """Returns the material's orthonormal axes as rows, (..., 3, 3). They are not finite if `axes` spans no plane.

    The second direction is made orthogonal to the first. If there is none, it is the first turned about z.
    """
    if "axes" not in given:
        return np.eye(3)
    directions = direction_arrays(given["axes"])
    with np.errstate(invalid="ignore", divide="ignore"):
        directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
        first = directions[..., 0, :]
        second = directions[..., 1, :] if len(given["axes"]) > 1 else np.cross([0.0, 0.0, 1.0], first)
        third = np.cross(first, second)
        sine = np.linalg.norm(third, axis=-1, keepdims=True)
        third = third / np.where(sine > 1e-6, sine, np.nan)
    return np.stack([first, np.cross(third, first), third], axis=-2)


def orthotropic_compliance(given: Constants) -> Array:
    """Returns the Mandel matrix (..., 6, 6) that takes stress to strain, in the global axes."""
    rotation = _mandel_rotation(material_axes(given))
    return rotation.swapaxes(-1, -2) @ _compliance_along_axes(given) @ rotation


def orthotropic_stiffness(given: Constants, plane_stress: bool) -> Array:
    """Returns the Mandel matrix (..., 6, 6) that takes strain to stress, in the global axes.

    In plane stress, the rows and columns of zz, yz and xz are 0, and the others allow for the free strain zz.
    """
    kept = [0, 1, 3] if plane_stress else list(range(6))
    block = (..., *np.ix_(kept, kept))
    compliance = orthotropic_compliance(given)
    stiffness = np.zeros_like(compliance)
    stiffness[block] = np.linalg.inv(compliance[block])
    return stiffness


def thermal_expansion(given: Constants) -> Array:
    """Returns the Mandel strain (..., 6) for each unit of temperature, in the global axes."""
    expansion = given.get("expansion", 0.0)
    if not isinstance(expansion, tuple):
        return np.multiply.outer(expansion, [1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
    along_axes = np.stack(np.broadcast_arrays(*expansion), axis=-1)
    return (along_axes[..., None] * _mandel_rotation(material_axes(given))[..., :3, :]).sum(axis=-2)


def _compliance_along_axes(given: Constants) -> Array:
    """Returns the Mandel matrix (..., 6, 6) that takes stress to strain, in the material's axes."""
    young = given["young"]
    compliance = np.zeros((*np.broadcast(*young, *given["poisson"], *given["shear"]).shape, 6, 6))
    for i in range(3):
        compliance[..., i, i] = 1 / young[i]
    for (i, j), nu, shear in zip(_LISTED_PAIRS, given["poisson"], given["shear"], strict=True):
        row = MANDEL_PAIRS.index((i, j))
        compliance[..., i, j] = compliance[..., j, i] = -nu / young[i]
        compliance[..., row, row] = 1 / (2 * shear)
    return compliance


def _mandel_rotation(axes: Array) -> Array:
    """Returns the orthogonal matrix (..., 6, 6) that takes a Mandel vector from the global axes to these."""
    i, j = np.transpose(MANDEL_PAIRS)
    left = axes[..., i, :]
    right = axes[..., j, :]
    return (left[..., i] * right[..., j] + left[..., j] * right[..., i]) * np.outer(MANDEL_WEIGHTS, MANDEL_WEIGHTS) / 2
