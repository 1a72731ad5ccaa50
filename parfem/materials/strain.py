"""The measures of strain in which an energy is written, as SymPy symbols whose derivatives are known.

Derivatives are taken in two stages. A few basic measures are polynomials in H = F - I, and all else is a scalar
function of those. None is a difference of nearly equal terms at small strain, so a strain of 1e-14 keeps its digits.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import sympy
from sympy.codegen.cfunctions import expm1, log1p

from parfem.materials.calculus import Derivatives, Expr, ExpRemainder, Jet, LogRemainder

_JACOBI_SWEEPS = 5  # enough for any symmetric 3 x 3 matrix in double precision
_COINCIDENT = 1e-5  # below this relative gap between two squared stretches, a difference quotient takes its limit


class Strain:
    """A Strain describes the deformation F = I + H. The isochoric measures are those of F / J^(1/3)."""

    def __init__(self, H: Expr, by_gradient: Derivatives) -> None:
        self._H = H
        self._by_gradient = by_gradient
        self._tape = by_gradient.tape
        self.by_measures = Derivatives(self._tape)  # its variables are the basic measures
        self._principal: list[Expr] = []  # the eigenvalues of E, once they have been asked for
        self._principal_shears: dict[tuple[int, int], Expr] = {}

    @cached_property
    def dilation(self) -> Expr:
        """The relative change of volume, J - 1."""
        return self._measure(self._dilation)

    @cached_property
    def log_J(self) -> Expr:
        return self.by_measures.define(log1p(self.dilation))

    @cached_property
    def trace_E(self) -> Expr:
        """The trace of the Green strain E = (F'F - I) / 2."""
        return self._trace_less_dilation + self.dilation

    @cached_property
    def trace_E_less_log_J(self) -> Expr:
        """The difference tr E - ln J, which is of second order at small strain."""
        return self._trace_less_dilation + LogRemainder(self.dilation)

    @cached_property
    def E_squared(self) -> Expr:
        """The double contraction E : E of the Green strain."""
        return self._measure(sum(entry**2 for entry in self._E))

    @cached_property
    def I1(self) -> Expr:
        """The first invariant of the isochoric F'F. It is 3 at rest."""
        shrinking = self._isochoric_exponent
        volumetric = 3 * ExpRemainder(shrinking) + 2 * LogRemainder(self.dilation) + 4 * self.dilation * self._shift
        return 3 + self.by_measures.define(2 * self._scale * self._trace_less_dilation + volumetric)

    @cached_property
    def I2(self) -> Expr:
        """The second invariant of the isochoric F'F. It is 3 at rest."""
        excess = self.I1 - 3
        return 3 + self.by_measures.define(2 * excess + excess**2 / 2 - 2 * self.isochoric_E_squared)

    @cached_property
    def isochoric_E_squared(self) -> Expr:
        """The double contraction E : E of the isochoric Green strain."""
        return self._isochoric_square(self.E_squared, self.trace_E, 3)

    def fibre_strain(self, direction: Sequence[Expr]) -> Expr:
        """Returns f . E f of the isochoric Green strain, for the unit vector f. That is (I4 - 1) / 2."""
        return self.by_measures.define(self._scale * self._along(direction) + self._shift)

    def fibre_strain_squared(self, direction: Sequence[Expr]) -> Expr:
        """Returns |E f|^2 of the isochoric Green strain, for the unit vector f."""
        image = [self._by_gradient.define(entry) for entry in self._E * self._unit(direction)]
        return self._isochoric_square(self._measure(sum(entry**2 for entry in image)), self._along(direction), 1)

    @cached_property
    def log_stretches(self) -> list[Expr]:
        """The logarithms of the three isochoric principal stretches. The energy must be symmetric in them."""
        axes = self._principal_axes()
        in_axes = axes.T * self._E * axes
        self._principal = [self._measure(in_axes[a, a]) for a in range(3)]
        pairs = [pair for pair in combinations(range(3), 2) if in_axes[pair] != 0]
        self._principal_shears = {pair: self._measure(in_axes[pair]) for pair in pairs}
        return [self.by_measures.define(log1p(2 * strain) / 2 - self.log_J / 3) for strain in self._principal]

    def jet(self, energy: Expr) -> Jet:
        """Returns the derivatives of an energy by the basic measures.

        The principal axes were held fixed. Their turning makes the energy grow with the square of each shear strain in
        those axes, by a difference quotient that has a limit where two stretches coincide.
        """
        jet = self.by_measures.jets[self.by_measures.define(energy)]
        for pair, shear in self._principal_shears.items():
            a, b = (self._principal[index] for index in pair)
            quotient = (jet.gradient.get(a, 0) - jet.gradient.get(b, 0)) / (a - b)
            limit = (jet.second(a, a) + jet.second(b, b)) / 2 - jet.second(a, b)
            gap = self._tape.let((a - b) ** 2 - (_COINCIDENT * (1 + a + b) / 2) ** 2)
            jet.gradient[shear] = 0
            jet.hessian[frozenset([shear])] = 2 * sympy.Piecewise((quotient, gap > 0), (limit, True))
        return jet

    def _measure(self, polynomial: Expr) -> Expr:
        """Declares a polynomial in H to be a basic measure, and returns its symbol."""
        return self.by_measures.variable(self._by_gradient.define(polynomial))

    @cached_property
    def _dilation(self) -> Expr:
        H = self._H
        minors = sum(H[i, i] * H[j, j] - H[i, j] * H[j, i] for i, j in combinations(range(3), 2))
        return H.trace() + minors + H.det(method="laplace")

    @cached_property
    def _trace_less_dilation(self) -> Expr:
        """The polynomial tr E - (J - 1), whose linear terms cancel exactly."""
        return self._measure(self._H.trace() + sum(entry**2 for entry in self._H) / 2 - self._dilation)

    @cached_property
    def _E(self) -> Expr:
        green = (self._H + self._H.T + self._H.T * self._H) / 2
        upper = {(i, j): self._by_gradient.define(green[i, j]) for i in range(3) for j in range(i, 3) if green[i, j]}
        return sympy.Matrix(3, 3, lambda i, j: upper.get((min(i, j), max(i, j)), 0))

    @cached_property
    def _isochoric_exponent(self) -> Expr:
        return -2 * self.log_J / 3

    @cached_property
    def _shift(self) -> Expr:
        """The number (J^(-2/3) - 1) / 2. The isochoric Green strain is _scale E + _shift I."""
        return self.by_measures.define(expm1(self._isochoric_exponent) / 2)

    @cached_property
    def _scale(self) -> Expr:
        return 1 + 2 * self._shift

    def _isochoric_square(self, square: Expr, trace: Expr, count: int) -> Expr:
        """Returns the isochoric E^2 summed over `count` directions, from the same sums of E^2 and E."""
        scale = self._scale
        return self.by_measures.define(scale**2 * square + 2 * scale * self._shift * trace + count * self._shift**2)

    def _unit(self, direction: Sequence[Expr]) -> Expr:
        length = self._tape.let(sympy.sqrt(sum(component**2 for component in direction)))
        return sympy.Matrix([self._tape.let(component / length) for component in direction])

    def _along(self, direction: Sequence[Expr]) -> Expr:
        """Returns f . E f as a basic measure, for the unit vector f along the direction."""
        unit = self._unit(direction)
        return self._measure(unit.dot(self._E * unit))

    def _principal_axes(self) -> Expr:
        """Returns the eigenvectors of E as columns, by Jacobi's rotations. They count as constants."""
        let = self._tape.let
        matrix = self._E.applyfunc(let)
        axes = sympy.eye(3)
        for i, j, k in [(0, 1, 2), (1, 2, 0), (0, 2, 1)] * _JACOBI_SWEEPS:
            if matrix[i, j] == 0:
                continue
            gap = let(matrix[j, j] - matrix[i, i])
            root = let(sympy.sqrt(gap**2 + 4 * matrix[i, j] ** 2) + 1e-100)  # the last term avoids 0 / 0
            tangent = let(2 * matrix[i, j] / (gap + sympy.Piecewise((root, gap >= 0), (-root, True))))
            cosine = let(1 / let(sympy.sqrt(1 + tangent**2)))
            sine = let(tangent * cosine)
            rotation = sympy.Matrix([[cosine, sine], [-sine, cosine]])
            matrix[i, i] = let(matrix[i, i] - tangent * matrix[i, j])
            matrix[j, j] = let(matrix[j, j] + tangent * matrix[i, j])
            matrix[i, j] = matrix[j, i] = 0
            coupling = (matrix[k, [i, j]] * rotation).applyfunc(let)
            turned = (axes[:, [i, j]] * rotation).applyfunc(let)
            for column, index in enumerate((i, j)):
                matrix[k, index] = matrix[index, k] = coupling[column]
                axes[:, index] = turned[:, column]
        return axes
