"""Reading and counting on this machine. cluster.py does the same on Dask workers."""

from collections.abc import Sequence

from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import ParsedInput
from opana.collectors.counting.requests.plan import CountingPlan
from opana.collectors.counting.requests.store import RequestOverview, RequestStore
from opana.collectors.execution.jobs import ReadJob
from opana.counters.counters import Counters


class LocalExecutor:
    """Parses inputs into one RequestStore, and later counts the requests in it."""

    def __init__(self) -> None:
        self.store = RequestStore()

    def read(self, jobs: Sequence[ReadJob]) -> list[ParsedInput]:
        return [parse_input(job, self.store) for job in jobs]

    def overview(self) -> RequestOverview | None:
        """None where no input held visits."""
        return self.store.overview() if self.store else None

    def count(self, plan: CountingPlan) -> Counters:
        return plan.run(self.store)

    def close(self) -> None:
        self.store = RequestStore()


def parse_input(job: ReadJob, store: RequestStore) -> ParsedInput:
    parsed_input = ParsedInput(job.source.name, job.format_name)
    try:
        parsed_input.take(job.format.read(job.source, job.options), store)
    except OpanaError as error:
        raise error.at(job.source.name) from None
    return parsed_input
