from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vidwatch.buffers import CACHE_LINE, HURRIED, BufferPool, Stocking


def test_a_buffer_is_used_again_only_when_no_view_of_it_is_left():
    pool = BufferPool(spare=2)
    row = pool.take((4, 100))[1]
    address, other = row.ctypes.data - 100, pool.take((4, 100))
    assert not np.shares_memory(row, other)
    del row
    assert pool.take((4, 45), np.uint16).ctypes.data == address


def test_a_need_is_met_from_the_tightest_room():
    pool = BufferPool(spare=2)
    large, small = pool.take((1000,)), pool.take((200,))
    address = small.ctypes.data
    del large, small
    assert pool.take((100,)).ctypes.data == address


@given(st.lists(st.tuples(st.integers(1, 900), st.integers(0, 5)), max_size=40))
def test_buffers_never_overlap_and_their_room_comes_back_whole(needs):
    pool, held = BufferPool(spare=9), {}
    pool.stock(4096)
    for size, place in needs:
        held[place] = pool.take((size,))
        held[place][:] = place
        assert all((buffer == mark).all() for mark, buffer in held.items())
    held.clear()
    assert pool.has_room(4096)


def test_work_waits_for_its_memory_but_not_for_a_background_that_never_runs(monkeypatch):
    monkeypatch.setattr("vidwatch.buffers.PLANES", BufferPool(spare=1))
    job = Future()
    stocking = Stocking(SimpleNamespace(submit=lambda *_: job))
    answers = [stocking.is_ready(4096, HURRIED) for _ in range(HURRIED + 1)]
    assert answers == [False] * HURRIED + [True]
    assert job.cancelled()


def test_a_buffer_begins_on_a_cache_line():
    pool = BufferPool(spare=0)
    assert not any(pool.take((size,)).ctypes.data % CACHE_LINE for size in (1, 1000, 10**6))
