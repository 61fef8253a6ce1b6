"""`opana.read`: inputs as counters."""

from typing import Unpack

from opana.api.inputs import Input, ReadKeywords, counters_from
from opana.counters.counters import Counters


def read(*inputs: Input, **reading: Unpack[ReadKeywords]) -> Counters:
    """The counters of logs, traces, metrics or saved counters, over the time that they all cover."""
    return counters_from(inputs, **reading)
