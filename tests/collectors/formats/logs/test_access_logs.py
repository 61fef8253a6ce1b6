import pytest

from opana.base.errors import OpanaError
from tests.support.request_logs import Reading, lines

OPENING = '10.0.0.9 - ann [17/Jun/2025:14:00:04 +0200] "PUT /notes/31 HTTP/1.1" 201 48'
COMBINED = f'{OPENING} "https://a.test/?t=9.999" "Agent/5.0 (X; 1.250) \\"q\\""'


@pytest.mark.parametrize(
    ("ending", "upstream"),
    [
        ("0.250", None),
        ("0.250 0.200 .", 0.2),
        ("0.200 0.250", 0.2),
        ('"10.1.1.1, 10.2.2.2" 0.250 0.001 0.150 0.200', 0.2),
        ('rt=0.250 uct="0.001" uht="0.150" urt="0.200"', 0.2),
        ("upstream_response_time=0.200 request_time=0.250", 0.2),
        ('"0.250" "-" 2.75', None),
        ("[0.250] | 10.2.0.4:80 | 0.200", 0.2),
        ("0.250 512", None),
        ("0.250s;0.200s", 0.2),
        ('"request_time=0.250" "upstream_time=0.200"', 0.2),
    ],
)
def test_nginx_times_are_found_wherever_they_are(ending, upstream):
    reading = Reading(lines(f"{COMBINED} {ending}"))
    (request,) = reading.requests
    assert reading.format.name == "nginx"
    assert (request.start, request.duration, request.name) == (4.25, 0.25, "PUT /notes/:id")
    assert [call.duration for call in reading.calls] == ([upstream] if upstream else [])


def test_each_retry_and_redirect_is_a_visit_upstream():
    reading = Reading(
        lines(f"{COMBINED} 0.900 0.100, 0.350 : 0.400", f"{COMBINED} 0.020 -", f"{COMBINED} 0.050 -, 0.040")
    )
    assert reading.durations == [0.9, 0.02, 0.05]
    assert [(call.start, call.duration) for call in reading.calls[:3]] == [(3.6, 0.1), (3.7, 0.35), (4.05, 0.4)]
    assert (reading.total("C", "upstream"), reading.total("W", "upstream")) == (4, pytest.approx(0.89))


def test_the_request_time_is_the_one_that_is_never_a_dash():
    assert Reading(lines(f"{COMBINED} 0.101 0.100", f"{COMBINED} - 0.000")).durations == [0.1, 0.0]


def test_fields_may_come_before_the_request_or_have_no_quotes():
    before = Reading(lines('1750161604.500 0.250 "shop.test" 10.0.0.9 "GET /a HTTP/1.1" 502'))
    labelled = Reading(lines("time:[17/Jun/2025:12:00:04 +0000]\tmethod:GET\turi:/a?b\tstatus:502\treqtime:0.250"))
    for (request,) in (before.requests, labelled.requests):
        assert (request.start, request.duration, request.name, request.failed) == (4.25, 0.25, "GET /a", True)


def test_with_no_duration_requests_are_counted_and_advice_is_given():
    reading = Reading(lines(COMBINED, COMBINED))
    assert (reading.total("A"), reading.total("C"), reading.total("W")) == (2, 2, None)
    assert any("$request_time" in warning.message for warning in reading.counters.warnings)


def test_advice_taken_midway_through_a_log_is_used():
    reading = Reading(lines(*[COMBINED] * 400, f'{COMBINED} rt=0.250 urt="-" msec=1750161609.000'))
    assert (reading.requests[-1].start, reading.durations[-2:], reading.skipped) == (8.75, [None, 0.25], 0)


def test_notices_are_no_fault_but_other_lines_are():
    notice = '2025/06/17 12:00:04 [error] 7#7: *1 open() failed, request: "GET /x HTTP/1.1"'
    rejected = '10.0.0.9 - - [17/Jun/2025:14:00:04 +0200] "\\x16\\x03\\x01" 400 0 "-" "-" 0.001'
    reading = Reading(lines(notice, f"{COMBINED} 0.250", "", "what is this", rejected))
    assert reading.names == ["PUT /notes/:id", "malformed"]
    (warning,) = [each for each in reading.counters.warnings if each.code == "skipped-lines"]
    assert "line 4: 'what is this'" in warning.message


