import subprocess
import sys

import numpy as np
import pytest
from numba.core.errors import NumbaError

from vidwatch.kernels.compile import lean_kernel

KERNEL = "from vidwatch.kernels.compile import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"


def test_a_cached_kernel_is_compiled_again_when_one_that_it_calls_has_changed(tmp_path):
    (tmp_path / "outer.py").write_text(KERNEL.format("from inner import inner", "outer", "inner()"))
    for value in ("1", "22"):
        (tmp_path / "inner.py").write_text(KERNEL.format("", "inner", value))
        command = [sys.executable, "-c", "import outer; print(outer.outer())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value


def test_a_lean_kernel_that_makes_an_array_is_refused():
    @lean_kernel
    def total(size):
        return np.ones(size).sum()

    with pytest.raises(NumbaError):
        total(3)
