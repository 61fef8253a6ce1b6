"""Decorators that compile hot loops with numba. Importing this module is slow, so only kernels' own modules do."""

import inspect
import sys
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiled on first use, cached on disk, and free of the GIL so that threads can run it side by side."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Inlined into its caller. It can allocate nothing, and so counts no references to the arrays it is given."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function))


def subroutine(function: Function) -> Function:
    """Compiled with the kernel that calls it, and free to allocate."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def fingerprint(*packages: str) -> int:
    """A checksum of the loaded modules under these names.

    numba's cache misses a change to a callee in another file, but is keyed on the values that a kernel closes over.
    """
    names = sorted(name for name in list(sys.modules) if name.startswith(packages))
    return zlib.crc32("".join(inspect.getsource(sys.modules[name]) for name in names).encode())
