"""Runs the properties in this folder under atheris, with every kernel checking its bounds.

python -m tests.fuzz.explore [SECONDS_EACH [WORD...]]    only tests with such a word in their names
"""

import importlib
import os
import random
import re
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

FOLDER = Path(__file__).parent
KERNELS = re.compile("@(lean_)?kernel|@portable|numba")
MARKED_ELSEWHERE = ["vidwatch.timeline"]  # link/align/scan.py makes its functions portable
EXPLORED = ["vidwatch", "vidwatch_drivers.transport", "vidwatch_drivers.video.uncoded"]
# Kernels that were cached without bounds checks must not be loaded.
CHECKED = {
    "NUMBA_BOUNDSCHECK": "1",
    "NUMBA_CACHE_DIR": os.environ.get("FUZZ_CACHE", str(FOLDER / "__pycache__" / "kernels")),
}


def main(seconds=60, *words):
    os.environ.update(CHECKED)
    import atheris

    with atheris.instrument_imports(
        include=EXPLORED, exclude=modules_with_kernels() + MARKED_ELSEWHERE
    ):
        check_vector_bounds()
        tests = [test for test in properties() if any(w in test.__name__ for w in words or [""])]
        importlib.import_module("vidwatch.link.warm_up").warm_up()
    failed = [test.__name__ for test in tests if not explore(atheris, test, int(seconds))]
    print(f"{len(tests) - len(failed)} passed, {len(failed)} failed", *failed)
    return bool(failed)


def properties():
    for file in sorted(FOLDER.glob("test_*.py")):
        values = vars(importlib.import_module(f"tests.fuzz.{file.stem}")).values()
        yield from (value for value in values if getattr(value, "is_hypothesis_test", False))


def explore(atheris, test, seconds):
    """In a process of its own, as libFuzzer ends the one that it runs in."""
    with tempfile.TemporaryDirectory() as corpus, tempfile.TemporaryFile("w+") as log:
        chance = random.Random(0)
        for number in range(8):  # Hypothesis makes nothing of an input that is too short
            Path(corpus, str(number)).write_bytes(chance.randbytes(1024))
        sys.stdout.flush()
        if (child := os.fork()) == 0:
            for stream in (1, 2):
                os.dup2(log.fileno(), stream)
            options = f"-max_total_time={seconds} -timeout=120 -len_control=0 -print_final_stats=1"
            arguments = [test.__name__, corpus, f"-artifact_prefix={corpus}/", *options.split()]
            atheris.Setup(arguments, test.hypothesis.fuzz_one_input)
            atheris.Fuzz()
        passed = os.waitpid(child, 0)[1] == 0
        log.seek(0)
        text = log.read()
    runs = re.findall(r"number_of_executed_units: (\d+)", text)
    print(f"{test.__name__}: {runs[0]} inputs" if passed else f"{test.__name__} FAILED\n{text}")
    return passed


def modules_with_kernels():
    """numba cannot compile instrumented code."""
    root = Path(find_spec("vidwatch").origin).parent
    files = (file for file in root.rglob("*.py") if KERNELS.search(file.read_text()))
    return [".".join(file.relative_to(root.parent).with_suffix("").parts) for file in files]


def check_vector_bounds():
    """numba's own checks know nothing of our vectors. Each must lie within its array's span."""
    from llvmlite import ir
    from numba.core import cgutils

    from vidwatch.kernels import compile, vectors

    compile.any_layout = lambda plane: plane  # its two columns would hide the plane's true bounds
    unchecked, word = vectors._address, ir.IntType(64)

    def address(context, builder, signature, values, pointee):
        pointer = unchecked(context, builder, signature, values, pointee)
        if isinstance(pointee, ir.VectorType):  # a prefetch may point anywhere
            array = context.make_array(signature.args[0])(context, builder, values[0])
            span = array.itemsize
            shape, strides = (
                cgutils.unpack_tuple(builder, v) for v in (array.shape, array.strides)
            )
            for size, stride in zip(shape, strides, strict=True):
                span = builder.add(span, builder.mul(builder.sub(size, word(1)), stride))
            first = builder.sub(builder.ptrtoint(pointer, word), builder.ptrtoint(array.data, word))
            for place in (first, builder.add(first, word(context.get_abi_sizeof(pointee) - 1))):
                cgutils.do_boundscheck(context, builder, place, span)
        return pointer

    vectors._address = address


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
