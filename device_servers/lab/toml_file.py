"""Reads TOML as people save it, and writes it atomically."""

import codecs
import os
import re
import shutil
import tomllib
from pathlib import Path
from typing import Any

from device_servers.errors import ToolError

SIZE_LIMIT = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_LOOK_ALIKES = re.compile("[\u00a0\u200b\u2018\u2019\u201c\u201d\u2212\ufeff]")
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_TABLE_TOKEN = re.compile(_TEXT_OR_COMMENT.pattern + r"|[{}\n]|,(?=(?:\s|#[^\n]*+)*+})", re.DOTALL)
_MOST_KEY_PARTS = 16
"""tomllib's time grows with the square of their number."""
_SLIPS = (
    (r"=\s*[+-]?\d+,\d+(?![\w.]*\s*=)", "Write a decimal point, not a comma, as in 0.52."),
    (r"[=,\[]\s*[+-]?0\d", "Write a number without a leading zero: 5, not 05."),
    (r"[=,\[]\s*(?!true|false)(?i:true|false)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z/]", 'Text needs quotes, as in "/dev/ttyUSB0".'),
)
"""How each shows in a line that has lost its quoted text and its comment, and the advice."""


def read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(SIZE_LIMIT + 1)
    except OSError as error:
        raise ToolError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > SIZE_LIMIT:
        raise ToolError(f"{path} is larger than the limit of 1 MiB. Split it.")
    try:
        text = re.sub(r"(?<!\r)\r++\n|\r", "\n", decode(data)).rstrip("\x1a")
        text = _join_inline_tables(text)
        _refuse_long_keys(path, text)
        content = tomllib.loads(text)
    except UnicodeError:
        raise ToolError(f"{path} is not text, or is cut short. Save it as UTF-8.") from None
    except RecursionError:
        raise ToolError(f"{path} is nested too deeply.") from None
    except ValueError as error:
        _refuse_other_formats(path, text)
        raise ToolError(
            f"{path} is not valid TOML: {str(error)[-200:]}.{_hint(text, error)}"
        ) from None
    # A legacy code page does no harm in a comment. Elsewhere we would have to guess which.
    if _UNDECODED.search(text) and tomllib.loads(_UNDECODED.sub("?", text)) != content:
        lines = enumerate(text.split("\n"), 1)
        number = next((n for n, line in lines if _UNDECODED.search(line.partition("#")[0])), "?")
        raise ToolError(f"{path}, line {number}: a character is not UTF-8. Save it as UTF-8.")
    return content


def write(path: Path, text: str) -> None:
    """Replace a regular file whole, or leave it as it was. Write through a FIFO or a device."""
    try:
        if path.exists() and not path.is_file():
            path.write_text(text, encoding="utf-8")
        else:
            _replace(path.resolve(), text)
    except OSError as error:
        raise ToolError(f"Cannot write {path}: {error.strerror}.") from None


def _replace(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        if draft.exists():
            draft.unlink()


def decode(data: bytes) -> str:
    """Text in any Unicode encoding. A byte that fits none becomes a lone surrogate."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    return data.decode("utf-8-sig", "surrogateescape").lstrip("\ufeff")


def _join_inline_tables(text: str) -> str:
    """tomllib needs each on one line, without a last comma. Later lines keep their numbers."""
    depth = joined = 0

    def replace(match: re.Match[str]) -> str:
        nonlocal depth, joined
        token = match[0]
        depth = max(0, depth + (token == "{") - (token == "}"))
        if token == "\n":
            breaks, joined = (0, joined + 1) if depth else (joined + 1, 0)
            return "\n" * breaks or " "
        return "" if depth and token[0] in ",#" else token

    return _TABLE_TOKEN.sub(replace, text)


def _refuse_long_keys(path: Path, text: str) -> None:
    pieces = re.split(r"[=,\n]", _TEXT_OR_COMMENT.sub("", text))
    if any(piece.count(".") >= _MOST_KEY_PARTS for piece in pieces):
        _refuse_other_formats(path, text)
        raise ToolError(f"{path} has a key of more than {_MOST_KEY_PARTS} dotted parts.")


def _refuse_other_formats(path: Path, text: str) -> None:
    if text.lstrip().startswith("{"):
        what, tool = "JSON, such as dsconfig's", "Apply a dsconfig file with json2tango"
    elif re.search(r"(?im)^[ \t]*+[\w.+-]++/[\w.+-]++/(DEVICE/\w+ *:|[\w./+-]++->)", text):
        what, tool = "a property file, such as Jive exports", "Load it with Jive"
    else:
        return
    raise ToolError(
        f"{path} is {what}, and not TOML. {tool}; `serial-tango export` then prints its devices "
        "as a lab's file."
    )


def _hint(text: str, error: ValueError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if _UNDECODED.search(line.partition("#")[0]):
        return " That line has a character that is not UTF-8. Save the file as UTF-8."
    if odd := _LOOK_ALIKES.search(line):
        return f" That line has a typographic character, {odd[0]!a}: type it anew as plain text."
    if re.match(r"\s*\[[^\"']*/", line):
        return ' A name with slashes needs quotes, as in [devices."a/b/c"].'
    bare = _TEXT_OR_COMMENT.sub('""', line)
    advice = "".join(f" {advice}" for slip, advice in _SLIPS if re.search(slip, bare))
    if not advice and "Unclosed inline table" in str(error):
        advice = " The table that begins there lacks a comma between two entries, or its }."
    return f"{advice} The line: {line.strip()[:100]!a}" if line else ""
