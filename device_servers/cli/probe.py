"""`serial-tango probe`."""

import re
from contextlib import suppress
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from device_servers.cli.common import assignments, entry_named
from device_servers.cli.targets import Yes, ask
from device_servers.ending import FAILED
from device_servers.errors import ToolError
from device_servers.registry import INSTRUMENTS
from device_servers.tools.probe import Probe, Report, Unit, describe_unit
from device_servers.tools.recording import write_recording

_WHAT_TO_CHECK = """Nothing answers as a {name} on {port}. Check:
  - that the instrument has power, and that this is its port
  - the cable: RX and TX crossed for RS-232, A and B for RS-485
  - on socket://, that the terminal server has the instrument's baud rate and {framing}
  - for a slow link, --property Timeout=0.6; for an adapter with echo, --property LocalEcho=true"""


def probe(
    class_name: Annotated[str, typer.Argument(metavar="CLASS", help=", ".join(INSTRUMENTS))],
    port: Annotated[str, typer.Argument(help="As the Port property takes it.")],
    baud_rate: Annotated[int | None, typer.Option(help="Try this rate only.")] = None,
    address: Annotated[
        list[str] | None, typer.Option(help="Try only this address or range, such as 5 or 1-32.")
    ] = None,
    properties: Annotated[
        list[str] | None,
        typer.Option("--property", metavar="NAME=VALUE", help="A property, such as Model."),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Read every value; list failures with their bytes.")
    ] = False,
    trace: Annotated[bool, typer.Option("--trace", help="Show the bytes on the wire.")] = False,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Do as --all, and save the bytes and values."),
    ] = None,
    yes: Yes = False,
) -> None:
    """Find an instrument's baud rate and address, with read requests only and without Tango."""
    entry = entry_named(class_name)
    given = assignments(properties, entry.catalog.properties, "property")
    if baud_rate is not None:
        given["BaudRate"] = str(baud_rate)
    everything |= record is not None
    may_replace = (record is not None and _agreed_to_replace(record, yes)) or yes
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    prober = Probe(entry, port, given, console.print if trace else None)
    units = _scan(prober, _addresses(address or []), console)

    def save(report: Report) -> None:
        if record:
            _agreed_to_replace(record, may_replace)  # Again, since a search can take minutes.
            source = f"serial-tango {version('serial-tango')} probed {port} on {date.today()}"
            write_recording(record, prober.recording_of(report, source))
            console.print(f"Recorded the unit at {describe_unit(report.unit)} in {record}.")

    if not units:
        if record and prober.suspect:
            save(prober.report(prober.suspect, everything=everything))
        elif record:
            console.print("Nothing was recorded, because nothing answered.")
        advice = _WHAT_TO_CHECK.format(name=entry.name, port=port, framing=prober.framing)
        raise ToolError(*filter(None, [advice, prober.bad_reply]))
    if everything:
        typer.echo(f"serial-tango {version('serial-tango')}")
    failed = False
    for unit in units:
        report = prober.report(unit, everything=everything)
        typer.echo(f"{entry.name} on {port} at {describe_unit(unit)}")
        _print(report)
        typer.echo(f"\n{prober.entry_for(unit)}")
        failed |= bool(report.failures)
        if unit is units[0]:
            save(report)
    if record and len(units) > 1:
        console.print("A recording holds one unit. To record another, give its --address.")
    if failed:
        raise typer.Exit(FAILED)


def _agreed_to_replace(path: Path, yes: bool) -> bool:
    """False for a new file. Raises if the file must not or cannot be written."""
    try:
        if not path.parent.is_dir():
            raise ToolError(f"Cannot record in {path}: its folder does not exist.")
        if not path.exists():
            return False
        if not path.is_file():
            raise ToolError(f"Cannot record in {path}: it is not a regular file.")
    except OSError as error:
        raise ToolError(f"Cannot record in {path}: {error.strerror}.") from None
    ask(f"Overwrite {path}?", yes)
    return True


def _scan(prober: Probe, addresses: list[int], console: Console) -> list[Unit]:
    units = []
    with (
        suppress(KeyboardInterrupt),  # Ends the search, and reports what it has found.
        Progress(console=console, transient=True, disable=not console.is_terminal) as progress,
    ):
        task = progress.add_task("Probing")

        def advance(candidate: str, done: int, total: int) -> None:
            progress.update(task, description=candidate, completed=done, total=total)

        for unit in prober.scan(addresses, advance):
            console.print(f"Found a unit at {describe_unit(unit)}.")
            units.append(unit)
    return units


def _addresses(texts: list[str]) -> list[int]:
    addresses: list[int] = []
    for text in texts:
        span = re.fullmatch(r"([0-9]{1,3})(?:-([0-9]{1,3}))?", text)
        numbers = range(int(span[1]), int(span[2] or span[1]) + 1) if span else ()
        if not numbers:
            raise ToolError(f"{text!a} is not an address or a range, such as 5 or 1-32.")
        addresses += numbers
    return addresses


def _print(report: Report) -> None:
    width = max(map(len, report.values), default=0)
    for name, text in report.values.items():
        typer.echo(f"  {name:{width}}  {text}")
    for name, (error, *wire) in report.failures.items():
        typer.echo(f"  FAILED {name}: {error}")
        for line in wire:
            typer.echo(f"    {line}")
