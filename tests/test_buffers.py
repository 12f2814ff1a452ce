import numpy as np

from vidwatch.buffers import CACHE_LINE, BufferPool


def test_a_buffer_is_used_again_only_when_no_view_of_it_is_left():
    pool = BufferPool(spare=2)
    row = pool.take((4, 100))[1]
    address, other = row.ctypes.data - 100, pool.take((4, 100))
    assert not np.shares_memory(row, other)
    del row
    assert pool.take((4, 45), np.uint16).ctypes.data == address


def test_a_much_larger_buffer_is_not_taken_up_by_a_small_need():
    pool = BufferPool(spare=2)
    address = pool.take((1000,)).ctypes.data
    small = pool.take((100,))
    assert small.ctypes.data != address == pool.take((1000,)).ctypes.data


def test_a_buffer_begins_on_a_cache_line():
    pool = BufferPool(spare=0)
    assert not any(pool.take((size,)).ctypes.data % CACHE_LINE for size in (1, 1000, 10**6))
