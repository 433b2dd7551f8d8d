"""Readings at a steady period, and their form in a CSV file."""

import re
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from device_servers.client.base import Client, Reading
from device_servers.client.stream import StreamReader
from protocols.plain import as_text, iso_time


class Row(NamedTuple):
    time: float
    values: Sequence[Any]
    """None where there is no value."""

    def cells(self) -> list[str]:
        return [iso_time(self.time), *map(_cell, self.values)]


Rows = Generator[Row, None, None]


def periodic_rows(
    client: Client,
    names: Sequence[str],
    period: float,
    stop: threading.Event,
    tell: Callable[[str], None],
) -> Rows:
    """`tell` hears each change of quality, for which the rows have no column."""
    due, remarks = time.monotonic(), dict.fromkeys(names, "VALID")
    while not stop.wait(max(0.0, due - time.monotonic())):
        readings = client.read(list(remarks))
        now, values = time.time(), {each.name: each.value for each in readings}
        for each in readings:
            if remarks[each.name] != (remark := each.reason or each.quality):
                remarks[each.name] = remark
                tell(f"{iso_time(now)} {_remark(each)}")
        yield Row(now, [values[name] for name in names])
        due = max(due + period, time.monotonic())  # What was missed is not made up for.


def _remark(reading: Reading) -> str:
    if reading.error:
        return f"{reading.name} cannot be read. {reading.error}"
    return f"{reading.name} is {reading.quality}."


def _cell(value: Any) -> str:
    """An apostrophe keeps a spreadsheet from taking a text for a formula, a number or a date."""
    text = "" if value is None else as_text(value)
    if not text or not isinstance(value, str | list):
        return text
    text = re.sub(r';(?=[\s"]*[-=+@])', ";'", text)  # Some spreadsheets split cells at semicolons.
    return text if text[0].isalpha() else f"'{text}"


def stream_rows(stream: StreamReader, stop: threading.Event) -> Rows:
    with closing(stream.blocks(stop)) as blocks:
        for times, columns in blocks:
            for at, *values in zip(times, *columns, strict=True):
                yield Row(at, values)
