"""Writes the C code that cells.c needs for an element, a quadrature rule and a sum of products."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Scalar
from parfem.kernels.tables import combination, gradient_factors, gradient_table, multiplication
from parfem.mesh.quadrature import Rule
from parfem.parallel.compiled import Source

Job = Literal["apply", "diagonal", "matrices"]
Rows = tuple[tuple[float, ...], ...]
FIRST_PRODUCT = 2  # among a chunk's arrays, as cells.c lists them


@dataclass(frozen=True)
class Pointwise:
    """This describes the integrand (test @ state of v) . coefficient (trial @ state of u) and how it is stored.

    A state is the vector field's gradient followed by the scalar field's value. The coefficient is stored times the
    Jacobian determinant, once for a cell or at each point, and its `kind` says in what form:

    - "number";
    - "matrix", row by row, or "symmetric", of which the lower triangle is stored;
    - "projected": the values of `modes` weighted functions at each point, which give both sides' moments, and then a
      matrix that couples those moments.
    """

    test: Rows
    trial: Rows
    kind: Literal["number", "matrix", "symmetric", "projected"]
    varies: bool = False  # from point to point
    modes: int = 0
    is_transposed: bool = False  # u and v change places

    @property
    def sides(self) -> tuple[Array, Array]:
        """The matrices that act on the states of the kernel's result and of its argument."""
        sides = (np.array(self.test), np.array(self.trial))
        return sides[::-1] if self.is_transposed else sides


@dataclass(frozen=True)
class Kernel:
    """A kernel holds all that the generated code depends on, so chunks with equal kernels share their code."""

    element: Scalar  # of each component of the vector field
    rule: Rule
    is_affine: bool
    products: tuple[Pointwise, ...]
    scalar_nodes: int = 0
    scalar_basis: Rows | None = None  # (points, scalar nodes), unless it differs from cell to cell


@cache
def source(kernel: Kernel, job: Job, is_single: bool = False) -> Source:
    """Returns the C source of one job of a kernel: cells.c, with the sizes defined and the generated code put in."""
    tests = np.vstack([product.sides[0] for product in kernel.products])
    trials = np.vstack([product.sides[1] for product in kernel.products])
    definitions = {
        f"JOB_{job}": 1,
        "REAL": "float" if is_single else "double",
        "SINGLE": int(is_single),
        "DIM": kernel.element.cell.dim,
        "POINTS": len(kernel.rule.points),
        "U_NODES": kernel.element.size,
        "P_NODES": kernel.scalar_nodes,
        "AFFINE": int(kernel.is_affine),
        "ARRAYS": FIRST_PRODUCT + len(kernel.products),
        "MOMENTS": sum(product.modes for product in kernel.products),
        "READS_U": int(trials[:, :-1].any()),
        "READS_P": int(trials[:, -1].any()),
        "WRITES_U": int(tests[:, :-1].any()),
        "WRITES_P": int(tests[:, -1].any()),
    }
    header = "".join(f"#define {name} {value}\n" for name, value in definitions.items())
    template = Path(__file__).with_name("cells.c").read_text()
    code = "\n".join([*_tables(kernel), *_integrand(kernel)])
    return Source(job, header + template.replace("\nGENERATED\n", f"\n{code}\n"), ("-O2",))


@cache
def in_dimension(name: str, dim: int) -> Source:
    """Returns one of this package's C files that needs only DIM defined."""
    return Source(name, f"#define DIM {dim}\n" + Path(__file__).with_name(f"{name}.c").read_text())


def _tables(kernel: Kernel) -> list[str]:
    """Returns the C code of the element's tables, and of the maps from nodes to gradients at the points and back."""
    factors = gradient_factors(kernel.element, kernel.rule)
    transposed = [factor.T for factor in reversed(factors)]
    parts = [
        _constants("WEIGHTS", kernel.rule.weights),
        _constants("GRADIENTS", gradient_table(kernel.element, kernel.rule).T),
        _function("to_points(const V *restrict in, V *restrict out)", [multiplication(factors)]),
        _function("to_nodes(const V *restrict in, V *restrict out)", [multiplication(transposed)]),
    ]
    if kernel.scalar_basis is None:
        return [*parts, "#define P_VALUE(q, n) DATA(P_BASIS, (q) * P_NODES + (n))"]
    return [*parts, _constants("P_VALUES", np.array(kernel.scalar_basis)), "#define P_VALUE(q, n) P_VALUES[q][n]"]


