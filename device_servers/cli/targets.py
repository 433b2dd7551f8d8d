"""What the commands for one instrument share: TARGET, its properties, and questions."""

import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from device_servers.cli.common import assignments, entry_named, require_extra
from device_servers.client.base import Client
from device_servers.client.port import PortClient
from device_servers.errors import ToolError
from device_servers.registry import Wanted
from protocols.health import Condition

_IOC = "pva://"

TargetName = Annotated[
    str,
    typer.Argument(
        metavar="TARGET",
        help="A Tango device's name, pva://PREFIX for an IOC, or CLASS@PORT with no server.",
    ),
]
Properties = Annotated[
    list[str] | None,
    typer.Option("--property", metavar="NAME=VALUE", help="For CLASS@PORT, such as Address=5."),
]
Yes = Annotated[bool, typer.Option("--yes", help="Answer any question with yes.")]


def wanted_by(text: str, properties: Sequence[str] | None = None) -> Wanted:
    class_name, at, port = text.partition("@")
    if not at:
        raise ToolError(f"{text!a} is not of the form CLASS@PORT.")
    entry = entry_named(class_name)
    given = assignments(properties, entry.catalog.options, "property")
    if "Port" in given:
        raise ToolError("The port stands after the @, so leave out --property Port.")
    return Wanted(entry, {"Port": port, **given})


@contextmanager
def opened(text: str, properties: Sequence[str] | None, command: str = "") -> Iterator[Client]:
    """Each way is imported only when it is used. `command` is the one that is to be run."""
    if "@" in text and not text.startswith(_IOC):
        wanted = wanted_by(text, properties)
        catalog = wanted.entry.catalog
        only_in_tango = map(str.lower, catalog.commands.keys() - catalog.methods.keys())
        way = _in_own_server if command.strip().lower() in only_in_tango else _on_port
        yield from way(wanted)
    elif properties:
        raise ToolError("--property goes with CLASS@PORT. A served device has its own.")
    elif text.startswith(_IOC):
        require_extra("A target in an IOC needs", "epics", "p4p")
        from device_servers.client.ioc import IocClient

        yield IocClient(text.removeprefix(_IOC))
    else:
        from device_servers.client.tango_device import TangoClient

        yield TangoClient(text)


def _on_port(wanted: Wanted) -> Iterator[Client]:
    client = PortClient(wanted.entry.catalog, wanted.properties)
    try:
        client.connect()
        yield client
    finally:
        if (health := client.health()).condition is Condition.RUNNING:
            tell(f"{health.text} That ends now, because no server keeps it going.")
        client.close()
        tell_of_unstored(client.name, client.changed_properties())


def _in_own_server(wanted: Wanted) -> Iterator[Client]:
    """A Tango class's own command may use any part of its device."""
    from device_servers.tools.local_system import local_system

    with local_system([wanted], port=0) as system:
        ((name, client),) = system.clients.items()
        try:
            system.require_ports()
            yield client
        finally:
            tell_of_unstored(wanted.entry.name, system.changed_properties(name))


def tell(text: str) -> None:
    typer.echo(text, err=True)


def tell_of_unstored(name: str, changed: Mapping[str, str]) -> None:
    for key, text in changed.items():
        option = f"--property {shlex.quote(f'{key}={text}')}"
        advice = f"add {option}" if text else f"leave out --property {key}"
        tell(f"{key} of {name} has changed, and no database keeps it. From now on, {advice}")


def ask(question: str, yes: bool) -> None:
    """Returns only if there is no question, or the answer is yes."""
    if not question or yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise ToolError(question, "There is no terminal to ask on. Add --yes to go ahead.")
    try:
        typer.confirm(question, abort=True, err=True)
    except typer.Abort:
        raise ToolError("Nothing was done.") from None
