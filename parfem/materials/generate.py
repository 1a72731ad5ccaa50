"""Generates a law's stress and tangent. This one wrapper adds the volumetric energy, the pressure and thermal strain.

The volumetric modulus is split in two. A pressure unknown p carries one part through the mixed form, and the rest acts
on J itself. Without a pressure unknown, p is 0 and the rest is the whole.
"""

from typing import Any

import sympy

from parfem.materials.calculus import Derivatives, Expr, Jet, Tape
from parfem.materials.elastic import MANDEL_PAIRS, MANDEL_WEIGHTS
from parfem.materials.routine import Routine
from parfem.materials.strain import Strain
from parfem.materials.variant import COMPONENTS, NUMBER, Variant


def generate(variant: Variant) -> dict[str, Routine]:
    """Returns the routines by name, which `Program` describes."""
    law = variant.law()
    tape = Tape()
    inputs: list[Expr] = []

    def new_input(blank: Any = NUMBER) -> Any:
        if isinstance(blank, tuple):
            return tuple(map(new_input, blank))
        if blank != NUMBER:
            return blank
        inputs.append(sympy.Symbol(f"a{len(inputs)}"))
        return inputs[-1]

    gradient = {entry: new_input() for entry in COMPONENTS[variant.dim]}
    p, mu, uncarried, compressibility = new_input((NUMBER,) * 4)
    thermal = new_input((NUMBER,) * variant.thermal_size)
    arguments = {name: new_input(blank) for name, blank in variant.arguments}

    by_total = Derivatives(tape)
    for symbol in (*gradient.values(), p):
        by_total.variable(symbol)
    elastic, thermal_volume = _elastic_part(gradient, thermal, by_total)
    by_elastic = Derivatives(tape)
    for symbol in (*elastic.values(), p):
        by_elastic.variable(symbol)
    strain = Strain(_matrix(elastic), by_elastic)

    volumetric = law.volumetric
    dilation = strain.dilation
    energy = law.energy(strain, **arguments) + uncarried * volumetric.energy(dilation)
    jet = strain.jet(energy)
    jet.add(dict(zip((dilation, p), volumetric.mixed(dilation, p, compressibility, mu), strict=True)))
    # A law's stress may be finite where its energy has no value, as beyond the limit of Gent's.
    jet.gradient[dilation] += tape.nan_unless_finite(energy)
    jet = by_total.chain(by_elastic.chain(_scaled(jet, thermal_volume)))

    H = list(gradient.values())
    carried = volumetric.energy(volumetric.dilation(compressibility * p)) / compressibility
    shears = [jet.second(symbol, symbol) for (i, j), symbol in gradient.items() if i < j]
    outputs = {
        "stress": [jet.gradient.get(symbol, 0) for symbol in (*H, p)],
        "moduli": [jet.second(a, b) for a in H for b in H],
        "coupling": [
            *(jet.second(a, p) for a in H),
            -jet.second(p, p),
            _schur_weight(jet, gradient, variant.dim, mu, tape) + compressibility,
        ],
        "shear": [sum(shears) / len(shears)],
        "energy": [
            thermal_volume * (energy + sympy.Piecewise((carried, compressibility > 0), (0, True))),
            p + uncarried * volumetric.pressure(dilation) + law.pressure(strain, **arguments),
        ],
    }
    operands = {name: [tape.operand(output) for output in expressions] for name, expressions in outputs.items()}
    return {name: Routine(len(inputs), tape.statements(results), results) for name, results in operands.items()}


def _matrix(entries: dict[tuple[int, ...], Expr]) -> Expr:
    return sympy.Matrix(3, 3, lambda i, j: entries.get((i, j), 0))


def _elastic_part(
    gradient: dict[tuple[int, ...], Expr], thermal: tuple[Expr, ...], by_total: Derivatives
) -> tuple[dict[tuple[int, ...], Expr], Expr]:
    """Returns Fe - I and det Ft, for F = Fe Ft with the thermal stretch Ft = I + thermal strain."""
    if not thermal:
        return gradient, 1
    let = by_total.tape.let
    if len(thermal) == 1:
        strain = thermal[0] * sympy.eye(3)
    else:
        upper = {
            pair: let(entry / weight) for pair, entry, weight in zip(MANDEL_PAIRS, thermal, MANDEL_WEIGHTS, strict=True)
        }
        strain = _matrix({(i, j): upper[min(i, j), max(i, j)] for i, j in gradient})
    stretch = (sympy.eye(3) + strain).applyfunc(let)
    thermal_volume = let(stretch.det(method="laplace"))
    inverse = (stretch.adjugate() / thermal_volume).applyfunc(let)
    elastic = (_matrix(gradient) - strain) * inverse
    return {entry: by_total.define(elastic[entry]) for entry in gradient}, thermal_volume


def _scaled(jet: Jet, factor: Expr) -> Jet:
    return Jet(*({key: factor * value for key, value in part.items()} for part in (jet.gradient, jet.hessian)))


def _schur_weight(jet: Jet, gradient: dict[tuple[int, ...], Expr], dim: int, mu: Expr, tape: Tape) -> Expr:
    """Returns an estimate of B A^-1 B' as a weight for the pressure's mass matrix. It is 1 / 2 mu at rest.

    The tangent's trace tells how the material has stiffened. A pressure adds nothing to it, because J is linear in each
    entry of F.
    """
    in_plane = {entry: symbol for entry, symbol in gradient.items() if max(entry) < dim}
    stiffened = tape.let(sum(jet.second(symbol, symbol) for symbol in in_plane.values()) / (dim * (dim + 1)))
    stretch = sum((int(i == j) + symbol) ** 2 for (i, j), symbol in in_plane.items()) / dim
    return 1 / (sympy.Piecewise((stiffened, stiffened > mu / 2), (mu / 2, True)) * (1 + stretch))
