"""Working out what a series measures, from its name or from `--column`."""

import re
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import NamedTuple

from opana.base.errors import OpanaError
from opana.collectors.counting.series.cpu import CPU_MODES
from opana.collectors.formats.metrics.typed_columns import SYMBOLS
from opana.collectors.options import ReadOptions
from opana.collectors.parsing.column_names import name_key, name_words, seconds_in, split_unit

# What --column takes, alone or after a resource, as in db.utilization.
ROLES = (
    *("cpu", "utilization", "idle", "busy", "servers", "queue", "users"),
    *("throughput", "requests", "arrivals", "errors", "response_time"),
)
COUNT_ROLES = ("requests", "errors", "arrivals")

_SYMBOL_ROLES = {"u": "utilization", "x": "throughput", "q": "queue", "r": "response_time", "latency": "response_time"}
_SYMBOL_ROLES |= {"a": "arrivals", "c": "requests", "b": "busy_time", "w": "queue_time"}
_MODE_WORDS = {"usr": "user", "sys": "system", "irqs": "irq", "interrupt": "irq", "soft": "softirq", "wait": "iowait"}
_MODE_WORDS |= {mode: mode for mode in CPU_MODES}
_FILLER_WORDS = {"busy", "cpu", "usage", "%", "percent", "pct", "mode", "mean", "avg", "total"}
_DEVICE = re.compile(r"(?<![a-z0-9])(?:(?:[sv]|xv)d[a-z]{1,2}|nvme\d+n\d+|md\d+|dm-\d+)(?![a-z0-9])")
_HOST = re.compile(r'instance="([^"]+)"|\b(i-[0-9a-f]{8,17})\b|\b([\w.-]*[a-z\d]:\d{2,5})\b')
_RATE = re.compile(
    r"(?:/ ?|per[ _]?)(s|secs?|second|m|min|minute|h|hr|hour|day)(?![a-z])|(?<![a-z])[rtq]p([sm])(?![a-z])"
)
_NOT_A_MEAN = r"\b(p\d\d+|p \d\d+|\d\d+ ?th|percentile|quantile|median|max|maximum|peak|minimum|limits?|target value)\b"
_OTHER_MEASURE = (
    r"\b(mem|memory|ram|heap|swap|gpu|bytes?|bits?|[kmg]i?b|[kmg]bps|network|net|space|credits?|temp|temperature)\b"
    # AWS measures these in bytes, shares and its own units, or of a disk and not of requests.
    r"|\b(read|write|volume|receive|transmit) (throughput|latency)\b|\bstatus check\b|\bcpu (utilized|reserved)\b"
)
_NOT_IDLE = re.compile(r"(?<![\w.])1(?:00)? ?-[ (]*[a-z].*idle|\b(?:non|not)[-_ ]?idle", re.IGNORECASE)
_REQUEST = r"\b(requests?|reqs?|txns?|transactions?|invocations|completions|queries|hits)\b"
_CPU = r"\b(v?cpus?|processors?|cpuutilization)\b"
_ROLE_PATTERNS = (
    ("errors", r"\b(errors?|5 ?xx|failed|failures)\b"),
    (None, r"\b([1-4] ?xx|throttl\w+|loadavg|load ?\d+|load average|per target)\b"),
    ("servers", rf"^(servers|cores|v?cpus|(num|number of|n) (cores|cpus)|{_CPU} count)$"),
    ("busy", rf"{_CPU}.* cores\b"),
    (None, rf"{_CPU}.* (time|seconds|ms|freq\w*|[mg]hz|requests?|ready|reservation|queue)\b"),
    ("cpu", _CPU),
    ("response_time", r"\b(latency|response time|resp time|duration|await)\b"),
    ("queue", r"\b(queue|in flight|inflight|in progress|concurrency|concurrent executions|active requests)\b"),
    ("throughput", rf"\b(throughput|[rtq]p[sm]|iops)\b|{_REQUEST}.* rate\b|\brate .*{_REQUEST}"),
    ("arrivals", r"\barrivals?\b"),
    ("requests", _REQUEST),
    ("users", r"^(active |virtual )?(users|vus)$"),
    ("utilization", r"\b(util|utili[sz]ation|busy)\b"),
)


