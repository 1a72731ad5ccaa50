"""Times the stiffness kernels on one core, beside that core's peak and bandwidth: rates.py TETRAHEDRA.msh REPEATS."""

import re
import sys
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from parfem.case.schema import MeshTable
from parfem.case.values import Place
from parfem.fem.assembly import Form
from parfem.fem.cell_loops import BATCH
from parfem.fem.elements.element import vector
from parfem.fem.elements.lagrange import cubic, quadratic
from parfem.fem.space import Space
from parfem.fem.symmetric import assemble_symmetric
from parfem.fem.terms import Integrand, Product
from parfem.kernels.action import Action, Part, tasks
from parfem.kernels.batches import BatchedForm
from parfem.kernels.cell_matrices import with_compiled_matrices
from parfem.kernels.fields import Field
from parfem.kernels.generator import source
from parfem.mesh.distribute import balanced
from parfem.mesh.load import load_mesh
from parfem.models.solid.tensors import multiplicities, unit_tensors
from parfem.parallel.compiled import Source, local_library
from parfem.parallel.runtime import MPI

# Twelve independent sums keep the multiply-add units busy, on vectors as wide as the kernels'.
PEAK = """
typedef double V __attribute__((vector_size(32), aligned(8)));
void peak(long steps, V *v) {
    V s[12], a = v[12], b = v[13];
    for (int i = 0; i < 12; i++) s[i] = v[i];
    while (steps--) _Pragma("GCC unroll 12") for (int i = 0; i < 12; i++) s[i] = s[i] * a + b;
    for (int i = 0; i < 12; i++) v[i] = s[i];
}
"""


def seconds(work):
    return min(timeit.repeat(work, number=1, repeat=10 * int(sys.argv[2])))


def stiffness(table, element):
    mesh = balanced(load_mesh(MPI.COMM_SELF, MeshTable.read(table, Place("mesh")), Path()))
    space = Space(mesh, vector(element(mesh.cell)))
    dim = mesh.dim
    strain = unit_tensors(dim)[:, :dim, :dim].reshape(-1, dim * dim) / np.sqrt(multiplicities(dim))[:, None]
    sides = (strain[strain.any(axis=1)], np.eye(dim).reshape(1, -1))  # in Mandel's components, and its trace
    integrand = Integrand(space.element, space.element, tuple(Product(lambda at: 1.0, side, side) for side in sides))
    return Form(space, space, 2 * (space.element.degree - mesh.cell.is_simplex), integrand)


def operations(kernel):
    """Counts a cell's additions and multiplications in the generated code and in cells.c."""
    text = source(kernel, "apply").text
    dim = kernel.element.cell.dim

    def count(function):
        body = re.search(rf"void {function}\(.*?\{{\n(.*?)\n\}}", text, re.DOTALL)[1]
        expressions = set(re.findall(r"= (.*);", body))  # the compiler works out equal ones once
        return sum(len(re.findall(r"[\w\])] [-+*] ", expression)) for expression in expressions)

    at_a_point = count("find_flux") + 2 * dim**2 * (2 * dim - 1)
    return dim * (count("to_points") + count("to_nodes") + kernel.element.size) + len(kernel.rule.points) * at_a_point


def main():
    steps = 10**6
    peak = 96 * steps / seconds(partial(local_library(Source("peak", PEAK)).call, "peak", steps, np.full(56, 0.5)))
    long = np.ones((2, 2**24))
    bandwidth = long.nbytes / seconds(partial(np.dot, *long))
    shares = (f"share of {peak / 1e9:.0f} Gflop/s", f"share of {bandwidth / 1e9:.0f} GB/s")
    print("element", "applied", "million dofs/s", "bytes per dof", *shares, sep="\t")
    box = {"shape": "box", "corners": [[0, 0, 0], [1, 1, 1]], "map": ["x + 0.1 * y * z", "y", "z"]}
    square = {"shape": "rectangle", "corners": [[0, 0], [1, 1]], "divisions": 350}
    for name, table, element in [
        ("P2 tetrahedra", {"file": sys.argv[1]}, quadratic),
        ("P3 tetrahedra", {**box, "divisions": 18}, cubic),
        ("Q2 hexahedra", {**box, "divisions": 30, "cell": "hexahedron"}, quadratic),
        ("P2 triangles", square, quadratic),
    ]:
        form = stiffness(table, element)
        dofs = form.test.layout.total
        parts = [Part(BatchedForm(form))]
        work = sum(operations(task.kernel) * len(task.arrays[0]) * BATCH for task in tasks(parts))
        numbers = sum(array.size for task in tasks(parts) for array in task.arrays)
        indices = sum(task.nodes[0].nbytes for task in tasks(parts))
        for precision, dtype in (("double", np.float64), ("single", np.float32)):
            field = Field(form.test, dtype)
            field.x[:] = 1
            time = seconds(partial(Action(parts, dtype), field))
            stored = indices + numbers * field.x.itemsize
            traffic = stored + 3 * field.x.nbytes  # the result is read and written
            shares = (f"{work / time / peak * field.x.itemsize / 8:.0%}", f"{traffic / time / bandwidth:.0%}")
            print(
                name,
                f"from the cells, {precision}",
                f"{dofs / time / 1e6:.0f}",
                f"{stored / dofs:.0f}",
                *shares,
                sep="\t",
            )
        matrix = assemble_symmetric(with_compiled_matrices(form))
        x, y = matrix.createVecs()
        time = seconds(partial(matrix.mult, x, y))
        entries = matrix.getPythonContext().stored_entries
        stored = entries * (8 + 4 / form.test.block**2)
        shares = (f"{4 * entries / time / peak:.0%}", f"{(stored + 24 * dofs) / time / bandwidth:.0%}")
        print(name, "as half a matrix", f"{dofs / time / 1e6:.0f}", f"{stored / dofs:.0f}", *shares, sep="\t")
        matrix.destroy()


if __name__ == "__main__":
    main()