def _integrand(kernel: Kernel) -> list[str]:
    """Returns the three functions that `at_points` in cells.c calls."""
    state = [f"state[{i}]" for i in range(kernel.element.cell.dim**2 + 1)]
    moments: list[str] = []
    projections: list[str] = []
    statements: list[str] = []
    fluxes: list[list[str]] = [[] for _ in state]
    for array, product in enumerate(kernel.products, FIRST_PRODUCT):
        test, trial = product.sides
        if product.kind == "number":
            weight = f"weight{array}"
            statements.append(f"const V {weight} = WEIGHTS[q] * DATA({array}, {'q' if product.varies else 0});")
            for flux, row in zip(fluxes, test.T @ trial, strict=True):
                if row.any():
                    flux.append(f"{weight} * ({combination(row, state)})")
            continue
        arguments = [f"({combination(row, state)})" for row in trial]
        if product.kind == "projected":
            values = [_projected(product, array, len(kernel.rule.points), arguments[0], moments, projections)]
        else:
            values = _matrix_times(product, array, arguments)
        statements += [f"const V value{array}_{i} = {value};" for i, value in enumerate(values)]
        for flux, column in zip(fluxes, test.T, strict=True):
            if column.any():
                flux.append(f"({combination(column, [f'value{array}_{i}' for i in range(len(values))])})")
    statements += [f"flux[{i}] = {' + '.join(terms) or '(V){0}'};" for i, terms in enumerate(fluxes)]
    return [
        _function("add_moments(const V *const *data, int q, const V *state, V *moments)", moments),
        _function("project(const V *const *data, const V *moments, V *projection)", projections),
        _function("find_flux(const V *const *data, int q, const V *state, const V *projection, V *flux)", statements),
    ]


def _matrix_times(product: Pointwise, array: int, arguments: list[str]) -> list[str]:
    """Returns the C expressions of the weighted coefficient matrix times the arguments."""
    rows = len(product.test)
    offsets = np.arange(rows * len(product.trial)).reshape(rows, -1)
    if product.kind == "symmetric":
        i, j = np.tril_indices(rows)
        offsets[i, j] = offsets[j, i] = np.arange(len(i))
    start = f"q * {offsets.max() + 1} + " if product.varies else ""
    sums = [
        " + ".join(
            f"DATA({array}, {start}{offset}) * {argument}" for offset, argument in zip(row, arguments, strict=True)
        )
        for row in (offsets.T if product.is_transposed else offsets)
    ]
    return [f"WEIGHTS[q] * ({item})" for item in sums]


def _projected(
    product: Pointwise, array: int, points: int, argument: str, moments: list[str], projections: list[str]
) -> str:
    """Appends the statements that find and couple a product's moments, and returns its weighted value at a point."""
    first = len(moments)
    modes = range(product.modes)
    functions = [f"DATA({array}, q * {product.modes} + {k})" for k in modes]
    for k in modes:
        moments.append(f"moments[{first + k}] += {functions[k]} * {argument};")
        terms = [f"DATA({array}, {(points + k) * product.modes + m}) * moments[{first + m}]" for m in modes]
        projections.append(f"projection[{first + k}] = {' + '.join(terms)};")
    return " + ".join(f"{functions[k]} * projection[{first + k}]" for k in modes)


def _function(signature: str, statements: list[str]) -> str:
    return "\n".join([f"INLINE void {signature} {{", *statements, "}"])


def _constants(name: str, values: Array) -> str:
    sizes = "".join(f"[{size}]" for size in values.shape)
    return f"static const real {name}{sizes} = {str(values.tolist()).replace('[', '{').replace(']', '}')};"
