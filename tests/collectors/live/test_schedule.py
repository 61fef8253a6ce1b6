import pytest

from opana.collectors.live.schedule import Schedule, Tick
from tests.support.kernel import FakeClock

NOON = 1_772_366_400


def ends(ticks):
    return [round(tick.end - NOON, 3) for tick in ticks if isinstance(tick, Tick) and not tick.slept]


def test_ticks_fall_on_whole_seconds_and_cover_just_the_duration():
    time = FakeClock(NOON + 0.4, late=0.002)
    ticks = list(Schedule(1, 3, time.clocks).ticks(time.wait))
    assert ends(ticks) == [1, 2, 3, 3.4]
    assert [tick.start for tick in ticks] == [NOON + 0.4, *(tick.end for tick in ticks[:-1])]


def test_lateness_is_measured_but_does_not_add_up():
    time = FakeClock(NOON, late=0.2)
    assert ends(Schedule(1, 500, time.clocks).ticks(time.wait)) == [n + 0.2 for n in range(1, 501)]


def test_missed_ticks_are_not_made_up_for():
    time = FakeClock(NOON, late=2.5)
    assert ends(Schedule(1, 10, time.clocks).ticks(time.wait)) == [3.5, 6.5, 9.5, 12.5]


def test_a_long_interval_is_sampled_every_second():
    time = FakeClock(NOON)
    assert ends(Schedule(60, 3, time.clocks).ticks(time.wait)) == [1, 2, 3]


@pytest.mark.parametrize(("jump", "expected"), [(600, [1, 603, 604]), (-600, [1, 2, 3, 4])])
def test_a_clock_that_jumps_is_reported_and_makes_no_long_or_backward_sample(jump, expected):
    time, ticks = FakeClock(NOON), []
    for tick in Schedule(1, 4, time.clocks).ticks(time.wait):
        time.wall += 0 if ticks else jump
        ticks.append(tick)
    assert ends(ticks) == expected
    assert [(item.code, item.size) for item in ticks if not isinstance(item, Tick)] == [("clock-step", 600)]
