"""Progress reports from long work, passed to a listener so that the work itself prints nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def report_progress(task: str, done: float, total: float | None) -> None:
    """Call from the thread that started the work. A total of None means that it is unknown."""
    if listener := _listener.get():
        listener(task, done, total)


@contextmanager
def watching_progress(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
