"""The formats of load tests' results."""

from opana.collectors.formats.format import Format
from opana.collectors.formats.loadtests.gatling import GATLING
from opana.collectors.formats.loadtests.jmeter import JMETER
from opana.collectors.formats.loadtests.k6 import K6
from opana.collectors.formats.loadtests.locust import LOCUST

FORMATS: tuple[Format, ...] = (JMETER, K6, GATLING, LOCUST)
