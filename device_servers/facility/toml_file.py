"""Reads TOML as people save it, and writes it atomically."""

import codecs
import os
import re
import shutil
import tomllib
from pathlib import Path
from typing import Any

from device_servers.facility.errors import FacilityError

SIZE_LIMIT = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_LOOK_ALIKES = re.compile("[\u00a0\u200b\u2018\u2019\u201c\u201d\u2212\ufeff]")


def read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(SIZE_LIMIT + 1)
    except OSError as error:
        raise FacilityError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > SIZE_LIMIT:
        raise FacilityError(f"{path} is larger than the limit of 1 MiB. Split it.")
    try:
        text = re.sub(r"\r+\n|\r", "\n", decode(data)).rstrip("\x1a")
        content = tomllib.loads(text)
    except UnicodeError:
        raise FacilityError(f"{path} is not text, or is cut short. Save it as UTF-8.") from None
    except RecursionError:
        raise FacilityError(f"{path} is nested too deeply.") from None
    except ValueError as error:
        raise FacilityError(f"{path} is not valid TOML: {error}.{_hint(text, error)}") from None
    # A legacy code page does no harm in a comment. Elsewhere we would have to guess which.
    if _UNDECODED.search(text) and tomllib.loads(_UNDECODED.sub("?", text)) != content:
        lines = enumerate(text.split("\n"), 1)
        number = next((n for n, line in lines if _UNDECODED.search(line.partition("#")[0])), "?")
        raise FacilityError(f"{path}, line {number}: a character is not UTF-8. Save it as UTF-8.")
    return content


def write(path: Path, text: str) -> None:
    """Replace the file whole, or leave it as it was."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise FacilityError(f"Cannot write {path}: {error.strerror}.") from None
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


def _hint(text: str, error: ValueError) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if odd := _LOOK_ALIKES.search(line):
        return f" That line has a typographic character, {odd[0]!a}: type it anew as plain text."
    if re.match(r"\s*\[[^\"']*/", line):
        return ' A name with slashes needs quotes, as in [devices."a/b/c"].'
    return f" The line: {line.strip()[:100]!a}" if line else ""
