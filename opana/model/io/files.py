"""Loading and saving model files, in any usual encoding, and telling them from measurements."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from opana.base.errors import OpanaError
from opana.base.files import PathLike, write_text
from opana.model.fields import FieldError
from opana.model.io.reading import read_model
from opana.model.model import Model

_MAX_FILE_BYTES = 50_000_000
_SNIFFED_BYTES = 16_384

_MODEL_TABLE = re.compile(r"^[ \t]*\[[ \t]*(?:classes|stations|pipeline)[ \t]*[.\]]", re.MULTILINE)
_FORMAT_LINE = re.compile(r"\A(?:[ \t]*(?:#[^\n]*)?\n)*[ \t]*format[ \t]*=[ \t]*\d+[ \t]*(?:#|$)", re.MULTILINE)
_JMVA_ROOT = re.compile(r"\A\s*(?:<\?[^>]*>\s*|<![^>]*>\s*)*<model[\s>]")


def is_model_file(path: PathLike) -> bool:
    """By suffix or by its first lines. A broken model counts, so that its own error is the one shown."""
    try:
        if Path(path).suffix.lower() in (".toml", ".jmva") and "://" not in str(path):
            return not Path(path).is_dir()
        # Reading from a pipe would take those lines away from its real reader.
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            head = _decode(file.read(_SNIFFED_BYTES))
    except (OSError, ValueError):
        return False
    return any(pattern.search(head) for pattern in (_MODEL_TABLE, _FORMAT_LINE, _JMVA_ROOT))


def load_model(path: PathLike) -> Model:
    text = _read(path)
    try:
        if text.lstrip().startswith("<") or Path(path).suffix.lower() == ".jmva":
            from opana.model.io.jmva import jmva_tables

            return read_model(jmva_tables(text))
        return read_model(_toml_tables(text))
    except OpanaError as error:
        error.at(path, _line_of(error.keys, text) if isinstance(error, FieldError) else None)
        raise


def save_model(model: Model, path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) in (".json", ".csv", ".parquet", ".html", ".xml", ".yaml", ".yml"):
        raise OpanaError(f"a model cannot be saved as {suffix}", "End the name with .toml or .jmva.", path=path)
    if suffix == ".jmva":
        from opana.model.io.jmva import model_jmva

        write_text(path, model_jmva(model))
    else:
        from opana.model.io.writing import model_toml

        write_text(path, model_toml(model))


def _read(path: PathLike) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = f"cannot read this model: {getattr(error, 'strerror', None) or error}"
        raise OpanaError(cause, "Check the path.", path=path) from error
    if len(data) > _MAX_FILE_BYTES:
        raise OpanaError(f"a model file holds {_MAX_FILE_BYTES // 10**6} MB at most", "Is this a model?", path=path)
    return _decode(data)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", errors="replace")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _toml_tables(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise OpanaError("this TOML is nested too deeply to be a model", "Check its brackets.") from error
    except ValueError as error:
        cause, _, position = str(error).partition(" (at ")
        line = int(found[1]) if (found := re.match(r"line (\d+)", position)) else None
        remedy = _toml_remedy(cause, text.split("\n")[line - 1] if line else text.rstrip().rpartition("\n")[2])
        raise OpanaError(f"this is not valid TOML: {cause[:1].lower()}{cause[1:200]}", remedy, line=line) from error


def _toml_remedy(cause: str, line: str) -> str:
    if re.search("twice|overwrite", cause):
        return "Give each table and key once."
    if line.lstrip().startswith("```"):
        return "Remove the Markdown code fence."
    unquoted = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)
    if odd := next((letter for letter in unquoted if not (letter.isascii() or letter.isalnum())), None):
        return f"The line holds a {unicodedata.name(odd, repr(odd)).lower()}: retype it with plain spaces and quotes."
    return 'Text, odd names and times with a unit go in quotes, and decimals take a point: demand = "2.5ms".'


def _line_of(keys: tuple[str, ...], text: str) -> int | None:
    """The line that comes nearest to stating the field at `keys`."""
    best, depth = None, 0
    header: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith("["):
            header = here = _keys_in(line) or header
        elif "=" in line and header == keys[: len(header)]:
            here = header + _keys_in(line)
        else:
            continue
        shared = next((n for n, pair in enumerate(zip(here, keys, strict=False)) if pair[0] != pair[1]), len(here))
        if min(shared, len(keys)) > depth:
            best, depth = number, min(shared, len(keys))
    return best


def _keys_in(line: str) -> tuple[str, ...]:
    try:
        value: Any = tomllib.loads(line)
    except ValueError:
        return ()
    keys: tuple[str, ...] = ()
    while isinstance(value, dict) and len(value) == 1:
        ((key, value),) = value.items()
        keys += (key,)
    return keys
