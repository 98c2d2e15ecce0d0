"""One thread for each process: runs are independent, so processes scale and threads contend.

The matrices here are small, and on busy cores the threads of BLAS wait for each other so long that
a proof takes ten times its time.
"""

import functools
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController

#: For processes that are yet to start.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

_pools = functools.cache(ThreadpoolController)  # finding the libraries takes milliseconds


def one_thread() -> AbstractContextManager[Any]:
    """For a process that is running already."""
    limit: AbstractContextManager[Any] = _pools().limit(limits=1)
    return limit
