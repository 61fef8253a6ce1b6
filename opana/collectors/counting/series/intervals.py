"""The interval that each of a series of stamps stands for."""

import numpy as np

from opana.base.arrays import Bools, Floats

_NEIGHBOURS = 3  # On each side. The usual step is a local one, since stores keep older data at coarser steps.
_JITTER = 1.5


def usual_steps(steps: Floats) -> Floats:
    """For each step between stamps, the lower median of those around it."""
    if len(steps) <= 2 * _NEIGHBOURS:
        return np.full(len(steps), np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else np.nan)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    medians: Floats = np.sort(around, axis=1)[:, _NEIGHBOURS]
    return medians


def is_gap(steps: Floats) -> Bools:
    return steps > _JITTER * usual_steps(steps)


def starts_before(ends: Floats) -> Floats:
    """For two or more rising stamps that end intervals. The first, and one after a gap, has the usual length."""
    steps = np.diff(ends)
    usual = usual_steps(steps)
    return np.append(ends[0] - usual[0], np.where(is_gap(steps), ends[1:] - usual, ends[:-1]))


def ends_after(starts: Floats) -> Floats:
    return -starts_before(-starts[::-1])[::-1]
