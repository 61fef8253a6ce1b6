"""Time series of means over intervals: their arithmetic, and the intervals that timestamps stand for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from opana.base.arrays import Bools, Floats

_NEIGHBOURS = 3  # On each side. The usual step is a local one, since stores keep older data at coarser steps.


@dataclass(frozen=True, eq=False)
class IntervalMeans:
    """A mean for each of some intervals, which are in order and do not overlap. NaN is unknown."""

    start: Floats
    end: Floats
    values: Floats

    def at(self, moments: Floats) -> Floats:
        index = np.searchsorted(self.end, moments)
        return np.where(np.append(self.start, np.inf)[index] <= moments, np.append(self.values, np.nan)[index], np.nan)

    def scaled(self, factor: float) -> "IntervalMeans":
        return IntervalMeans(self.start, self.end, self.values * factor)

    def filled(self, value: float) -> "IntervalMeans":
        return IntervalMeans(self.start, self.end, np.full(len(self.end), value))


class IntervalGrid:
    """The intervals that the edges of several series cut time into, on which they can be combined."""

    def __init__(self, parts: Iterable[IntervalMeans]) -> None:
        edges = np.unique(np.concatenate([np.empty(0), *(edge for p in parts for edge in (p.start, p.end))]))
        self.start, self.end = edges[:-1], edges[1:]
        self._middles = (self.start + self.end) / 2

    def total(self, parts: Iterable[IntervalMeans]) -> Floats:
        """NaN only where none of them has a value."""
        total = np.full(len(self.start), np.nan)
        for part in parts:
            values = part.at(self._middles)
            total = first_known(total + values, total, values)
        return total

    def mean(self, parts: Sequence[IntervalMeans]) -> Floats:
        return self.total(parts) / self.total(IntervalMeans(p.start, p.end, p.values * 0 + 1) for p in parts)

    def with_values(self, values: Floats) -> IntervalMeans:
        return IntervalMeans(self.start, self.end, values)


def first_known(*choices: Floats) -> Floats:
    """Elementwise, the first that is not NaN."""
    values = choices[0]
    for choice in choices[1:]:
        values = np.where(np.isnan(values), choice, values)
    return values


def add_means(parts: Sequence[IntervalMeans]) -> IntervalMeans:
    grid = IntervalGrid(parts)
    return grid.with_values(grid.total(parts))


def usual_steps(steps: Floats) -> Floats:
    """For each step between stamps, the lower median of those around it."""
    if len(steps) <= 2 * _NEIGHBOURS:
        return np.full(len(steps), np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else np.nan)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    medians: Floats = np.sort(around, axis=1)[:, _NEIGHBOURS]
    return medians


def is_gap(steps: Floats, factor: float = 1.5) -> Bools:
    return steps > factor * usual_steps(steps)


def interval_starts(ends: Floats) -> Floats:
    """For two or more rising stamps that end intervals. The first, and one after a gap, has the usual length."""
    steps = np.diff(ends)
    usual = usual_steps(steps)
    return np.append(ends[0] - usual[0], np.where(is_gap(steps), ends[1:] - usual, ends[:-1]))


def interval_ends(starts: Floats) -> Floats:
    return -interval_starts(-starts[::-1])[::-1]
