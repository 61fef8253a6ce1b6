import json
from zoneinfo import ZoneInfo

import pytest

from opana.base.errors import OpanaError
from tests.support.request_logs import Reading, lines


def haproxy(middle: str, ending: str = "----", request: str = ' "GET /cart HTTP/1.1"') -> str:
    return f"Jun 17 12:00:03 edge haproxy[9]: -:77 [17/Jun/2025:12:00:02.250] {middle} {ending} 3/3/2/1/0 0/2{request}"


def test_haproxy_timers_are_found_by_their_shape():
    reading = Reading(lines(haproxy("tls~ carts/c2 shop.test 20/300/2/470/800 200 64 - -")))
    assert [(request.start, request.duration) for request in reading.requests] == [(2.25, 0.8)]
    assert [(c.resource, c.start, c.duration, c.wait) for c in reading.calls] == [("carts", 2.27, 0.78, 0.3)]
    assert reading.total("B", "carts") == pytest.approx(0.48, abs=1e-6)


def test_haproxy_requests_that_reach_no_server():
    reading = Reading(
        lines(
            "Jun 17 12:00:00 edge haproxy[9]: Proxy carts started.",
            haproxy("in in/<NOSRV> -1/-1/-1/-1/40 400 0 - -", "PR--", ' "<BADREQ>"'),
            haproxy("in carts/<NOSRV> 0/5000/-1/-1/5000 503 0 - -", "sQ--", ' {a b|c} "GET /cart HTTP/1.1"'),
            haproxy("db db/one 0/1/9000 512", "--", ""),
        )
    )
    assert [(each.name, each.failed) for each in reading.requests] == [("malformed", False), ("GET /cart", True)]
    assert [(call.duration, call.wait) for call in reading.calls] == [(5.0, 5.0)]
    assert (reading.skipped, reading.codes) == (0, {"tcp-connections"})


def test_a_log_of_only_tcp_counts_connections():
    reading = Reading(lines(haproxy("db db/one 100/1/9000 512", "--", "")))
    assert (reading.names, reading.durations, reading.calls[0].wait) == (["TCP"], [9.0], 0.1)
    assert reading.codes == {"tcp-connections"}


def test_a_long_run_of_notices_may_come_first():
    notices = ["Jun 17 12:00:00 edge haproxy[9]: Proxy carts started."] * 900
    reading = Reading(lines(*notices, haproxy("in carts/c2 0/0/2/70/72 200 64 - -")))
    assert [(each.start, each.name) for each in reading.requests] == [(2.25, "GET /cart")]


def test_haproxy_stamps_are_local_and_logasap_is_reported():
    reading = Reading(lines(haproxy("in carts/c2 0/0/2/70/+72 200 +64 - -")), zone=ZoneInfo("Europe/Lisbon"))
    assert (reading.requests[0].start, reading.codes) == (2.25 - 3600, {"logged-early"})


def istio(cluster: str, duration: int) -> str:
    return (
        f'[2025-06-17T12:00:01.500Z] "GET /stock HTTP/1.1" 200 - via_upstream - "-" 11 22 {duration} 30 "-" "a b" "id" '
        f'"stock:80" "10.3.0.1:80" {cluster} 127.0.0.6:1 10.3.0.1:80 10.3.0.2:9 - default'
    )


def test_istio_counts_one_direction():
    outbound = istio("outbound|80|v1|stock.shop.svc.cluster.local", 35)
    connection = '[2025-06-17T12:00:00.000Z] "- - -" 0 - - - "-" 5 6 90000 - "-" "-" "-" "-" "10.3.0.7:5432" db'
    both = Reading(lines(istio("inbound|80||", 50), outbound, connection))
    assert (both.durations, both.skipped, both.codes) == ([0.05], 0, {"outbound-lines", "tcp-connections"})
    gateway = Reading(lines(outbound))
    assert (gateway.durations, [(c.resource, c.duration) for c in gateway.calls]) == ([0.035], [("stock", 0.03)])


def test_an_alb_timeout_lasts_from_stamp_to_stamp_whatever_follows():
    line = (
        'https 2025-06-17T12:01:00.000000Z app/a/2 10.0.0.9:3 10.1.0.1:80 -1 -1 -1 504 - 7 8 "GET https://a.test:443/r '
        'HTTP/1.1" "b c" AES TLSv1.3 arn "Root=1" "a" "-" 1 2025-06-17T12:00:00.000000Z "forward" "-" TID_9 "new" 4'
    )
    reading = Reading(lines(line))
    assert [(each.start, each.duration, each.failed) for each in reading.requests] == [(0, 60, True)]
    assert not reading.calls


