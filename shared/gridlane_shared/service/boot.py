"""`python -m gridlane_shared.service.boot MODULE`: as `python -m MODULE`, with cheaper imports.

Starting a service is nearly all imports, so what makes them cheaper has to come before the first one.
"""

import gc
import os
import runpy
import sys

COLLECT_EVERY = 50_000  # new objects; at the usual 700, collecting slows imports and large cases


def tune_process() -> None:
    """For a process that is gridlane's own, never a user's. Best called before NumPy is imported."""
    gc.set_threshold(COLLECT_EVERY)
    # Idle OpenBLAS threads spin on the cores that the other processes need. This makes it 2**4 cycles.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


if __name__ == "__main__":
    tune_process()
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
