"""`serial-tango log`."""

import csv
import io
import itertools
import mmap
import os
import sys
from collections.abc import Iterable
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import IO, Annotated

import typer

from device_servers.cli.targets import Properties, TargetName, Yes, ask, opened, tell
from device_servers.client.stream import StreamReader
from device_servers.ending import stop_request
from device_servers.errors import ToolError, known_name
from device_servers.tools.rows import Row, Rows, periodic_rows, stream_rows

_PERIODS = (0.001, 86400)
_LONGEST_HEADER = 1 << 16


def log(
    target: TargetName,
    attributes: Annotated[
        list[str], typer.Argument(metavar="ATTRIBUTE...", help="Each gets a column.")
    ],
    period: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds between rows. Default: 1.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End after N rows, not on Ctrl-C.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: standard output.")
    ] = None,
    append: Annotated[
        bool, typer.Option("--append", help="Add to that file, if it has the same columns.")
    ] = False,
    burst: Annotated[bool, typer.Option("--burst", help="Log every sample of a burst.")] = False,
    yes: Yes = False,
    properties: Properties = None,
) -> None:
    """Write values as CSV, a row at a time."""
    if burst and period is not None:
        raise ToolError("A burst sets its own pace, so --period does not go with --burst.")
    if period is not None and not _PERIODS[0] <= period <= _PERIODS[1]:
        raise ToolError(f"--period must be from {_PERIODS[0]} to {_PERIODS[1]} seconds.")
    if append and output is None:
        raise ToolError("--append needs a file to add to. Name it with --output.")
    with opened(target, properties) as instrument:
        names = [known_name(each, instrument.attributes, "attribute") for each in attributes]
        stream = StreamReader(instrument, names, tell) if burst else None
        exists = output is not None and os.path.exists(output)  # noqa: PTH110 (it never raises)
        if exists and output and output.is_file() and not append:
            ask(f"Overwrite {output}?", yes)
        stop = stop_request()
        if stream:
            rows = stream_rows(stream, stop)
        else:
            rows = periodic_rows(instrument, names, period or 1.0, stop, tell)
        with closing(rows):
            try:
                header = ["time", *names]
                has_header = append and output is not None and _prepare_to_append(output, header)
                mode = "a" if append else "w" if exists else "x"
                _write([] if has_header else header, rows, count, output, mode)
            except BrokenPipeError:
                pass  # The reader, such as `head`, has had enough.
            except OSError as error:
                where = output or "standard output"
                raise ToolError(f"Cannot write {where}: {error.strerror}.") from None


def _prepare_to_append(file: Path, header: list[str]) -> bool:
    """Returns whether it has the header. Half a row, as a power cut may leave, is removed."""
    if not (file.is_file() and file.stat().st_size):
        return False
    with file.open("r+b") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        found = stream.readline(_LONGEST_HEADER).decode("utf-8-sig", "replace").rstrip("\r\n")
        if found.replace('"', "") != ",".join(header):
            raise ToolError(
                f"{file} begins with {found[:200]!a}, and not with the columns {','.join(header)}. "
                "Name the same attributes in the same order, or another file."
            )
        end = data.rfind(b"\n") + 1
        rest = data[end : end + _LONGEST_HEADER].decode(errors="replace")
    if rest:
        tell(f"The last line of {file} has no end and may be cut short, so it is removed: {rest!a}")
        os.truncate(file, end)
    return end > 0


def _write(
    header: list[str], rows: Rows, count: int | None, output: Path | None, mode: str
) -> None:
    first: list[Row] = list(itertools.islice(rows, 1))  # A refused burst leaves the file alone.
    file = output.open(mode, encoding="utf-8", newline="") if output else nullcontext(sys.stdout)
    with file as stream:
        if header:
            _write_whole(stream, header)
        for row in itertools.islice(itertools.chain(first, rows), count):
            _write_whole(stream, row.cells())


def _write_whole(stream: IO[str], cells: Iterable[str]) -> None:
    """A row that a full disk cuts short is taken back, because half a number is a wrong one."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    try:
        descriptor = stream.fileno()
    except io.UnsupportedOperation:  # A stream in memory.
        stream.write(text.getvalue())
        return
    size, rest = os.fstat(descriptor).st_size, text.getvalue().encode()
    try:
        while rest:  # Past the stream, which would hide a short write or finish it later.
            rest = rest[os.write(descriptor, rest) :]
    except OSError:
        with suppress(OSError):  # A pipe or a device cannot take anything back.
            os.ftruncate(descriptor, size)
            os.lseek(descriptor, size, os.SEEK_SET)
        raise
