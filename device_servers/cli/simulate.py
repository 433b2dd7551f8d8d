"""`serial-tango simulate`."""

import functools
import inspect
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from device_servers.cli.common import assignments, entry_named
from device_servers.ending import stop_request
from device_servers.errors import ToolError, known_name
from device_servers.registry import INSTRUMENTS, Entry
from device_servers.tools.recording import Recording, read_recording
from protocols.simulation import REAL_LINKS, Fault, Host, LinkTiming, Outage, Simulator


def simulate(
    class_name: Annotated[
        str | None,
        typer.Argument(metavar="[CLASS]", help=f"{', '.join(INSTRUMENTS)}. --replay needs none."),
    ] = None,
    tcp: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Serve this loopback port, not a pty; 0 picks one."),
    ] = None,
    baud_rate: Annotated[int | None, typer.Option(help="Default: the factory rate.")] = None,
    address: Annotated[
        list[int] | None, typer.Option(help="A unit's address; repeat it for a bus.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A variant, such as model, firmware or dialect."),
    ] = None,
    fault: Annotated[
        list[Fault] | None, typer.Option(help="Damage messages in this way; may be repeated.")
    ] = None,
    fault_rate: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="Share of exchanges hit (0.05); alone, by every fault."),
    ] = None,
    outage: Annotated[Outage | None, typer.Option(help="Have this outage regularly.")] = None,
    outage_after: Annotated[float, typer.Option(min=0, help="Good seconds before each.")] = 30,
    outage_for: Annotated[float, typer.Option(min=0, help="Seconds that each lasts.")] = 10,
    seed: Annotated[int, typer.Option(help="The same seed gives the same faults.")] = 0,
    link: Annotated[
        str | None,
        typer.Option(metavar="KIND", help=f"Behave as this link does: {', '.join(REAL_LINKS)}."),
    ] = None,
    replay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Answer from a recording that probe --record has made."),
    ] = None,
) -> None:
    """Run a simulated instrument, and print the value to put in its device's Port property."""
    if replay:
        if baud_rate is not None or address or option:
            raise ToolError("A recording fixes the baud rate, the address and the options.")
        recording = read_recording(replay)
        entry, simulators = recording.entry, [_replayed(recording, class_name)]
        properties = ", ".join(f"{name}={text}" for name, text in recording.properties.items())
        remark = f" It was recorded with {properties}." if properties else ""
    elif class_name:
        entry, remark = entry_named(class_name), ""
        simulators = _simulators(entry, baud_rate, address or [], option)
    else:
        raise ToolError(f"Give --replay FILE, or a class: {', '.join(INSTRUMENTS)}.")
    manners = REAL_LINKS[known_name(link, REAL_LINKS, "link")] if link else LinkTiming()
    if tcp is None and (manners.wake_up_seconds or not _has_ptys()):
        tcp = 0
    stop = stop_request()
    try:
        host = Host(*simulators, tcp_port=tcp, seed=seed, manners=manners)
    except OSError as error:
        raise ToolError(f"Cannot serve the simulator: {error.strerror}.") from None
    with host:
        host.faults.kinds = fault or list(Fault)
        host.faults.rate = (0.05 if fault else 0.0) if fault_rate is None else fault_rate
        host.faults.late_seconds = 1.5 * entry.driver_class.timeout.default
        typer.echo(host.url)
        rate = simulators[0].baud_rate
        typer.echo(
            f"That is the Port of a {entry.name} at {rate} baud.{remark} Ctrl-C ends it.", err=True
        )
        while not stop.wait(outage_after if outage else None) and outage:
            typer.echo(f"{outage.value} for {outage_for:g} s", err=True)
            host.begin(outage, outage_for)
            stop.wait(outage_for)


def _has_ptys() -> bool:
    """Windows has none, and neither has a container without /dev/pts."""
    try:
        for descriptor in os.openpty():
            os.close(descriptor)
    except (AttributeError, OSError):
        return False
    return True


def _replayed(recording: Recording, class_name: str | None) -> Simulator:
    if class_name and (asked := entry_named(class_name)).name != recording.entry.name:
        raise ToolError(f"The recording is of a {recording.entry.name}, not a {asked.name}.")

    @functools.lru_cache(maxsize=1024)  # A server repeats its polls, and one message is enough.
    def tell(request: bytes) -> None:
        typer.echo(f"Not in the recording, so not answered: {request.hex(' ').upper()}", err=True)

    return recording.new_simulator(tell)


def _simulators(
    entry: Entry, baud_rate: int | None, addresses: list[int], options: list[str] | None
) -> list[Simulator]:
    properties = entry.catalog.properties
    variants = inspect.signature(type(entry.new_simulator())).parameters.keys()
    arguments: dict[str, Any] = {}
    arguments |= assignments(options, variants - {"baud_rate", "address"}, "option")
    if baud_rate is not None:
        arguments["baud_rate"] = properties["BaudRate"].parse(baud_rate, "--baud-rate")
    if addresses and "Address" not in properties:
        raise ToolError(f"A {entry.name} has no address.")
    units = [{"address": properties["Address"].parse(n, "--address")} for n in sorted({*addresses})]
    try:
        return [entry.new_simulator(**arguments, **unit) for unit in units or [{}]]
    except (ValueError, KeyError, TypeError) as error:
        raise ToolError(f"The simulator does not take these options: {error}") from None
