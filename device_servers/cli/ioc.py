"""`serial-tango ioc`, and `serial-tango demo --epics`."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from device_servers.cli.common import require_extra
from device_servers.epics.ioc import ending_the_process, record_names, serve
from device_servers.epics.plan import DatabaseFile, Site
from device_servers.errors import ToolError
from device_servers.lab.ioc import LOOPBACK_ONLY, plan_ioc
from device_servers.lab.model import Device, Lab
from device_servers.lab.reader import read_lab
from device_servers.registry import IN_DEMO
from protocols.simulation import Host

_WELCOME = """
All five instruments are simulated, and served on loopback. Paste this into another shell:

export EPICS_CA_AUTO_ADDR_LIST=NO EPICS_CA_ADDR_LIST=127.0.0.1
export EPICS_PVA_AUTO_ADDR_LIST=NO EPICS_PVA_ADDR_LIST=127.0.0.1
caget DEMO:PYROMETER:1:ObjectTemperature DEMO:PUMP:1:Pressure
caput -c -w 30 DEMO:ZOOM:1:ZoomPosition 720
caget DEMO:ZOOM:1:ZoomPosition_RBV
caget -S DEMO:ZOOM:1:Status
pvget DEMO:CAPACITOR:1:PVI

These programs come with EPICS Base. Without it, `pip install caproto` gives caproto-get and
caproto-put, which take the same arguments. Ctrl-C ends the demo."""


def ioc(
    file: Annotated[Path, typer.Argument(help="The lab's TOML file, up to 1 MiB.")],
    server: Annotated[
        str | None, typer.Option(metavar="NAME", help="Serve only this server's devices.")
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Where to keep what must survive a restart. Default: lab.state beside lab.toml.",
        ),
    ] = None,
    access: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The site's access rules. Default: anyone may write."),
    ] = None,
    db: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE[,MACRO=VALUE...]", help="Load the site's records after ours. Repeatable."
        ),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--name", metavar="NAME", help="Serve the IOC's health, as NAME:HEARTBEAT and so on."
        ),
    ] = None,
    list_all: Annotated[
        bool, typer.Option("--list", help="Print the records' names, and do not start.")
    ] = False,
    archive: Annotated[
        bool, typer.Option("--archive", help="With --list, print only those worth archiving.")
    ] = False,
) -> None:
    """Serve a lab's devices as an EPICS IOC, in place of a Tango server."""
    _require_epics()
    site = Site(access, [DatabaseFile.of(each) for each in db or ()], name)
    plans = plan_ioc(read_lab(file), server)
    if list_all:
        typer.echo("\n".join(record_names(plans, site, to_archive=archive)))
    elif archive:
        raise ToolError("--archive goes only with --list.")
    else:
        with ending_the_process():
            serve(plans, state or file.with_suffix(".state"), site)


def demo_ioc() -> None:
    _require_epics()
    os.environ.update(LOOPBACK_ONLY)
    with ending_the_process(), ExitStack() as stack:
        lab = Lab()
        for entry in IN_DEMO:
            port = None if os.name == "posix" else 0
            host = stack.enter_context(Host(entry.new_simulator(), tcp_port=port))
            lab.devices.append(Device(entry.demo_device, entry.name, "", "", {"Port": [host.url]}))
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="serial-tango-"))
        serve(plan_ioc(lab), Path(folder), Site(), _WELCOME)


def _require_epics() -> None:
    require_extra("The IOC needs", "epics", "softioc")
