"""An ordered map over a few threads, and the number of usable cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_THREADS = 4  # Each holds a chunk and its columns, and the thread that reads cannot feed more.


def map_in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """The results in order. Items are drawn in the calling thread, and only a few ahead.

    pyarrow and numpy let go of the GIL, so threads are enough to parse chunks side by side.
    """
    threads = min(usable_cores(), _MAX_THREADS)
    with ThreadPoolExecutor(threads, "opana-parse") as pool:
        ahead: deque[Future[Result]] = deque()
        for item in items:
            ahead.append(pool.submit(work, item))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
