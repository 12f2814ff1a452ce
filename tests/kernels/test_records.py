"""Records that kernels and Python share."""

import math

from vidwatch.kernels.compile import kernel
from vidwatch.kernels.records import Records, or_zero


class Inner:
    flag: bool
    level: float | None


class Outer:
    is_set: bool
    count: int = -1
    inner: Inner
    limit: float | None = None


@kernel
def _count(records):
    record = records[1]
    record.count += 10 * record.is_set
    record.inner.flag, record.inner.level = True, or_zero(record.limit) + 2.5


def test_python_and_a_kernel_see_each_others_changes():
    records = Records(Outer, 2)
    first, second = records.each
    second.is_set = True
    _count(records.array)
    assert (second.count, second.inner.flag, second.inner.level) == (9, True, 2.5)
    assert (first.count, first.inner.flag, math.isnan(first.limit)) == (-1, False, True)
