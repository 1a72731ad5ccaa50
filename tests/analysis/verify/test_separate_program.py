"""A dense program that shares no code with parfem. It gives the figures that verify expects where the print is off."""

import numpy as np
import pytest

from parfem.analysis.verify import kouhia_stenberg_cook as cook
from parfem.analysis.verify import kouhia_stenberg_poiseuille as poiseuille
from parfem.analysis.verify import supraconvergence
from parfem.analysis.verify.rows import rounding

pytestmark = pytest.mark.serial
SIGNS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
MIDDLES = (1 - np.eye(3)) / 2


def grid(x, y):
    points = np.array([[a, b] for b in y for a in x], float)
    firsts = [i + len(x) * j for j in range(len(y) - 1) for i in range(len(x) - 1)]
    return points, [[k, k + 1, k + len(x) + 1, k + len(x)] for k in firsts]


def samples(corners, reach):
    """The weight, shape functions and gradients at each quadrature point."""
    if len(corners) == 3:
        matrix = np.vstack([np.ones(3), corners.T])
        return [(abs(np.linalg.det(matrix)) / 6, shape, np.linalg.inv(matrix)[:, 1:]) for shape in MIDDLES]
    found = []
    for at in SIGNS * reach:
        factors = 1 + SIGNS * at
        slopes = SIGNS * factors[:, ::-1] / 4
        jacobian = corners.T @ slopes
        found.append((np.linalg.det(jacobian), factors.prod(axis=1) / 4, slopes @ np.linalg.inv(jacobian)))
    return found


class Program:
    """An unknown is a component and the vertices whose middle it sits at. `broken` is the nonconforming component."""

    def __init__(self, points, cells, broken=None, reach=3**-0.5):
        self.points, self.numbers, self.cells = points, {}, []
        for cell in cells:
            sites = [[(v,) if k != broken else tuple(sorted(set(cell) - {v})) for v in cell] for k in (0, 1)]
            own = [self.numbers.setdefault((k, site), len(self.numbers)) for k in (0, 1) for site in sites[k]]
            rule = []
            for weight, shape, slopes in samples(points[cell], reach):
                u, v = (slopes.T * (-2 if k == broken else 1) for k in (0, 1))
                rule.append((weight, shape, np.block([[u[0], 0 * v[0]], [0 * u[0], v[1]], [u[1], v[0]]])))
            self.cells.append((cell, own, rule))
        self.axis = np.array([k for k, _ in self.numbers])
        self.at = np.array([points[list(site)].mean(axis=0) for _, site in self.numbers])

    def solve(self, law, held, values, load, penalty=None):
        matrix = np.zeros((len(held), len(held)))
        for _, own, rule in self.cells:
            matrix[np.ix_(own, own)] += sum(w * b.T @ law @ b for w, _, b in rule)
            if penalty:
                area, divergence = mean_divergence(rule)
                matrix[np.ix_(own, own)] += area / penalty * np.outer(divergence, divergence)
        u = held * values * 1.0
        u[~held] = np.linalg.solve(matrix[np.ix_(~held, ~held)], (load - matrix @ u)[~held])
        return u


def mean_divergence(rule):
    area = sum(w for w, _, _ in rule)
    return area, sum(w * (b[0] + b[1]) for w, _, b in rule) / area


def hooke(mu, lam):
    return np.array([[2 * mu + lam, lam, 0], [lam, 2 * mu + lam, 0], [0, 0, mu]])


