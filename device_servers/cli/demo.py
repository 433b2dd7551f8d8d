"""`serial-tango demo`."""

import signal
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from device_servers.cli.ioc import demo_ioc
from device_servers.cli.panel import require_gui
from device_servers.ending import FAILED, stop_request
from device_servers.errors import ToolError
from device_servers.tools.process import Process

if TYPE_CHECKING:
    from device_servers.tools.demo import Demo, Row

_COLOURS = {"ON": "green", "MOVING": "blue", "RUNNING": "cyan", "ALARM": "yellow", "FAULT": "red"}
_WELCOME = """TANGO_HOST={host}

All five instruments are simulated. Paste this into {python}:

import os; os.environ["TANGO_HOST"] = "{host}"
import tango
pyrometer = tango.DeviceProxy("demo/pyrometer/1")
print(pyrometer.ObjectTemperature)
pyrometer.Emissivity = 0.8
tango.DeviceProxy("demo/zoom/1").ZoomPosition = 720

Ctrl-C ends the demo.
"""


def demo(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The database's port; 0 picks a free one.")
    ] = 11000,
    gui: Annotated[bool, typer.Option("--gui", help="Open the panels too.")] = False,
    epics: Annotated[
        bool, typer.Option("--epics", help="Serve them as an EPICS IOC instead.")
    ] = False,
) -> None:
    """Run five simulated instruments as Tango devices, with a database of their own."""
    if epics:
        if gui:
            raise ToolError("The panels are for Tango, so --gui does not go with --epics.")
        demo_ioc()
        return
    if gui:
        require_gui()
    from device_servers.tools.demo import running_demo

    stop = stop_request()
    with running_demo(port) as running:
        typer.echo(_WELCOME.format(host=running.sandbox.tango_host, python=sys.executable))
        services = list(running.sandbox.processes)
        if gui:
            command = [sys.executable, "-m", "device_servers.cli.main", "panel"]
            running.sandbox.launch("The panels' process", command, logged=False)
        processes = list(running.sandbox.processes)
        for process in processes:
            threading.Thread(target=_stop_after, args=(process, stop), daemon=True).start()
        console = Console()
        if console.is_terminal:
            with Live(console=console, auto_refresh=False) as live:
                _follow(running, stop, 0.5, lambda rows: live.update(_table(rows), refresh=True))
        else:
            _follow(running, stop, 5.0, _print_plain)
        # Before the clean-up, which takes seconds when the database is gone.
        if failed := [each for each in processes if _has_failed(each, each in services)]:
            typer.echo("\n".join(each.report() for each in failed), err=True)
            raise typer.Exit(FAILED)
    if crashed := [each.report() for each in services if each.has_crashed()]:
        raise ToolError(*crashed)


def _has_failed(process: Process, is_service: bool) -> bool:
    """The user may close the panels, but the database and the server have to stay."""
    status = process.returncode
    return status is not None and (is_service or status not in (0, -signal.SIGTERM))


def _stop_after(process: Process, stop: threading.Event) -> None:
    process.wait()
    stop.set()


def _follow(
    running: "Demo", stop: threading.Event, seconds: float, show: Callable[[list["Row"]], None]
) -> None:
    show(running.rows())
    while not stop.wait(seconds):
        show(running.rows())


def _table(rows: list["Row"]) -> Table:
    table = Table("Device", "State", "Attribute", "Value")
    for row in rows:
        state = Text(f"{row.state:7}", _COLOURS.get(row.state, ""))
        table.add_row(row.device, state, row.attribute, Text(f"{row.reading:14}"))
    return table


def _print_plain(rows: list["Row"]) -> None:
    for row in rows:
        typer.echo(f"{row.device:18} {row.state:8} {row.attribute} = {row.reading}")
