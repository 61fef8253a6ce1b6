"""From the tables of a model file to a Model.

The rules that tie a model's fields to one another.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, get_args

from opana.base.errors import OpanaError
from opana.base.units import parse_number
from opana.base.warnings import ResultWarning
from opana.model.fields import (
    FieldError,
    Parser,
    amount,
    at_field,
    by_class,
    chance,
    count,
    list_of,
    one_of,
    positive,
    read_fields,
    seconds,
    table,
    table_of,
    text,
)
from opana.model.model import (
    FORMAT,
    MAX_CLASSES,
    MAX_SERVERS,
    MAX_STATIONS,
    MAX_USERS,
    Discipline,
    JobClass,
    Limit,
    Model,
    Observed,
    Population,
    Rps,
    Station,
    Uncertainty,
)
from opana.model.workload import workload_of

CLASS_FIELDS: Mapping[str, Parser[Any]] = {
    "users": count(0, MAX_USERS),
    "think": seconds,
    "think_scv": amount,
    "rate": amount,
    "arrival_scv": amount,
    "routing": table_of(table_of(chance)),
}
RPS_FIELDS: Mapping[str, Parser[Any]] = {
    "seek": seconds,
    "latency": seconds,
    "transfer": seconds,
    "rotation": seconds,
    "channel": lambda value, what: str(value) if isinstance(value, int) else text(value, what),
}


def read_model(tables: object) -> Model:
    # The format comes first, since a later one may have keys that this one lacks.
    top = read_fields({"format": None, **table(tables, "the model")}, (), _TOP_FIELDS)
    class_tables, station_tables = top.get("classes", {}), top.get("stations", {})
    for key, size, most in [
        ("classes", len(class_tables), MAX_CLASSES),
        ("stations", len(station_tables), MAX_STATIONS),
    ]:
        if size > most:
            raise FieldError((key,), f"the model has {size:,} {key}", f"Merge like ones: the most is {most:,}.")
    if not station_tables:
        raise OpanaError("the model has no stations", 'Add one, such as [stations.cpu] with demand = "50ms".')
    stations = {name: _station(name, fields, class_tables) for name, fields in station_tables.items()}
    model = Model(
        classes={name: _job_class(name, fields) for name, fields in class_tables.items()},
        stations=stations,
        limits={name: _limit(name, fields, stations) for name, fields in top.get("limits", {}).items()},
        population=top.get("population"),
        pipeline=_only_field(top, "pipeline", "stages", list_of(one_of(stations))),
        arrival_factors=_only_field(top, "arrivals", "factors", list_of(amount)),
        observed=top.get("observed"),
        uncertainty=_uncertainty(top["uncertainty"], class_tables, stations) if "uncertainty" in top else None,
        warnings=top.get("warnings", ()),
    )
    check_model(model)
    return model


def _only_field(top: Mapping[str, Any], name: str, key: str, parse: Parser[Any]) -> Any:
    return read_fields(top[name], (name,), {key: parse}, [key])[key] if name in top else None


def _job_class(name: str, fields: object) -> JobClass:
    return JobClass(**read_fields(fields, ("classes", name), CLASS_FIELDS))


def _station(name: str, fields: object, classes: Collection[str]) -> Station:
    keys = ("stations", name)
    parsers: Mapping[str, Parser[Any]] = {
        "demand": by_class(seconds, classes),
        "service": by_class(seconds, classes),
        "visits": by_class(amount, classes),
        "scv": by_class(amount, classes),
        "servers": count(1, MAX_SERVERS),
        "kind": one_of(get_args(Discipline)),
        "speedup": list_of(positive),
        "rps": lambda value, _: Rps(**read_fields(value, (*keys, "rps"), RPS_FIELDS, RPS_FIELDS)),
        "background": chance,
        "cost": amount,
        "capacity": count(1, MAX_USERS),
        "deliver": chance,
    }
    return Station(**read_fields(fields, keys, parsers))


def _limit(name: str, fields: object, stations: Collection[str]) -> Limit:
    parsers: Mapping[str, Parser[Any]] = {"jobs": count(1, MAX_USERS), "stations": list_of(one_of(stations))}
    return Limit(**read_fields(fields, ("limits", name), parsers, parsers))


def _uncertainty(fields: Mapping[str, Any], classes: Collection[str], stations: Collection[str]) -> Uncertainty:
    with at_field(("uncertainty",)):
        return Uncertainty.from_dict(fields, classes, stations)


def _format(value: object, what: str) -> int:
    if parse_number(value, what) != FORMAT:
        raise OpanaError(f"this model is in format {value}", f"This opana reads format {FORMAT}: upgrade it.")
    return FORMAT


def _population(value: object, what: str) -> Population:
    parsers = {key: CLASS_FIELDS[key] for key in ("users", "think", "think_scv")}
    return Population(**read_fields(value, (what,), parsers, ["users"]))


def _observed(value: object, what: str) -> Observed:
    parsers: Mapping[str, Parser[Any]] = {
        "throughput": amount,
        "response_time": seconds,
        "utilization": table_of(parse_number),
        "peak_throughput": amount,
    }
    return Observed(**read_fields(value, (what,), parsers, ["throughput"]))


def _warning(value: object, what: str) -> ResultWarning:
    parsers: Mapping[str, Parser[Any]] = {"code": text, "seen": text, "matters": text, "remedy": text, "size": _signed}
    return ResultWarning(**read_fields(value, (what,), parsers, ["code", "seen"]))


def _signed(value: object, what: str) -> float:
    return -parse_number(-value, what) if isinstance(value, int | float) and value < 0 else parse_number(value, what)


_TOP_FIELDS: Mapping[str, Parser[Any]] = {
    "format": _format,
    "classes": table,
    "stations": table,
    "limits": table,
    "population": _population,
    "pipeline": table,
    "arrivals": table,
    "observed": _observed,
    "uncertainty": table,
    "warnings": lambda value, what: () if value == [] else list_of(_warning)(value, what),
}


def check_model(model: Model) -> None:
    for fault in _faults(model):
        raise fault


def _faults(model: Model) -> Iterator[FieldError]:
    for name, station in model.stations.items():
        yield from _station_faults(name, station)
    for name, limit in model.limits.items():
        if len(set(limit.stations)) < len(limit.stations):
            yield _fault(("limits", name, "stations"), "names a station twice", "List each once.")
    yield from _network_faults(model) if model.pipeline is None else _pipeline_faults(model, model.pipeline)


def _fault(keys: tuple[str, ...], rule: str, remedy: str) -> FieldError:
    return FieldError(keys, f"{'.'.join(keys)} {rule}", remedy)


def _station_faults(name: str, station: Station) -> Iterator[FieldError]:
    keys = ("stations", name)
    times = [key for key in ("demand", "service", "rps") if getattr(station, key) is not None]
    if not times:
        yield _fault(keys, "has no time", 'Give it a demand for each request or a service time: demand = "5ms".')
    if len(times) > 1:
        yield _fault((*keys, times[1]), f"cannot stand beside {times[0]}", "Keep one: demand = visits × service.")
    if station.background >= 1:
        yield _fault((*keys, "background"), "leaves nothing for requests", "Give a share below 1.")
    if station.kind == "delay" and (station.speedup or station.rps or station.servers > 1):
        yield _fault(keys, "is a delay, which has a server for every job", "Drop its servers, speedup and rps.")
    if station.rps and (station.speedup or station.servers > 1):
        yield _fault(keys, "is an rps disk, which has one arm", "Drop servers and speedup; give each disk a station.")


def _network_faults(model: Model) -> Iterator[FieldError]:
    for name, job_class in model.classes.items():
        yield from _class_faults(name, job_class)
    if not model.sources:
        yield FieldError(("classes",), "the model has no load", "Add [classes.NAME] with users or a rate.")
    if model.population and (model.arrival_factors or any(part.users is not None for part in model.classes.values())):
        yield _fault(
            ("population",), "issues the whole load", "Give each class a rate, as its share, and nothing more."
        )
    if model.arrival_factors and all(job_class.rate is None for job_class in model.classes.values()):
        yield _fault(("arrivals",), "needs an open class", "Give a class a rate, or drop this table.")
    if model.arrival_factors and not model.arrival_factors[0]:
        yield _fault(("arrivals", "factors"), "starts at 0, so no job would ever arrive", "Start it above 0.")
    yield from _unused_field_faults(model)
    workload = workload_of(model)
    for name, demand in zip(model.sources, (workload.visits * workload.service).sum(axis=0), strict=True):
        if not demand:
            yield _fault(("classes", name), "has no demand at any station", "Give it one, or remove the class.")
    for name in model.classes:
        if name not in workload.classes_met:
            yield _fault(("classes", name), "has no jobs", "Give it users or a rate, or route jobs into it.")


def _unused_field_faults(model: Model) -> Iterator[FieldError]:
    routed = {name for name, job_class in model.classes.items() if job_class.routing or name not in model.sources}
    for name, station in model.stations.items():
        if station.capacity is not None or station.deliver != 1:
            remedy = "Bound the jobs with a [limits] table, or list the station in a [pipeline]."
            yield _fault(("stations", name), "is not a pipeline stage, so it has no capacity or deliver", remedy)
        by_class = isinstance(station.visits, Mapping) and routed.intersection(station.visits)
        if by_class or (isinstance(station.visits, float) and len(routed) == len(model.classes)):
            yield _fault(("stations", name, "visits"), "is already fixed by routing", "Change the routing instead.")


def _class_faults(name: str, job_class: JobClass) -> Iterator[FieldError]:
    keys = ("classes", name)
    if job_class.users is not None and job_class.rate is not None:
        yield _fault(keys, "has both users and a rate", "Keep users for a closed class, or rate for an open one.")
    if job_class.users is None and (job_class.think or job_class.think_scv != 1):
        yield _fault(keys, "has a think time but no users", "Give it users in place of a rate, or drop think.")
    if job_class.rate is None and job_class.arrival_scv != 1:
        yield _fault((*keys, "arrival_scv"), "needs a rate", "For users, give think_scv.")


def _pipeline_faults(model: Model, stages: tuple[str, ...]) -> Iterator[FieldError]:
    loads = {"classes": model.classes, "population": model.population, "arrivals": model.arrival_factors}
    for key, value in {**loads, "limits": model.limits}.items():
        if value:
            yield FieldError((key,), f"a pipeline has no {key}", f"Remove [{key}], or remove [pipeline].")
    if len(set(stages)) < len(stages):
        yield _fault(("pipeline", "stages"), "names a stage twice", "List each once.")
    for name, station in model.stations.items():
        keys = ("stations", name)
        if name not in stages:
            yield _fault(keys, "is not among pipeline.stages", "Add it there, or remove it.")
        if not station.service:
            yield _fault(keys, "needs a service time above 0", 'A stage is given as service = "5ms".')
        if station.capacity is None and name != stages[0]:
            yield _fault(keys, "has no capacity", "Give the jobs that it holds, the one in service included.")
        if station.servers > 1 or station.speedup or station.visits is not None or station.background:
            yield _fault(
                keys, "is a stage, which serves one job at a time, once", "Keep service, scv, capacity, deliver."
            )
        if station.kind in ("delay", "lcfs"):
            yield _fault(
                (*keys, "kind"), f"cannot be {station.kind} in a pipeline", "Stages serve in order: drop kind."
            )
