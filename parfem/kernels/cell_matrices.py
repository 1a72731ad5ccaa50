"""Cell matrices from the generated kernels, for the forms that are still assembled."""

from dataclasses import replace
from functools import partial

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.cell_loops import BATCH
from parfem.fem.kinematics import shared_component
from parfem.fem.points import Points
from parfem.kernels.action import NOTHING, Task
from parfem.kernels.batches import Chunk, ChunkData, has_kernels
from parfem.kernels.generator import Kernel, source
from parfem.parallel.compiled import local_library


def with_compiled_matrices(form: Form) -> Form:
    """Returns the same form, whose cell matrices come from a kernel if it is square and has one."""
    if form.test is not form.trial or not has_kernels(replace(form, terms=())):
        return form
    return replace(form, integrand=partial(_matrices, form))


def _matrices(form: Form, points: Points) -> Array:
    """Returns a chunk's cell matrices (cells, dofs, dofs) from a kernel, or from NumPy if that cannot be compiled."""
    element = shared_component(form.test.element)
    assert element is not None
    chunk = Chunk.of(points)
    data = ChunkData.of(form, points, chunk.scale)
    kernel = Kernel(element, points.rule, points.affine, data.products)
    library = local_library(source(kernel, "matrices"))
    if library is None:
        return form.integrand(points)
    task = Task(kernel, True, (NOTHING, NOTHING), (chunk.inverse_jacobian, NOTHING, *data.coefficients))
    size = form.test.element.size
    result = np.empty((len(chunk.inverse_jacobian) * BATCH, size, size))
    library.call("matrices", 1, np.array(task.record(), np.uint64), result)
    return result[: points.count]