def cook_stresses(element, n):
    unit, cells = grid(*[np.linspace(0, 1, n + 1)] * 2)
    s, t = unit.T
    points = np.column_stack([48 * s, 44 * s + t * (44 - 28 * s)])
    if element != "q1":
        *others, (a, b, c, d) = cells
        cells = [cell for a, b, c, d in others for cell in ([a, b, d], [b, c, d])] + [[a, b, c], [a, c, d]]
    program, law = Program(points, cells, None if element == "q1" else 1), hooke(3 / 8, 3 / 8)
    x, y = program.at.T
    load = (program.axis == 1) * np.isclose(x, 48) / n * np.where(np.isclose(abs(y - 52), 8), 0.5, 1)
    u = program.solve(law, x == 0, 0, load)
    mass, moments = np.zeros((len(points), len(points))), np.zeros((len(points), 3))
    for cell, own, rule in program.cells:
        for w, shape, b in rule:
            mass[np.ix_(cell, cell)] += w * np.outer(shape, shape)
            moments[cell] += w * np.outer(shape, law @ b @ u[own])
    xx, yy, xy = np.linalg.solve(mass, moments)[[n // 2 + n * (n + 1), n // 2]].T
    return (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy) * [-1, 1]


def pressure_error(element, n, penalty, kind):
    points, cells = grid(np.linspace(-4, 4, 2 * n + 1), np.linspace(0, 4, n + 1))
    points[(points == [-3, 3]).all(axis=1)] += 0.01 * (kind == "distorted")
    if element == "p1 crossed":
        spans = [(a, c - a, b - d, b - a) for a, b, c, d in points[cells]]
        centres = [a + ac * np.linalg.solve(np.column_stack([ac, db]), ab)[0] for a, ac, db, ab in spans]
        cells = [[cell[i - 1], cell[i], len(points) + k] for k, cell in enumerate(cells) for i in range(4)]
        points = np.vstack([points, centres])
    if element == "y conforming":
        cells = [cell for a, b, c, d in cells for cell in ([a, b, c], [a, c, d])]
    program = Program(points, cells, 0 if element == "y conforming" else None)
    x, y = program.at.T
    held, inflow = (abs(x) == 4) | (abs(y - 2) == 2), (program.axis == 0) * y * (4 - y) / 4
    u, square = program.solve(hooke(0.5, 0), held, inflow, 0, penalty), 0
    for cell, own, rule in program.cells:
        pressure = -mean_divergence(rule)[1] @ u[own] / penalty
        square += sum(w * (pressure + shape @ points[cell, 0] / 4) ** 2 for w, shape, _ in rule)
    return 100 * np.sqrt(square / (32 / 3))


def nodal_errors(n):
    """On the triangles of either diagonal."""
    points, cells = grid(*[np.cumsum([0, *supraconvergence.STEPS[n]]).round(12)] * 2)
    program, areas = Program(points, cells, reach=1), np.zeros(len(points))
    for cell, _, rule in program.cells:
        areas[cell] += rule[0][0]
    vertex = [site[0] for _, site in program.numbers]
    x, y = np.pi * program.at.T
    load = areas[vertex] * np.pi**2 * (0.1 * np.cos(x - y) - 0.4 * np.cos(x + y))
    u = program.solve(hooke(0.5, 1), (abs(program.at - 0.5) == 0.5).any(axis=1), 0, load)
    gap = np.zeros((len(points), 2))
    gap[vertex, program.axis] = 0.2 * np.sin(x) * np.sin(y) - u
    cuts = [np.array(cells)[:, cut].reshape(-1, 3) for cut in ([0, 1, 2, 0, 2, 3], [0, 1, 3, 1, 2, 3])]
    return [
        np.sqrt(
            sum(
                w * np.sum((np.vstack([s, g.T]) @ gap[cell]) ** 2)
                for cell in cut
                for w, s, g in samples(points[cell], 0)
            )
        )
        for cut in cuts
    ]


def rounds_to(value, figure):
    return abs(value - float(figure)) <= rounding(figure)


@pytest.mark.parametrize("key", cook.STRESSES)
def test_cook(key):
    assert all(map(rounds_to, cook_stresses(*key), cook.STRESSES[key].split()))


@pytest.mark.parametrize("key", poiseuille.RECOMPUTED)
def test_poiseuille(key):
    assert rounds_to(pressure_error(*key), poiseuille.RECOMPUTED[key])


@pytest.mark.parametrize("n", supraconvergence.STEPS)
def test_supraconvergence(n):
    assert rounds_to(np.sqrt(np.mean(np.square(nodal_errors(n)))), supraconvergence.RECOMPUTED[n].split()[0])