class SeriesMeaning(NamedTuple):
    """What a series measures, and of which resource, host or class."""

    role: str  # One of ROLES, a processor's mode, or busy_time or queue_time, which are amounts in each interval.
    resource: str = ""  # Where the name or the flag tells.
    host_or_class: str = ""  # Where the name tells. It is a class only for requests.
    flag: str = ""  # The role as --column gave it.


def meaning_from_flags(name: str, options: ReadOptions) -> SeriesMeaning | None:
    """What `--column` says. With a pattern such as `web*`, each series that matches is a host, or a request class."""
    for flag, pattern in options.columns.items():
        resource, _, role = flag.rpartition(".")
        role = _SYMBOL_ROLES.get(role.lower(), role)
        if role in (*ROLES, *_SYMBOL_ROLES.values()):
            if name == pattern or ("*" not in pattern and name_key(pattern) in (name_key(name), split_unit(name)[0])):
                return SeriesMeaning(role, resource, flag=flag)
            if "*" in pattern and fnmatchcase(name, pattern.replace("[", "[[]")):
                return SeriesMeaning(role, resource, host_in(name) or name, flag)
    return None


def infer_meaning(name: str) -> SeriesMeaning | None:
    """What the words of the name say."""
    name = name[:300]
    words = name_words(re.sub(r"\{.*\}", " ", name))
    text, host = " ".join(words), host_in(name)
    stem = split_unit(name)[0].strip("%")
    if stem.upper() in SYMBOLS and stem in _SYMBOL_ROLES:
        return SeriesMeaning(_SYMBOL_ROLES[stem])
    if _NOT_IDLE.search(name) and re.search(_CPU, " ".join(name_words(name))):
        return SeriesMeaning("cpu", "", host)
    # Dashboards explain a mode after a dash.
    label = re.search(r'mode="(\w+)"', name)
    rest = [label[1]] if label else [w for w in name_words(name.partition(" - ")[0]) if w not in _FILLER_WORDS]
    after_cpu = re.split(_CPU, text)[-1].split() if re.search(_CPU, text) else []
    modes = [_MODE_WORDS[word] for word in after_cpu if word in _MODE_WORDS]
    if mode := _MODE_WORDS.get("".join(rest)) or next(iter(modes[-1:]), None):
        return SeriesMeaning(mode, "cpu", host)
    if re.search(_NOT_A_MEAN, text) or re.search(_OTHER_MEASURE, text):
        return None
    role = next((role for role, pattern in _ROLE_PATTERNS if re.search(pattern, text)), None)
    if role == "busy" and len(words) == 2 and "(" not in name:
        role = "servers"  # cpu_cores is how many there are, and CPU (cores) how many are in use.
    if role == "requests" and _RATE.search(name.lower()):
        role = "throughput"
    device = _DEVICE.search(name.lower())
    resource = device[0] if device else "disk" if "disk" in words or "iops" in words else ""
    if role == "utilization" and resource == "disk" and not {"io", "busy"} & set(words):
        return None  # As often the share of its space that is full.
    return SeriesMeaning(role, resource, host) if role else None


def host_in(name: str) -> str:
    match = _HOST.search(name[:300])
    return match[match.lastindex or 0] if match else ""


def file_stem(path: str) -> str:
    """The file's name up to its first dot, which may stand for the name of a series that has none."""
    return PurePath(path).name.partition(".")[0]


def is_device(name: str) -> bool:
    return name == "disk" or bool(_DEVICE.fullmatch(name))


def seconds_of_rate(name: str, role: str, options: ReadOptions) -> float | None:
    """The seconds that a rate counts over: from `--unit throughput=/min`, else from a name such as `req/min`."""
    if given := options.units.get(role):
        if seconds := seconds_in(given.rpartition("/")[2]):
            return seconds
        raise OpanaError(f"--unit {role}={given} is no unit of a rate", "Use /s, /min or /h.")
    match = _RATE.search(name.lower())
    return seconds_in(match[1] or match[2]) if match else None
