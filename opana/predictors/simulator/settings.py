"""The simulator's settings and their parser. Importing this compiles nothing."""

from dataclasses import dataclass

from opana.base.errors import OpanaError
from opana.base.units import parse_count, parse_duration, parse_share
from opana.base.wording import percent

DEFAULT_SEED = 1
DEFAULT_PRECISION = 0.01
DEFAULT_TIME_LIMIT = 60.0


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """The seed, and the precision or time at which a simulation stops."""

    seed: int = DEFAULT_SEED
    precision: float = DEFAULT_PRECISION  # Half the 90% intervals of throughput and response time, over their means.
    time_limit: float = DEFAULT_TIME_LIMIT  # Seconds of real time.
    cores: int | None = None  # All of them by default.


def parse_settings(seed: object, precision: object, time_limit: object, cores: object = None) -> SimulationSettings:
    settings = SimulationSettings(
        # A whole number is kept as it is: through a float, two long seeds could become one.
        seed=seed if type(seed) is int and seed >= 0 else parse_count(seed, "--seed"),
        precision=parse_share(precision, "--precision"),
        time_limit=parse_duration(time_limit, "--time-limit"),
        cores=None if cores is None else parse_count(cores, "--cores"),
    )
    if not 0 < settings.precision < 1:
        cause = f"--precision must lie between 0 and 100%, but is {percent(settings.precision)}"
        raise OpanaError(cause, "Give a fraction such as 0.01, or a percentage such as 1%.")
    if not settings.time_limit:
        raise OpanaError("--time-limit cannot be 0", "Give a duration such as 30s.")
    if settings.cores == 0:
        raise OpanaError("--cores cannot be 0", "Give 1 or more, or leave it out to use them all.")
    return settings