def test_it_is_an_error_when_most_lines_cannot_be_read():
    with pytest.raises(OpanaError, match="line 3: 3 of 5 lines cannot be read as nginx"):
        Reading(lines(*[f"{COMBINED} 0.250"] * 2, *["x"] * 3)).total("C")


@pytest.mark.parametrize("line", [f"{OPENING} 250000", f"{COMBINED} 250000", f"{COMBINED} **0/250000**"])
def test_a_final_integer_is_apaches_microseconds_from_the_start(line):
    reading = Reading(lines(line))
    assert (reading.format.name, reading.requests[0].start, reading.durations) == ("apache", 4.5, [0.25])
    assert reading.codes == {"assumed-unit"}


@pytest.mark.parametrize("ending", ["250000us", "250ms x", "duration_ms=250"])
def test_a_stated_unit_needs_no_warning(ending):
    reading = Reading(lines(f"{COMBINED} {ending}"))
    assert (reading.durations, reading.codes) == ([0.25], set())


@pytest.mark.parametrize("line", [OPENING, f"{COMBINED} 402 335", f"{COMBINED} bytes=250000", COMBINED + " 1" * 99])
def test_a_size_is_not_taken_for_a_time(line):
    assert Reading(lines(line)).durations == [None]


@pytest.mark.parametrize(
    ("log_format", "line", "start"),
    [
        (
            "$time_iso8601|$request_method|$uri|$upstream_addr|$upstream_response_time|$request_time",
            "2025-06-17T12:00:04+00:00|GET|/a/7|h:1, h:2|0.100, 0.100|0.250",
            4.25,
        ),
        (
            "log_format timed '[$time_local] ${msec} '\n    '\"$request\" \"$http_user_agent\" $request_time';",
            '[17/Jun/2025:12:00:04 +0000] 1750161604.750 "GET /a/7 HTTP/1.1" "x 9.999" 0.250',
            4.5,
        ),
        (
            'LogFormat "%h %t %D \\"%r\\" %>s %b" timed',
            '::1 [17/Jun/2025:12:00:04 +0000] 250000 "GET /a/7 HTTP/1.1" 200 9',
            4.5,
        ),
        ("%{end:msec}t %m %U%q %T %{ms}T", "1750161604750 GET /a/7?b=1 0 250", 4.5),
        (
            "[%{%Y-%m-%d %H:%M:%S}t.%{msec_frac}t %{%z}t] %r %D",
            "[2025-06-17 14:00:04.125 +0200] GET /a/7 H 250000",
            4.125,
        ),
    ],
)
def test_log_format_takes_the_servers_own_syntax(log_format, line, start):
    (request,) = Reading(lines(line), log_format=log_format).requests
    assert (request.start, request.duration, request.name) == (start, 0.25, "GET /a/:id")


def test_a_log_format_that_does_not_fit_says_where():
    wrong = '$remote_addr - $remote_user [$time_local] "$request" $status $request_time'
    with pytest.raises(OpanaError, match=r"stops fitting at \$request_time"):
        Reading(lines(f"{COMBINED} 0.250"), log_format=wrong)
    with pytest.raises(OpanaError, match="no time stamp"):
        Reading(lines(f"{COMBINED} 0.250"), log_format="$request $status")


def test_nginx_json_with_keys_of_its_authors_choosing():
    line = (
        '{"@timestamp": "2025-06-17T14:00:04+02:00", "nginx": {"request": "GET /a\\x22 HTTP/1.1", "status": "504",'
        ' "request_time": 0.250, "response_time": "0.100, 0.100"}}'
    )
    reading = Reading(lines(line))
    assert [(each.start, each.duration, each.failed) for each in reading.requests] == [(4.25, 0.25, True)]
    assert [call.duration for call in reading.calls] == [0.1, 0.1]


def test_ingress_names_its_upstreams_in_old_and_new_layouts():
    old = f"10.0.0.9 - [10.0.0.9] - {COMBINED[11:]} 77 0.250 [ns-web-80] a:80, b:80 0, 48 0.100, 0.140 502, 201"
    reading = Reading(lines(old, f"{COMBINED} 0 0.000 [] [] - - - - 3fa9"))
    assert (reading.format.name, reading.durations) == ("ingress-nginx", [0.25, 0.0])
    assert [(call.resource, call.duration) for call in reading.calls] == [("ns-web-80", 0.1), ("ns-web-80", 0.14)]
