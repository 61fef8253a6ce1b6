"""A load test's number of users over time, and the user-seconds that it gives in each window."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opana.base.arrays import Floats
from opana.counters.counters import Counters
from opana.counters.rows import make_rows
from opana.counters.schema import SYSTEM
from opana.counters.windows import Windows


@dataclass(frozen=True, eq=False)
class UserCounts:
    """A load test's users. Each count holds from its moment until the next. Those of one input form one series."""

    moments: Floats
    users: Floats


def count_users(series: Sequence[UserCounts], windows: Windows) -> Counters:
    """The user-seconds in each window, from one input's series. Its first count also holds before its first moment."""
    moments = np.concatenate([[], *(part.moments for part in series)])
    users = np.concatenate([[], *(part.users for part in series)])
    order = np.lexsort((users, moments))
    order = order[np.isfinite(moments[order]) & np.isfinite(users[order])]
    if not len(order):
        return Counters()
    moments, users = moments[order], users[order]
    own = windows[(windows.end > moments[0]) & (windows.start <= moments[-1])]
    so_far = np.append(0.0, np.cumsum(users[:-1] * np.diff(moments)))

    def until(moment: np.ndarray) -> np.ndarray:
        step = (np.searchsorted(moments, moment, side="right") - 1).clip(min=0)
        return np.asarray(so_far[step] + users[step] * (moment - moments[step]))

    values = {"user_time": (until(own.end) - until(own.start)).clip(min=0)}
    return Counters(make_rows(own.start, own.end, resource=SYSTEM, kind="system", values=values))


class PeakUsers:
    """Builds UserCounts from a count beside each request.

    It keeps the most users seen in each second, so neither the order of the rows nor their number matters.
    """

    def __init__(self) -> None:
        self._most: dict[float, float] = {}

    def add(self, moments: Floats, users: Floats) -> None:
        known = np.isfinite(moments) & (users >= 0)
        seconds, which = np.unique(np.floor(moments[known]), return_inverse=True)
        most = np.zeros(len(seconds))
        np.maximum.at(most, which, users[known])
        for second, count in zip(seconds.tolist(), most.tolist(), strict=True):
            self._most[second] = max(count, self._most.get(second, 0.0))

    def user_counts(self) -> Iterator[UserCounts]:
        if self._most:
            yield UserCounts(*np.array(sorted(self._most.items())).T)
