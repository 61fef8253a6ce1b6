"""Models, measurements and page-reading for the tests of reports."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import opana

# Markup for a page, a terminal, rich, matplotlib and jinja.
HOSTILE = "</script><img src=//x.invalid onerror=alert(1)>\x1bc[bold]$\\frac$ {{7*7}}"
START = 1_767_225_600  # 2026-01-01


def single_server(rate=50, **station):
    """M/M/1 with 10 ms of service: capacity 100, mean 1 / (100 − rate), and p95 ln 20 times that."""
    cpu = {"demand": "10ms", "kind": "fcfs", **station}
    return {"format": 1, "classes": {"web": {"rate": rate}}, "stations": {"cpu": cpu}}


def write_requests(path: Path, *, resource="pool", classes=("browse", "buy"), seconds=600, rate=20, service=0.01):
    """Poisson arrivals at one first-come, first-served server with exponential service."""
    random = np.random.default_rng(1)
    arrivals = np.sort(random.uniform(0, seconds, round(rate * seconds)))
    free = 0.0
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["start", "end", "class", "resource"])
        for arrival in arrivals:
            free = max(free, arrival) + random.exponential(service)
            rows.writerow([f"{START + arrival:.6f}", f"{START + free:.6f}", random.choice(classes), resource])
    return path


@pytest.fixture(scope="session")
def pool_counters(tmp_path_factory):
    """Ten minutes of 20 requests a second at one server of 10 ms."""
    return opana.read(write_requests(tmp_path_factory.mktemp("pool") / "requests.csv"), servers="pool=1")


def one_line(text):
    return " ".join(text.split())


class Page(HTMLParser):
    """A page as a browser without scripts would have it."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.data, self.scripts, self._shown = [], [], [], []
        self.feed(html)

    @property
    def text(self):
        return one_line(" ".join(self._shown))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.cdata_elem is None:
            self._shown.append(data)
        elif self.tags[-1] == ("script", {"type": "application/json"}):
            self.data.append(json.loads(data))
        elif self.cdata_elem == "script":
            self.scripts.append(data)


def html_of(result, folder: Path, command=""):
    result.save_html(folder / "report.html", command=command)
    return (folder / "report.html").read_text(encoding="utf-8")
