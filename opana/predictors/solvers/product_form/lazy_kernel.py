"""Loops that run as plain Python while the work is small, and compiled once it is not."""

from collections.abc import Callable
from typing import ClassVar, Generic, ParamSpec

Arguments = ParamSpec("Arguments")

# Python does about this many inner steps in the time that numba takes to load.
STEPS_WORTH_COMPILING = 400_000


class LazyKernel(Generic[Arguments]):
    """A loop that numba compiles only once enough work has been asked for to repay loading it."""

    _steps: ClassVar[float] = 0  # Shared, since it is loading numba that costs, not each loop.

    def __init__(self, loop: Callable[Arguments, None]) -> None:
        self._loop = loop
        self._compiled: Callable[Arguments, None] | None = None

    def for_steps(self, steps: float) -> Callable[Arguments, None]:
        """The loop in whichever form suits this much more work."""
        LazyKernel._steps += steps
        if LazyKernel._steps < STEPS_WORTH_COMPILING:
            return self._loop
        if self._compiled is None:
            from opana.base.compiled import kernel

            self._compiled = kernel(self._loop)
        return self._compiled
