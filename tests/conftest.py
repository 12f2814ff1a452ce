import os
from collections import Counter

from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# On a fresh machine, one worker compiles the kernels while the others run tests that need none.
# Otherwise each would compile its own copy.
COMPILES_THE_KERNELS = "tests/box/test_frame_path.py"
NEED_NO_KERNELS = "tests/drivers/", "tests/config/", "tests/alarms/", "tests/report/"


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist would undo the order below


def pytest_collection_modifyitems(config, items):
    """Within each group the files with most tests go first, so that the workers finish together."""
    if not hasattr(config, "workerinput"):
        return
    sizes = Counter(item.path for item in items)

    def place(item):
        compiles = item.nodeid.startswith(COMPILES_THE_KERNELS)
        return not compiles, not item.nodeid.startswith(NEED_NO_KERNELS), -sizes[item.path]

    items.sort(key=place)
