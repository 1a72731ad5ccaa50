import gc

import numpy as np
import pytest

from parfem.errors import InputError
from parfem.parallel.collective import Route, first, largest, on_root, release_memory, together, total
from parfem.parallel.layout import Layout
from parfem.parallel.runtime import MPI

comm = MPI.COMM_WORLD


def held_by(rank, seed):
    """Some of twenty items; rank 1 has none."""
    return np.random.default_rng([seed, rank]).permutation(20)[: 0 if rank == 1 else 12]


def layout_of(seed):
    names = held_by(comm.rank, seed)
    places, layout = Layout.identify(comm, len(names), np.arange(len(names)), names[:, None], names % comm.size)
    return names[np.argsort(places)], layout


@pytest.mark.parametrize("seed", range(3))
def test_shared_items_have_one_owner(seed):
    names, layout = layout_of(seed)
    holders = np.bincount(np.concatenate([held_by(rank, seed) for rank in range(comm.size)]))
    owned = np.concatenate(comm.allgather(names[: layout.owned]))
    assert sorted(owned) == list(np.flatnonzero(holders))
    assert np.array_equal(owned[layout.global_index], names)
    assert np.array_equal(layout.shared, holders[names] > 1)
    assert np.array_equal(layout.with_ghosts(names[: layout.owned] % 2 == 0), names % 2 == 0)
    assert np.array_equal(layout.expanded(3).global_index, (3 * layout.global_index[:, None] + np.arange(3)).ravel())
    assert layout.combine(np.arange(layout.size) < layout.owned, "max").all()
    for dtype in (float, np.int8, np.int32, np.int64):
        for shape in ((), (3,), (2, 2)):
            rows = np.multiply.outer(names, np.ones(shape)).astype(dtype)
            assert np.array_equal(layout.combine(rows.copy()).T, (rows.T * holders[names]).astype(dtype))
            assert np.array_equal(layout.combine(-rows, "max"), -rows)


def test_a_subset_holds_what_any_rank_lists():
    names, layout = layout_of(0)
    items, subset = layout.subset(np.arange(len(names))[-4:])
    listed = set(np.concatenate(comm.allgather(names[-4:])))
    assert set(names[items]) == listed & set(names) and subset.total == len(listed)
    assert np.array_equal(subset.with_ghosts(names[items][: subset.owned]), names[items])


def test_a_route_answers_in_the_order_asked():
    names = held_by(comm.rank, 0)
    route = Route(comm, names % comm.size)
    arrived = route.send(np.column_stack([names, 0 * names + comm.rank]))
    assert np.all(arrived[:, 0] % comm.size == comm.rank) and np.array_equal(arrived[:, 1], route.sources)
    assert np.array_equal(route.reply(arrived[:, 0] / 2), names / 2)


def test_reductions():
    assert total(comm, comm.rank) == sum(range(comm.size))
    assert list(largest(comm, [comm.rank / 2, -comm.rank])) == [(comm.size - 1) / 2, 0]
    assert first(comm, "last" if comm.rank == comm.size - 1 else None) == "last"
    assert on_root(comm, lambda: comm.rank) == 0


def test_an_error_on_one_rank_is_raised_on_all():
    with pytest.raises(InputError, match="wrong"), together(comm):
        if comm.rank == comm.size - 1:
            raise InputError("wrong")


def test_layouts_may_be_collected_at_different_times_on_a_communicator_of_ones_own():
    own, nothing = comm.Dup(), np.zeros(0, int)
    for turn in range(2):
        layout = Layout(own, 1, nothing, nothing)
        assert not layout.shared.any() and layout.total == comm.size
        layout.cycle, layout = layout, None
        if comm.rank == turn:
            gc.collect()
    release_memory(own)
    own.Free()
