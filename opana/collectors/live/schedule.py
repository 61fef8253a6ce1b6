"""The sampling schedule. Each tick is due at a fixed point on the monotonic clock, so that lateness never adds up."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from opana.base.warnings import ResultWarning
from opana.base.wording import duration

LONGEST_STEP = 1.0  # Seconds. Longer windows are added up from such steps, so that a crash loses no more than one.
KERNEL_TICK = 0.01  # Processor times are counted in these. A tick less late than this is stamped as on time.
CLOCK_STEP = 1.0  # A wall clock that moves this far against the monotonic one was set, or the machine slept.


@dataclass(frozen=True)
class SystemClocks:
    """The two clocks, which tests replace."""

    monotonic: Callable[[], float] = time.monotonic
    wall: Callable[[], float] = time.time


@dataclass(frozen=True)
class Tick:
    """The interval since the last tick, in seconds since 1970."""

    start: float
    end: float
    slept: bool = False  # So what happened in it cannot be placed in time.


class Schedule:
    """The ticks of a measurement that begins now. They fall on whole steps of the wall clock, as other inputs' do."""

    def __init__(self, interval: float, seconds: float | None, clocks: SystemClocks) -> None:
        self._step = interval / math.ceil(interval / LONGEST_STEP)
        self._clocks = clocks
        began = clocks.monotonic()
        self._offset = clocks.wall() - began
        self._last = began + self._offset
        self._finish = math.inf if seconds is None else self._last + seconds

    def ticks(self, wait_for_stop: Callable[[float], bool]) -> Iterator[Tick | ResultWarning]:
        """`stopped_within` waits for up to so many seconds. A last tick follows the stop."""
        stopped, set_back = False, 0.0
        while not stopped and self._last < self._finish:
            due = self._next_due()
            stopped = wait_for_stop(max(due - self._now(), 0.0))
            now = self._now()
            start, self._last = self._last, due if abs(now - due) < KERNEL_TICK else now
            jump = self._clocks.wall() - now + set_back
            if self._last > start:
                yield Tick(start, self._last, slept=jump > CLOCK_STEP)
            if jump > CLOCK_STEP:
                self._offset, self._last, self._finish = self._offset + jump, self._last + jump, self._finish + jump
                seen = f"The machine slept, or its clock was set forward, for {duration(jump)}."
                yield ResultWarning("clock-step", seen, "That time is left out, with the sample around it.", size=jump)
            elif jump < -CLOCK_STEP:
                set_back -= jump
                seen = f"The clock was set back by {duration(-jump)}."
                matters = "Samples keep to the old clock, so a log's later requests no longer line up with them."
                yield ResultWarning("clock-step", seen, matters, "Measure again.", size=-jump)

    def _next_due(self) -> float:
        """Missed ticks are passed over, and no tick is so short that its counters are mostly rounding."""
        margin = self._step / 4
        due = math.ceil((max(self._last, self._now()) + margin) / self._step) * self._step
        return due if due + margin < self._finish else self._finish

    def _now(self) -> float:
        return self._clocks.monotonic() + self._offset
