"""Five simulators behind the real server, in a Tango system of their own."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import tango

from device_servers.errors import ToolError
from device_servers.registry import IN_DEMO, SERVER_FOR_ALL
from device_servers.tango_db.display import reading_text
from device_servers.tools.process import Process
from device_servers.tools.sandbox import LOOPBACK_ENDPOINT, Sandbox
from protocols.line.url import is_remote
from protocols.simulation import Host

SERVER = f"{SERVER_FOR_ALL}/demo"
_CONNECT_SECONDS = 20.0


class Row(NamedTuple):
    device: str
    state: str
    attribute: str
    reading: str


@dataclass
class Demo:
    sandbox: Sandbox
    server: Process
    hosts: dict[str, Host]
    """By device name, as are `devices`."""
    devices: dict[str, tango.DeviceProxy]

    def rows(self) -> list[Row]:
        return [
            _row(
                entry.demo_device,
                self.devices[entry.demo_device],
                entry.catalog.main_attribute,
            )
            for entry in IN_DEMO
        ]


@contextmanager
def running_demo(port: int) -> Iterator[Demo]:
    """Points this process's TANGO_HOST at the demo, so that no other system is ever reached."""
    with ExitStack() as stack:
        hosts = {
            entry.demo_device: stack.enter_context(
                Host(entry.new_simulator(), tcp_port=None if os.name == "posix" else 0)
            )
            for entry in IN_DEMO
        }
        os.environ.update(TANGO_HOST=f"127.0.0.1:{port}", ORBendPoint=LOOPBACK_ENDPOINT)
        sandbox = stack.enter_context(Sandbox(port))
        os.environ["TANGO_HOST"] = sandbox.tango_host
        for entry in IN_DEMO:
            name = entry.demo_device
            sandbox.register(SERVER, name, entry.name, {"Port": _port(hosts[name], name, sandbox)})
        server = sandbox.start_server(SERVER)
        demo = Demo(sandbox, server, hosts, {name: sandbox.proxy(name) for name in hosts})
        deadline = time.monotonic() + _CONNECT_SECONDS
        while waiting := [row.device for row in demo.rows() if row.state == "UNKNOWN"]:
            if ended := [each.report() for each in sandbox.processes if each.poll() is not None]:
                raise ToolError(*ended)
            if time.monotonic() > deadline:
                raise ToolError(
                    f"The demo's {', '.join(waiting)} did not connect.", server.report()
                )
            time.sleep(0.05)
        yield demo


def _port(host: Host, device: str, sandbox: Sandbox) -> str:
    """A pty's path lies in TMPDIR, which may have characters that a property cannot hold."""
    if is_remote(host.url):
        return host.url
    link = sandbox.folder / device.replace("/", "-")
    link.symlink_to(host.url)
    return str(link)


def _row(name: str, device: tango.DeviceProxy, attribute: str) -> Row:
    state = "UNKNOWN"
    try:
        state = str(device.state())
        described = json.loads(device.Describe())["attributes"][attribute]
        return Row(name, state, attribute, reading_text(device, attribute, described))
    except tango.DevFailed as error:
        return Row(name, state, attribute, error.args[0].reason)
