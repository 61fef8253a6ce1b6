"""Where inputs are read and their visits counted. This is the way on one machine; cluster.py has the other."""

from collections.abc import Sequence

from opana.base.errors import OpanaError
from opana.collectors.counting.parsed import ParsedInput
from opana.collectors.counting.requests.plan import CountingPlan
from opana.collectors.counting.requests.store import RequestOverview, RequestStore
from opana.collectors.execution.jobs import ReadJob
from opana.counters.counters import Counters


class LocalExecutor:
    def __init__(self) -> None:
        self.store = RequestStore()

    def read(self, jobs: Sequence[ReadJob]) -> list[ParsedInput]:
        return [parse_input(job, self.store) for job in jobs]

    def overview(self) -> RequestOverview | None:
        """None where no input held visits."""
        return self.store.overview() if self.store else None

    def count(self, tally: CountingPlan) -> Counters:
        return tally.run(self.store)

    def close(self) -> None:
        self.store = RequestStore()


def parse_input(job: ReadJob, store: RequestStore) -> ParsedInput:
    parsed_input = ParsedInput(job.source.name, job.format_name)
    try:
        parsed_input.take(job.format.read(job.source, job.options), store)
    except OpanaError as error:
        raise error.at(job.source.name) from None
    return parsed_input