def test_classic_elb_sets_tcp_apart_and_knows_no_time_for_a_failed_dispatch():
    opening = "2025-06-17T12:00:01.000000Z front 10.0.0.9:3"
    reading = Reading(
        lines(
            f'{opening} 10.1.0.1:5432 0.000900 0.000020 0.000020 - - 80 90 "- - - " "-" - -',
            f'{opening} 10.1.0.1:80 0.001000 0.200000 0.002000 200 200 0 9 "GET http://a.test:80/ HTTP/1.1" "b" - -',
            f'{opening} - -1 -1 -1 503 0 0 0 "GET http://a.test:80/ HTTP/1.1" "b" - -',
        )
    )
    assert [(each.start, each.duration, each.failed) for each in reading.requests] == [
        (1, 0.203, False),
        (1, None, True),
    ]
    assert (reading.skipped, reading.codes) == (0, {"tcp-connections"})


def test_traefik_durations_are_nanoseconds_from_the_start():
    record = {"StartUTC": "2025-06-17T12:00:07.000250999Z", "Duration": 48_000_000, "RequestPath": "/p", "time": "x"}
    served = record | {"ServiceName": "api@docker", "OriginDuration": 45_000_000}
    reading = Reading(lines(json.dumps(record), '{"level":"info","msg":"Reloaded"}', json.dumps(served)))
    assert [(each.start, each.duration, each.name) for each in reading.requests] == [(7.000251, 0.048, "/p")] * 2
    assert ([(call.resource, call.duration) for call in reading.calls], reading.skipped) == ([("api@docker", 0.045)], 0)


def caddy(ts: object, duration: object, logger: str = "http.log.access.log3") -> str:
    request = {"method": "GET", "uri": "/x"}
    return json.dumps({"ts": ts, "logger": logger, "request": request, "duration": duration, "status": 200})


def test_caddy_stamps_and_durations_in_every_spelling():
    reading = Reading(
        lines(
            caddy(1750161602.5, 0.5),
            caddy("2025-06-17T12:00:02.500Z", "500ms"),
            caddy(1750161602.5, 0.5, "http.log.error.log3"),
            caddy(1750161692000.0, "1m30s"),
            caddy(1750161602_000000000, 0),
        )
    )
    assert [(each.start, each.duration) for each in reading.requests] == [(2, 0.5), (2, 0.5), (2, 90), (2, 0)]


def test_caddy_whole_numbers_are_nanoseconds_or_asked_about():
    assert Reading(lines(caddy(1750161602.5, 7_000_000))).durations == [0.007]
    assert Reading(lines(caddy(1750161602.5, 7)), units={"duration": "ms"}).durations == [0.007]
    with pytest.raises(OpanaError, match="--unit"):
        Reading(lines(caddy(1750161602.5, 7)))


def test_caddys_console_encoder():
    tail = '{"request": {"method": "POST", "uri": "/x/9"}, "duration": 0.25, "size": 0, "status": 200}'
    reading = Reading(
        lines(
            "2025/06/17 12:00:00.001\t\x1b[34mINFO\x1b[0m\tserving initial configuration",
            f"2025/06/17 12:00:01.500\t\x1b[34mINFO\x1b[0m\thttp.log.access\thandled request\t{tail}",
        )
    )
    assert ([(each.start, each.name) for each in reading.requests], reading.skipped) == ([(1.25, "POST /x/:id")], 0)


@pytest.mark.parametrize("chunk_size", [40, 4000])
def test_iis_fields_may_change_midway_and_stamps_are_utc(chunk_size):
    text = lines(
        "#Fields: date time cs-method cs-uri-stem sc-status time-taken",
        "2025-06-17 12:00:03 GET /a 200 1500",
        "#Date: 2025-06-17 12:00:04",
        "#Fields: time-taken date time cs-uri-stem cs-method",
        "0.250\t2025-06-17\t12:00:05\t/b\tPOST",
        "broken",
    )
    reading = Reading(text, chunk_size=chunk_size, zone=ZoneInfo("Asia/Tokyo"))
    assert [(e.start, e.duration, e.name) for e in reading.requests] == [(2, 1.5, "GET /a"), (5.25, 0.25, "POST /b")]
    assert any("line 6: 'broken'" in warning.message for warning in reading.counters.warnings)
