"""Reader for sysstat's binary data files, such as /var/log/sysstat/sa21, through the installed sadf."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from opana.base.errors import OpanaError
from opana.base.warnings import ResultWarning
from opana.base.wording import printable
from opana.collectors.counting.parsed import ParsedItem
from opana.collectors.formats.metrics.sysstat import sadf
from opana.collectors.io.source import Source
from opana.collectors.options import ReadOptions

MAX_SADF_SECONDS = 600

_ACTIVITIES = ("-u", "-P", "ALL", "-d", "-q")
_REMEDY = f"On the host that wrote it, run `sadf -d FILE -- {' '.join(_ACTIVITIES)} > sar.csv`, and give that."


def read(source: Source, options: ReadOptions) -> Iterator[ParsedItem]:
    program = shutil.which("sadf")
    if program is None:
        cause = "this is a binary sysstat file, and sadf, which reads it, is not installed"
        raise OpanaError(cause, f"Install sysstat, or convert it. {_REMEDY}", path=source.name)
    try:
        with tempfile.TemporaryDirectory(prefix="opana-") as folder:
            stored, converted, text = (Path(folder, name) for name in ("stored", "converted", "text"))
            with source.open() as stream, stored.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
            failure = _run([program, "-d", "-U", str(stored), "--", *_ACTIVITIES], text)
            failure = printable(failure.replace(str(stored), source.name), 200)
            if not text.stat().st_size:  # Perhaps an older version wrote it.
                _run([program, "-c", str(stored)], converted)
                _run([program, "-d", "-U", str(converted), "--", *_ACTIVITIES], text)
            if not text.stat().st_size:
                cause = f"sadf could not read it: {failure or 'it holds no whole interval'}"
                raise OpanaError(cause, _REMEDY, path=source.name)
            yield from sadf.read(replace(Source.of_path(text), name=source.name), options)
            if failure:
                seen = f"sadf stopped partway through {source.name}: {failure}."
                yield ResultWarning("cut-short", seen, "What came before was read.")
    except (OSError, subprocess.TimeoutExpired) as error:
        raise OpanaError(f"sadf could not be run on it: {error}", _REMEDY, path=source.name) from error


def _run(command: list[str], output: Path) -> str:
    """The command's error message, if it failed."""
    with output.open("wb") as stream:
        environment = {**os.environ, "LC_ALL": "C", "S_COLORS": "never"}
        done = subprocess.run(command, stdout=stream, stderr=subprocess.PIPE, env=environment, timeout=MAX_SADF_SECONDS)
    return " ".join(done.stderr.decode(errors="replace").split()) or "it crashed" if done.returncode else ""
