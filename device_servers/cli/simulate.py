"""`serial-tango simulate`."""

import inspect
from typing import Annotated, Any

import typer

from device_servers.cli.common import ClassName, assignments, entry_named, stop_request
from device_servers.facility.errors import FacilityError
from device_servers.registry import Entry
from protocols.simulation import Fault, Host, Outage, Simulator


def simulate(
    class_name: ClassName,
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
) -> None:
    """Run a simulated instrument, and print the value to put in its device's Port property."""
    entry = entry_named(class_name)
    simulators = _simulators(entry, baud_rate, address or [], option)
    stop = stop_request()
    try:
        host = Host(*simulators, tcp_port=tcp, seed=seed)
    except OSError as error:
        raise FacilityError(f"Cannot serve the simulator: {error.strerror}.") from None
    with host:
        host.faults.kinds = fault or list(Fault)
        host.faults.rate = (0.05 if fault else 0.0) if fault_rate is None else fault_rate
        host.faults.late_seconds = 1.5 * entry.device_class.driver_class.timeout.default
        typer.echo(host.url)
        rate = simulators[0].baud_rate
        typer.echo(f"That is the Port of a {entry.name} at {rate} baud. Ctrl-C ends it.", err=True)
        while not stop.wait(outage_after if outage else None) and outage:
            typer.echo(f"{outage.value} for {outage_for:g} s", err=True)
            host.begin(outage, outage_for)
            stop.wait(outage_for)


def _simulators(
    entry: Entry, baud_rate: int | None, addresses: list[int], options: list[str] | None
) -> list[Simulator]:
    properties = entry.device_class.catalog().properties
    variants = inspect.signature(type(entry.new_simulator())).parameters.keys()
    arguments: dict[str, Any] = {}
    arguments |= assignments(options, variants - {"baud_rate", "address"}, "option")
    if baud_rate is not None:
        arguments["baud_rate"] = properties["BaudRate"].parse(baud_rate, "--baud-rate")
    if addresses and "Address" not in properties:
        raise FacilityError(f"A {entry.name} has no address.")
    units = [{"address": properties["Address"].parse(n, "--address")} for n in sorted({*addresses})]
    try:
        return [entry.new_simulator(**arguments, **unit) for unit in units or [{}]]
    except (ValueError, KeyError, TypeError) as error:
        raise FacilityError(f"The simulator does not take these options: {error}") from None
