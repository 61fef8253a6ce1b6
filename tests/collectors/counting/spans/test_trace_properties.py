"""Random traces against a plain recursive count, in any order and any chunks, whole and damaged."""

import random
import re
from collections import Counter
from contextlib import suppress
from itertools import count

import pytest

from opana import OpanaError
from tests.support.spans import WRITERS, Span, own_ms, read_traces, totals


def random_traces(seed, requests=12):
    """With the visits and own milliseconds of each resource, counted a millisecond at a time."""
    draw, numbers, spans = random.Random(seed), count(1), []
    visits, own = Counter(system=requests), Counter()

    def serve(trace, parent, service, start, end):
        spans.append(Span(number := next(numbers), parent, service, start, end, name=f"op{trace % 3}", trace=trace))
        free = set(range(start, end))
        for _ in range(draw.randrange(4) if end - start > 8 else 0):
            begin = draw.randrange(start, end - 3)
            finish = draw.randrange(begin + 3, end + 1)
            free -= set(range(begin, finish))
            callee = draw.choice(["a", "b", "c", "db"])
            tags = {"peer.service": callee}
            spans.append(Span(call := next(numbers), number, service, begin, finish, "client", trace=trace, tags=tags))
            if callee == "db":
                visits["db"] += 1
                own["db"] += finish - begin
            else:
                serve(trace, call, callee, begin + 1, finish - 1)
        visits[service] += 1
        own[service] += len(free)

    for trace in range(1, requests + 1):
        start, length = draw.randrange(3000), draw.randrange(20, 400)
        own["system"] += length
        serve(trace, None, "a", start, start + length)
    return spans, visits, own


def assert_same(first, second):
    assert first.table.select(["resource", "class"]) == second.table.select(["resource", "class"])
    for column in ("start", "end", "A", "C", "B", "W", "elapsed_squares"):
        assert first[column] == pytest.approx(second[column], rel=1e-12, abs=1e-12, nan_ok=True)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", WRITERS)
def test_visits_and_own_times_match_a_plain_count(name, seed):
    spans, visits, own = random_traces(seed)
    counters = read_traces(WRITERS[name](spans))
    assert totals(counters, "C") == visits
    assert own_ms(counters) == pytest.approx(own, abs=0.02)


@pytest.mark.parametrize("name", WRITERS)
def test_neither_order_nor_chunk_size_changes_a_counter(name):
    spans, _, _ = random_traces(7)
    # Repeats that disagree and missing parents are where an order could show.
    spans = [span for span in spans if span.number % 11] + random_traces(8, 3)[0]
    whole = read_traces(WRITERS[name](spans))
    for seed, chunk_size in enumerate([700, 5000, 1 << 20]):
        shuffled = random.Random(seed).sample(spans, len(spans))
        assert_same(read_traces(WRITERS[name](shuffled), chunk_size=chunk_size), whole)


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_input_raises_only_opana_errors(name):
    draw = random.Random(0)
    words = re.findall(r'"[^"]*"|\w+|\W', WRITERS[name](random_traces(1, 2)[0][:8]))
    values = [n for n, word in enumerate(words) if word.strip(" \n:,")]
    junk = ["null", "-1", "0", "1e400", "9" * 19, "9" * 40, '""', "[]", "{}", "true", '"\\ud800"', '"é\x00"', "", "\n"]
    for _ in range(80):
        damaged = list(words)
        for position in draw.sample(values, draw.randint(1, 3)):
            damaged[position] = draw.choice([*junk, draw.choice(words)])
        with suppress(OpanaError):
            counters = read_traces("".join(damaged), format=name)
            assert not (counters["W"] < 0).any()
