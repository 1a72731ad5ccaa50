"""The linear law that elasticity and Stokes flow share:

    flux = 2 mu (strain - theta) + A (strain - theta) - p D,    D : grad u - tr theta + p / lambda = 0.

theta is the thermal strain. A is what an orthotropic stiffness has beyond the isotropic one of mu and lambda.
D is the identity, so that D : grad u is the divergence, except in Arnold's variants with rot.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from parfem.arrays import Array, mapped
from parfem.fem.kinematics import gradient_embedding
from parfem.fem.operators import Coefficient
from parfem.fem.points import Points
from parfem.fem.space import Function
from parfem.mesh.mesh import Mesh
from parfem.models.materials import Materials, Properties
from parfem.models.solid.tensors import STRESS_COMPONENTS, as_tensor, multiplicities, unit_tensors


class Law:
    """A Law relates gradients, strains and stresses at quadrature points.

    `moduli` gives mu and lambda from a material's keys. Without `symmetric`, mu grad u stands for 2 mu strain.
    Gradients have the components of `gradient_operator`, and strains and stresses those of STRESS_COMPONENTS.
    """

    def __init__(
        self,
        mesh: Mesh,
        materials: Materials,
        moduli: Callable[[Properties], tuple[Any, Any]],
        plane_stress: bool = False,
        symmetric: bool = True,
        rot: bool = False,
    ) -> None:
        dim = mesh.dim
        embedding = gradient_embedding(mesh)
        self.dim = dim
        self.materials = materials
        self.moduli = moduli
        self.plane_stress = plane_stress
        self.symmetric = symmetric
        self.mu = self.property(lambda mu, lam: mu)
        self.lambda_ = self.property(lambda mu, lam: lam)
        self.constraint = np.array([[0.0, -1.0], [1.0, 0.0]]) if rot else np.eye(dim)  # D, in the plane of the mesh
        self._mandel = np.sqrt(multiplicities(dim))  # a tensor's components times these are its Mandel vector
        # These three matrices act on a gradient. The energy of the shear part is mu |shear @ gradient|^2.
        self.divergence = self.constraint.reshape(1, -1) if rot else np.trace(embedding)[None]
        self.strain = np.tensordot(unit_tensors(dim), embedding) / multiplicities(dim)[:, None]
        self._nonzero_strains = np.flatnonzero(self.strain.any(axis=1))
        self.shear = (self.strain * self._mandel[:, None])[self._nonzero_strains]
        if not symmetric:
            self.shear = np.eye(embedding.shape[2]) / np.sqrt(2)
        # A unit pressure takes this much from each component of the stress.
        self.unit = np.zeros(len(self._mandel))
        self.unit[: 0 if rot else 2 if plane_stress else 3] = 1
        self.is_isotropic = not materials.is_orthotropic.any()
        if not self.is_isotropic:
            self._stiffness = materials.orthotropic_stiffness(plane_stress)
            self._compliance = materials.orthotropic_compliance()

    def property(self, formula: Callable[[Any, Any], Any]) -> Callable[[Points], Coefficient]:
        """Gives a formula in mu and lambda as a function of points."""
        return self.materials.property(lambda given: formula(*self.moduli(given)))

    def anisotropy(self, points: Points) -> Array:
        """Gives A as a Mandel matrix (cells, points or 1, rows of `shear`, rows of `shear`)."""
        return self._anisotropy(points)[..., self._nonzero_strains[:, None], self._nonzero_strains]

    def stress(self, points: Points, gradient: Array, pressure: Array, thermal: Array | None = None) -> Array:
        """Returns the stress from the gradient, the pressure and theta. All are (cells, points, components)."""
        elastic = mapped(self.strain, gradient)
        if thermal is not None:
            elastic = elastic - self.in_plane(thermal)
        stress = 2 * np.asarray(self.mu(points))[..., None] * elastic - mapped(self.unit[:, None], pressure)
        if self.is_isotropic:
            return stress
        return stress + (self._anisotropy(points) @ (elastic * self._mandel)[..., None])[..., 0] / self._mandel

    def total_strain(self, points: Points, gradient: Array, stress: Function, thermal: Array | None = None) -> Array:
        """Gives the strain. A sheet in plane stress also changes its thickness, as its stress implies."""
        strain = mapped(self.strain, gradient)
        if self.plane_stress:
            strain[..., 2] = self.elastic_strain(points, stress(points))[..., 2]
            strain[..., 2] += 0 if thermal is None else thermal[..., 2]
        return strain

    def elastic_strain(self, points: Points, stress: Array) -> Array:
        """Gives C^-1 stress."""
        mu, lambda_ = (np.asarray(modulus(points))[..., None] for modulus in (self.mu, self.lambda_))
        normal = np.arange(stress.shape[-1]) < 3
        share = 1 / (self.unit.sum() + 2 * mu / np.where(lambda_ == 0, 1e-300 * mu, lambda_))
        strain = (stress - share * (stress @ self.unit)[..., None] * normal) / (2 * mu)
        if self.is_isotropic:
            return strain
        compliance = np.asarray(self._compliance(points))[..., : len(normal), : len(normal)]
        orthotropic = (compliance @ (stress * self._mandel)[..., None])[..., 0] / self._mandel
        return np.where(self._is_orthotropic(points)[:, None, None], orthotropic, strain)

    def energy_density(self, points: Points, stress: Array) -> Array:
        """Gives stress : C^-1 stress, (cells, points). In plane strain, the stress zz follows from the others."""
        if not self.is_isotropic:
            return (stress * self.elastic_strain(points, stress)) @ self._mandel**2
        count = 3 if points.mesh.is_axisymmetric else self.dim
        mu = self.mu(points)
        mean = stress[..., :count].mean(axis=-1)
        normal = stress[..., :count] - mean[..., None]
        shear = stress[..., 3:]
        deviator = np.square(normal).sum(axis=-1) + 2 * np.square(shear).sum(axis=-1)
        return deviator / (2 * mu) + count * mean**2 / (2 * mu + count * self.lambda_(points))

    def flux(self, points: Points, gradient: Array, stress: Array) -> Array:
        """Gives the tensor (cells, points, dim, dim) whose product with the normal is the traction.

        It is the stress, except in the variants of Stokes flow. Under rot it lacks the pressure.
        """
        flux = as_tensor(stress)[..., : self.dim, : self.dim]
        if self.symmetric:
            return flux
        transposed = gradient[..., : self.dim**2].reshape(flux.shape).swapaxes(2, 3)
        return flux - np.asarray(self.mu(points))[..., None, None] * transposed

    def in_plane(self, strain: Array) -> Array:
        """Drops the component zz in plane stress, where nothing resists it."""
        return strain * (np.array(STRESS_COMPONENTS[2]) != "zz") if self.plane_stress else strain

    def _anisotropy(self, points: Points) -> Array:
        """Returns A as a Mandel matrix on all components of the stress. It is zero in isotropic materials."""
        count = len(self.unit)
        mu, lambda_ = (np.asarray(modulus(points))[..., None, None] for modulus in (self.mu, self.lambda_))
        is_orthotropic = self._is_orthotropic(points)[:, None, None, None]
        isotropic = 2 * mu * np.diag(self.in_plane(np.ones(count)))
        isotropic = isotropic + np.where(is_orthotropic, lambda_, 0) * np.outer(self.unit, self.unit)
        return is_orthotropic * (np.asarray(self._stiffness(points))[..., :count, :count] - isotropic)

    def _is_orthotropic(self, points: Points) -> Array:
        return self.materials.is_orthotropic[points.label("region")]
