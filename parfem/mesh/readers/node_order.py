"""Finds the order of an element's higher-order nodes from where they lie, for formats whose writers disagree on it."""

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import checked_indices
from parfem.mesh.readers.kinds import Kind, Shape, vtk_kind

_SAMPLE = 1000  # elements


def kind_by_position(shape: Shape, nodes: Array, points: Array) -> Kind:
    """Returns the kind of second-order elements (elements, nodes) that list their corners first.

    It is the assignment of nodes to edges, faces and centres that bends a sample of the elements least.
    """
    from scipy.optimize import linear_sum_assignment

    standard = vtk_kind(shape, nodes.shape[1])
    corners = standard.nodes[: shape.size]
    higher_order = standard.nodes[shape.size :]
    if len(standard.nodes) < standard.size or not higher_order or len(nodes) == 0:
        return standard
    sample = points[checked_indices(len(points), nodes[:: -(-len(nodes) // _SAMPLE)], "an element uses a node")]
    straight = np.stack([sample[:, sorted(span)].mean(axis=1) for span in higher_order], axis=1)
    costs = np.square(sample[:, shape.size :, None] - straight[:, None]).sum(axis=(0, 3))
    return Kind(shape, standard.size, (*corners, *(higher_order[i] for i in linear_sum_assignment(costs)[1])))
