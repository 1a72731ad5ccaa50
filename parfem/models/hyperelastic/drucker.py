"""Finds the strains at which a law's constants are unstable: where more stretch needs less stress."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.nonlinear import State
from parfem.fem.points import Points
from parfem.materials.law import IsochoricLaw
from parfem.materials.program import Program
from parfem.models.hyperelastic.composition import Composition
from parfem.models.hyperelastic.kinematics import deformation_gradient, displacement_gradient
from parfem.models.hyperelastic.stored_energy import StoredEnergy
from parfem.parallel.collective import together

_SAMPLES = 24  # of the most strained points in a chunk, and as many of all the others
_STAGES = np.linspace(0, 1, 21)[1:]  # the parts of a point's logarithmic strain at which the law is tried
# Rates of deformation that keep the volume. The first three have no shear out of the plane.
_MODES = np.array(
    [
        np.diag([1.0, -1.0, 0.0]),
        np.diag([1.0, 1.0, -2.0]) / np.sqrt(3),
        *(np.outer(a, b) + np.outer(b, a) for a, b in np.eye(3)[[[0, 1], [1, 2], [0, 2]]]),
    ]
)
Onset = tuple[float, tuple[float, ...]]  # the size of a logarithmic strain, and its principal stretches


def unstable_stretches(energy: StoredEnergy, state: State) -> dict[int, tuple[float, ...]]:
    """Returns, for each unstable region, the principal stretches of its smallest unstable strain. Collective.

    It tries a sample of the state's strains, and fractions of them.
    """
    composition = energy.composition
    regions = [region for region, law in enumerate(composition.laws) if isinstance(law, IsochoricLaw)]
    if not regions:
        return {}
    onsets: list[tuple[int, Onset]] = []
    with together(energy.mesh.comm):
        for points in energy.chunks():
            H = displacement_gradient(energy.space, state.primary, points)
            for region in np.intersect1d(regions, points.label("region")).tolist():
                if onset := _onset(composition, region, points, H):
                    onsets.append((region, onset))
    least = dict(sorted(onsets, reverse=True))
    everywhere = [item for part in energy.mesh.comm.allgather(least) for item in part.items()]
    return {region: onset[1] for region, onset in sorted(everywhere, reverse=True)}


def _onset(composition: Composition, region: int, points: Points, H: Array) -> Onset | None:
    """Returns the smallest unstable strain on the way to a sample of the region's points in this chunk, if any."""
    cells = points.label("region") == region
    F = deformation_gradient(H[:, cells]).reshape(-1, 3, 3)
    by_strain = np.argsort(np.square(F).sum(axis=(1, 2)))
    chosen = np.union1d(by_strain[-_SAMPLES:], by_strain[:: -(-len(F) // _SAMPLES)])
    squares, axes = np.linalg.eigh(F[chosen].swapaxes(1, 2) @ F[chosen])
    logarithms = np.log(squares.clip(1e-30)) / 2
    logarithms = _STAGES[:, None, None] * (logarithms - logarithms.mean(axis=1, keepdims=True))
    stretch_tensors = (axes * np.exp(logarithms)[:, :, None, :]) @ axes.swapaxes(1, 2)  # (stages, samples, 3, 3)

    constants = composition.shape_constants(composition.materials.values(region, points, cells))
    constants = [np.ravel(value)[chosen] if np.ndim(value) else value for value in constants]
    program = composition.programs[composition.program_of[region]]
    is_unstable = _least_stiffness(program, composition.components, stretch_tensors, constants) < 0
    if not is_unstable.any():
        return None
    unstable = logarithms[is_unstable]
    sizes = np.linalg.norm(unstable, axis=1)
    return float(sizes.min()), tuple(np.exp(unstable[sizes.argmin()])[::-1].tolist())


def _least_stiffness(program: Program, components: tuple[tuple[int, ...], ...], F: Array, constants: list) -> Array:
    """Returns the least second derivative of W(exp(t D) F) by t over the modes D, which is Drucker's criterion."""
    rows, columns = np.transpose(components)
    modes = _MODES if len(components) == 9 else _MODES[:3]
    inputs = [*np.moveaxis((F - np.eye(3))[..., rows, columns], -1, 0), 0.0, *constants]
    rates = (modes @ F[..., None, :, :])[..., rows, columns]
    accelerations = (modes[:, None] @ modes @ F[..., None, None, :, :])[..., rows, columns]
    moduli = np.moveaxis(program.moduli(inputs), (0, 1), (-2, -1))
    stiffness = rates @ moduli @ rates.swapaxes(-1, -2)
    stiffness += np.einsum("...abn,n...->...ab", accelerations, program.stress(inputs)[0])
    stiffness[~np.isfinite(stiffness).all(axis=(-2, -1))] = 0
    values = np.linalg.eigvalsh(stiffness + stiffness.swapaxes(-1, -2))
    return values[..., 0] + 1e-10 * abs(values[..., -1])  # round-off is no instability
