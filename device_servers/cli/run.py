"""`serial-tango run`."""

import re
import sys
import threading
from contextlib import suppress
from typing import Annotated

import tango
import typer

from device_servers.cli.panel import require_gui
from device_servers.cli.targets import tell_of_unstored, wanted_by
from device_servers.ending import stop_request
from device_servers.facility.bench import Bench, Wanted, running_bench
from device_servers.facility.errors import FacilityError, known_name
from device_servers.facility.process import Process
from protocols.health import Health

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
    wanted = _wanted(instruments, properties or [])
    if gui:
        require_gui()
    stop = stop_request()
    with running_bench(wanted, port) as bench:
        try:
            bench.require_ports()
            _welcome(bench)
            panels = None
            if gui:
                command = [sys.executable, "-m", "device_servers.cli.main", "panel"]
                panels = bench.sandbox.launch("The panels' process", command, logged=False)
            _follow(bench, stop, panels)
        finally:
            with suppress(tango.DevFailed):
                for name in bench.targets:
                    tell_of_unstored(name, bench.changed_properties(name))


def _wanted(instruments: list[str], properties: list[str]) -> list[Wanted]:
    options = [wanted_by(each).entry.device_class.catalog().options for each in instruments]
    given: list[list[str]] = [[] for _ in instruments]
    for text in properties:
        takers = list(range(len(instruments)))
        if numbered := re.fullmatch(r"([0-9]{1,4}):(.*)", text, re.DOTALL):
            if int(numbered[1]) - 1 not in takers:
                raise FacilityError(f"There is no instrument {numbered[1]}. The first is 1.")
            takers, text = [int(numbered[1]) - 1], numbered[2]
        name = known_name(
            text.partition("=")[0], (n for i in takers for n in options[i]), "property"
        )
        for index in takers:
            given[index] += [text] * (name in options[index])
    return list(map(wanted_by, instruments, given))


def _welcome(bench: Bench) -> None:
    devices = "\n".join(
        f"{name} is the {entry.name} on {properties['Port']}"
        for name, (entry, properties) in bench.wanted.items()
    )
    host, first, python = bench.sandbox.tango_host, next(iter(bench.wanted)), sys.executable
    typer.echo(_WELCOME.format(host=host, devices=devices, first=first, python=python))


def _follow(bench: Bench, stop: threading.Event, panels: Process | None) -> None:
    """Print each change of State and Status, until told to stop or the panels are closed."""
    shown: dict[str, Health] = {}
    while not stop.is_set() and not (panels and panels.poll() == 0):
        ended = [each for each in bench.sandbox.processes if each.poll() is not None]
        if failed := [each.report() for each in ended if each is not panels or each.returncode]:
            raise FacilityError(*failed)
        for name, target in bench.targets.items():
            if shown.get(name) != (health := target.health()):
                shown[name] = health
                typer.echo(f"{name}  {health.condition.name}  {health.text}")
        stop.wait(0.5)
