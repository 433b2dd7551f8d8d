"""Values in the forms that any program can take: lists, numbers and text."""

from datetime import datetime
from enum import Enum
from typing import Any


def plain(value: Any) -> Any:
    """A choice becomes its label, and any sequence a list."""
    if isinstance(value, Enum):
        return value.name
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def as_text(value: Any) -> str:
    """A plain value on one line, and without characters that would command a terminal."""
    if isinstance(value, list):
        return " ".join(map(as_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    if (text := str(value)).isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def as_ascii(text: str) -> str:
    return as_text(text).encode("ascii", "backslashreplace").decode()


def as_duration(seconds: float) -> str:
    """In its two largest units, such as 3 h 20 min."""
    if seconds < 10:
        return f"{seconds:.1f} s"
    minutes, seconds = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days} d {hours} h"
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


def local_time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"


def iso_time(seconds: float, timespec: str = "microseconds") -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec=timespec)
