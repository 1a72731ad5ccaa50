"""Each law against its own energy, against rotations, and against Hooke's law."""

import numpy as np
import pytest
from pytest import approx

from parfem.models.hyperelastic.kinematics import Deformation, det, dot
from parfem.models.hyperelastic.mixed import derivatives
from parfem.models.hyperelastic.response import LAWS

MU, STEP = 1.3, 1e-6


@pytest.fixture(params=[(name, lam) for name in LAWS for lam in (2.1, 0.0, -0.5)], ids=str)
def law(request):
    return LAWS[request.param[0]](MU, request.param[1])


@pytest.fixture(params=[2, 3])
def gradient(request):
    return np.random.default_rng(0).uniform(-0.3, 0.3, (request.param, request.param, 2, 5))


def slope(function, gradient):
    """By central differences: [k, L] is the derivative by F_kL."""
    units = np.eye(len(gradient) ** 2).reshape(*gradient.shape[:2] * 2, 1, 1) * STEP
    rows = [[function(Deformation(gradient + e)) - function(Deformation(gradient - e)) for e in row] for row in units]
    return np.array(rows) / (2 * STEP)


def test_stress_is_the_derivative_of_the_energy(law, gradient):
    assert law.stress(Deformation(gradient)) == approx(slope(law.energy, gradient), abs=1e-8)


def test_tangent_is_the_derivative_of_the_stress_along_any_axes(law, gradient):
    axes = np.random.default_rng(1).normal(size=gradient.shape)
    total = np.zeros((*gradient.shape[:2], *gradient.shape))
    law.moduli(Deformation(gradient)).add_to(total, 0.5, axes)
    expected = 0.5 * np.einsum("kLiJqc,Jjqc,Llqc->ikjlqc", slope(law.stress, gradient), axes, axes)
    assert total == approx(expected, abs=1e-7)


def test_frame_indifference_and_isotropy(law, gradient):
    d = Deformation(gradient)
    turn = np.linalg.qr(np.random.default_rng(2).normal(size=(d.dim, d.dim)))[0]
    turn[0] *= np.linalg.det(turn)
    Q = turn[:, :, None, None]
    after, before = (Deformation(F - d.identity) for F in (dot(Q, d.F), dot(d.F, Q)))
    assert law.energy(after) == approx(law.energy(d)) and law.energy(before) == approx(law.energy(d))
    assert law.stress(after) == approx(dot(Q, law.stress(d)))
    assert abs(law.stress(Deformation(Q - d.identity))).max() < 1e-14


@pytest.mark.parametrize("size", [1e-7, 1e-14])
def test_hooke_at_small_strain(law, gradient, size):
    d = Deformation(size * gradient)
    hooke = MU * (gradient + gradient.swapaxes(0, 1)) + law.lambda_ * np.trace(gradient) * d.identity
    assert law.stress(d) / size == approx(hooke, abs=1e-6)
    assert law.pressure(d) / size == approx(-law.lambda_ * np.trace(gradient), abs=1e-6)


def test_energies_are_the_documented_ones(gradient):
    d, lam = Deformation(gradient).in_space(), 2.1
    C, J, beta = np.einsum("ki...,kj...->ij...", d.F, d.F), det(d.F), lam / MU
    E = (C - d.identity) / 2
    energies = {
        "saint-venant-kirchhoff": lam / 2 * np.trace(E) ** 2 + MU * (E * E).sum(axis=(0, 1)),
        "neo-hookean": MU / 2 * (np.trace(C) - 3 + 2 / beta * ((J**2) ** (-beta / 2) - 1)),
        "neo-hookean-log": MU / 2 * (np.trace(C) - 3) - MU * np.log(J) + lam / 2 * np.log(J) ** 2,
    }
    for name, kind in LAWS.items():
        assert kind(MU, lam).energy(Deformation(gradient)) == approx(energies[name])


def test_both_mixed_energies_give_the_logarithmic_law():
    log_J, lam = np.array([-0.3, -0.3, 0.2, 0.2]), 60.0
    at = derivatives(log_J, -lam * log_J, 1 / lam, np.array([True, False, True, False]))
    assert at.p == approx(0) and at.l == approx(lam * log_J)
    assert at.ll - at.lp**2 / at.pp == approx(lam)
