import numpy as np

from parfem.mesh.partition import partition
from tests.mesh.samples import SHAPES, sample


def test_a_mesh_is_cut_alike_every_time():
    """Or a run's iterations and last digits could not be repeated."""
    mesh = sample({**SHAPES["triangle"], "divisions": [100, 3]})
    first, *later = (partition(mesh, 3) for _ in range(8))
    assert all(np.array_equal(ranks, first) for ranks in later)
