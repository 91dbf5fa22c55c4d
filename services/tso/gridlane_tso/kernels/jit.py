"""The decorators that make a function a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from gridlane_tso.compiling import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate: the caller passes all scratch space. That lets `_nrt=False` drop the atomic
# reference counts which Numba would otherwise take on every array of a tuple at every call.
OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Casts inside kernels. Numba compiles a function again for each integer type and each literal.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
flag: Callable[[Any], bool] = np.bool_  # type: ignore[assignment]


def kernel(function: F) -> F:
    """A kernel that Python calls. It is cached on disk together with all that it calls."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        return numba.njit(cache=True, **OPTIONS)(function)  # type: ignore[call-overload]
    finally:
        config.CACHE_DIR = users_folder


def step(function: F) -> F:
    """A kernel that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **OPTIONS)(function)  # type: ignore[call-overload]


def inline(function: F) -> F:
    """A step so small that a call would cost more than its body."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function)  # type: ignore[call-overload]
