"""Queries for metrics and the labelled series that answer them, with helpers for selectors and labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from opana.collectors.counting.series.intervals import IntervalMeans
from opana.collectors.prometheus.replies import Labels

TARGET_LABELS = ("job", "instance")


@dataclass(frozen=True)
class MetricQuery:
    """What a reader asks a `MetricStore` for."""

    expression: str
    by: tuple[str, ...] = ()  # The labels that matter, beside the target's. A store may sum over the others.
    target: tuple[str, ...] = TARGET_LABELS  # The labels of whatever is read at one moment, and resets as one.
    scraped_with: str = ""  # A selector whose samples are taken with these, if not the expression itself.
    starts_unseen: bool = False  # Whether a series is absent until it first counts something.

    @property
    def scrape_selector(self) -> str:
        """What to query to learn when the samples were taken."""
        return self.scraped_with or self.expression


@dataclass(frozen=True, eq=False)
class LabelledSeries:
    """A series' rates or means by interval, with its Prometheus labels."""

    labels: Labels
    means: IntervalMeans

    def label(self, *names: str) -> str:
        """The first of these that it has."""
        return next((self.labels[name] for name in names if self.labels.get(name)), "")


def selector(metric: str, *matchers: str) -> str:
    inside = ",".join(filter(None, matchers))
    return f"{metric}{{{inside}}}" if inside else metric


def metric_of(expression: str) -> str:
    return expression.partition("{")[0]


def is_selector(expression: str) -> bool:
    """Whether it picks stored series, and computes nothing."""
    return bool(re.fullmatch(r'[a-zA-Z_:][\w:]*(\{(?:[^{}"]|"(?:[^"\\]|\\.)*")*\})?', expression))


def one_job_per_instance(series: Sequence[LabelledSeries]) -> list[LabelledSeries]:
    """Without the repeats of an instance that two jobs scrape."""
    jobs = {each.label("instance"): each.label("job") for each in sorted(series, key=lambda each: each.label("job"))}
    return [each for each in series if jobs[each.label("instance")] == each.label("job")]


def host_names(instances: Iterable[str]) -> dict[str, str]:
    """Each instance's host: its name without the exporter's port, unless that is all that tells two apart."""
    hosts = {name: name.rpartition(":")[0] if name.rpartition(":")[2].isdigit() else name for name in instances}
    uses = Counter(hosts.values())
    return {name: host if host and uses[host] == 1 else name for name, host in hosts.items()}
