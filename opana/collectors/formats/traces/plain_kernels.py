"""Kernels that load quickly, because they use nothing but arithmetic and arrays."""

from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from opana.base.compiled import Function, kernel


class _BareCache(FunctionCache):  # type: ignore[misc]
    """Before it loads a kernel, numba imports all that it could compile, and scipy. These need only its allocator."""

    def load_overload(self, sig: object, target_context: object) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except (AttributeError, TypeError, OSError):  # Another release of numba, or a cache that cannot be read.
            return super().load_overload(sig, target_context)


def plain_kernel(function: Function) -> Function:
    compiled = kernel(function)
    if type(getattr(compiled, "_cache", None)) is FunctionCache:
        vars(compiled)["_cache"] = _BareCache(function)
    return compiled
