"""`serial-tango run`."""

import re
import sys
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from device_servers.cli.panel import require_gui
from device_servers.cli.targets import tell_of_unstored, wanted_by
from device_servers.ending import stop_request
from device_servers.errors import ToolError, known_name
from device_servers.registry import Wanted
from device_servers.tools.process import Process
from protocols.health import Health

if TYPE_CHECKING:
    from device_servers.tools.local_system import LocalSystem

_WELCOME = """TANGO_HOST={host}

{devices}

To connect from another terminal of this computer:

export TANGO_HOST={host}
serial-tango get {first}
serial-tango panel

Or from {python}:

import tango
device = tango.DeviceProxy("tango://{host}/{first}")

Ctrl-C ends it.
"""


def run(
    instruments: Annotated[
        list[str], typer.Argument(metavar="CLASS@PORT...", help="Such as FeturaZoom@/dev/ttyUSB0.")
    ],
    properties: Annotated[
        list[str] | None,
        typer.Option(
            "--property",
            metavar="[N:]NAME=VALUE",
            help="For every instrument that has this property, or only for the Nth.",
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The database's port; 0 picks a free one.")
    ] = 11000,
    gui: Annotated[bool, typer.Option("--gui", help="Open the panels too.")] = False,
) -> None:
    """Serve real instruments as Tango devices, with a database of their own."""
    import tango

    from device_servers.tools.local_system import local_system

    wanted = _wanted(instruments, properties or [])
    if gui:
        require_gui()
    stop = stop_request()
    with local_system(wanted, port) as system:
        try:
            system.require_ports()
            _welcome(system)
            panels = None
            if gui:
                command = [sys.executable, "-m", "device_servers.cli.main", "panel"]
                panels = system.sandbox.launch("The panels' process", command, logged=False)
            _follow(system, stop, panels)
        finally:
            with suppress(tango.DevFailed):
                for name in system.clients:
                    tell_of_unstored(name, system.changed_properties(name))


def _wanted(instruments: list[str], properties: list[str]) -> list[Wanted]:
    options = [wanted_by(each).entry.catalog.options for each in instruments]
    given: list[list[str]] = [[] for _ in instruments]
    for text in properties:
        takers = list(range(len(instruments)))
        if numbered := re.fullmatch(r"([0-9]{1,4}):(.*)", text, re.DOTALL):
            if int(numbered[1]) - 1 not in takers:
                raise ToolError(f"There is no instrument {numbered[1]}. The first is 1.")
            takers, text = [int(numbered[1]) - 1], numbered[2]
        name = known_name(
            text.partition("=")[0], (n for i in takers for n in options[i]), "property"
        )
        for index in takers:
            given[index] += [text] * (name in options[index])
    return list(map(wanted_by, instruments, given))


def _welcome(system: "LocalSystem") -> None:
    devices = "\n".join(
        f"{name} is the {entry.name} on {properties['Port']}"
        for name, (entry, properties) in system.wanted.items()
    )
    host, first, python = system.sandbox.tango_host, next(iter(system.wanted)), sys.executable
    typer.echo(_WELCOME.format(host=host, devices=devices, first=first, python=python))


def _follow(system: "LocalSystem", stop: threading.Event, panels: Process | None) -> None:
    """Print each change of State and Status, until told to stop or the panels are closed."""
    shown: dict[str, Health] = {}
    while not stop.is_set() and not (panels and panels.poll() == 0):
        ended = [each for each in system.sandbox.processes if each.poll() is not None]
        if failed := [each.report() for each in ended if each is not panels or each.returncode]:
            raise ToolError(*failed)
        for name, client in system.clients.items():
            if shown.get(name) != (health := client.health()):
                shown[name] = health
                typer.echo(f"{name}  {health.condition.name}  {health.text}")
        stop.wait(0.5)
