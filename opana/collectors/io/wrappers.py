"""What Docker, Kubernetes and their tools put around each line that a program writes."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import msgspec

Part = tuple[object, bytes, bool]  # A line's stream, its text, and whether the next in that stream goes on from it.
Wrapper = Callable[[bytes], Part]

_MOMENT = rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{%b})?(?:Z|[-+]\d\d:\d\d)"
_CRI = re.compile(_MOMENT % b"1,9" + rb" (stdout|stderr) ([FP])(?::\S*)?(?: |$)")
_DOCKER = re.compile(rb'\{"log": ?".*"stream": ?"std(?:out|err)"')
_SOURCE = re.compile(rb"[\w.-]+ +\|(?: |$)|\[pod/[^\]\s]+\] ")  # Of docker compose logs, and kubectl logs --prefix.
_STAMPED = re.compile(_MOMENT % b"1,9" + rb"(?: |$)")
_NANOSECONDS = re.compile(rb"\S{19}\.\d{9}\D")
_OWN_STAMP = re.compile(rb"\d:\d\d:\d\d|\d{10}")
_LINES_LOOKED_AT = 200


class _DockerRecord(msgspec.Struct):
    log: str
    stream: str = ""


_DOCKER_RECORD = msgspec.json.Decoder(_DockerRecord)


def wrapper_of(head: bytes) -> Wrapper | None:
    lines = [line[:2000] + line[2000:][-200:] for line in head.split(b"\n", _LINES_LOOKED_AT)[:-1] or [head] if line]

    def most(pattern: re.Pattern[bytes]) -> bool:
        return 3 * sum(bool(pattern.match(line)) for line in lines) >= 2 * len(lines) > 0

    if most(_DOCKER):
        # A line's last part ends in a newline, unless a log shipper has joined the parts and trimmed them.
        return _from_docker if b'\\n"' in head else lambda line: (*_from_docker(line)[:2], False)
    if most(_CRI):
        return _from_cri
    prefixes = []
    # In a table with bars between its cells, the first cell is no prefix.
    if most(_SOURCE) and 2 * sum(line.count(b" | ") > 1 for line in lines) < len(lines):
        prefixes.append(_SOURCE)
        lines = [_without(prefixes, line) for line in lines]
    # A Classic ELB's lines open with microseconds. And a line with no other stamp needs this one.
    if most(_STAMPED) and most(_NANOSECONDS) and any(_OWN_STAMP.search(_without([_STAMPED], line)) for line in lines):
        prefixes.append(_STAMPED)
    return (lambda line: (None, _without(prefixes, line), False)) if prefixes else None


class Unwrapper:
    """A line stored in parts takes the last one's place. The others stay blank, so that lines keep their numbers."""

    def __init__(self, wrapper: Wrapper) -> None:
        self._wrapper = wrapper
        self._begun = defaultdict[object, bytearray](bytearray)

    def lines(self, data: bytes) -> bytes:
        return b"\n".join([*self._joined(map(self._wrapper, data.split(b"\n")[:-1])), b""])

    @property
    def unfinished(self) -> list[bytearray]:
        return list(self._begun.values())

    def _joined(self, parts: Iterable[Part]) -> Iterator[bytes]:
        for stream, text, goes_on in parts:
            if goes_on:
                self._begun[stream] += text
                yield b""
            else:
                yield bytes(self._begun.pop(stream)) + text if stream in self._begun else text


def _without(prefixes: Iterable[re.Pattern[bytes]], line: bytes) -> bytes:
    for prefix in prefixes:
        line = line[found.end() :] if (found := prefix.match(line)) else line
    return line


def _from_cri(line: bytes) -> Part:
    return (found[1], line[found.end() :], found[2] == b"P") if (found := _CRI.match(line)) else (None, line, False)


def _from_docker(line: bytes) -> Part:
    try:
        record = _DOCKER_RECORD.decode(line)
    except (msgspec.DecodeError, RecursionError):
        return None, line, False
    text = record.log.encode()
    return record.stream, text.removesuffix(b"\n").replace(b"\n", b" ").replace(b"\0", b""), not text.endswith(b"\n")
