import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numba.core.errors import NumbaError

from vidwatch.daemon.kernels import WARM_UPS, _kernels, compile_kernels
from vidwatch.kernels.compile import lean_kernel

KERNEL = "from vidwatch.kernels.compile import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
COMPILE_EACH = """
import pickle, pkgutil, sys
for name, signature in pickle.load(sys.stdin.buffer):
    pkgutil.resolve_name(name).compile(signature)
"""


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


@pytest.mark.slow
def test_the_lean_kernels_compile_before_any_other(tmp_path):
    """A method such as `min` that makes an array passes if another kernel has compiled it first."""
    for module in WARM_UPS:
        compile_kernels(module)
    lean = [
        (f"{kernel.py_func.__module__}:{kernel.__name__}", signature)
        for kernel in set(_kernels())
        if not kernel.targetoptions["_nrt"]
        for signature in kernel.signatures
    ]
    assert lean
    uncached = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", COMPILE_EACH]
    subprocess.run(command, input=pickle.dumps(lean), env=uncached, check=True)
