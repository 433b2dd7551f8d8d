"""Real instruments behind the real server, in a Tango system of their own."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from device_servers.client.tango_device import TangoClient
from device_servers.errors import ToolError
from device_servers.registry import SERVER_FOR_ALL, Wanted
from device_servers.tools.sandbox import LOOPBACK_ENDPOINT, Sandbox
from protocols.health import Condition
from protocols.line.url import is_remote

_SERVER = f"{SERVER_FOR_ALL}/local"
_CONNECT_SECONDS = 10.0


class LocalSystem:
    def __init__(self, sandbox: Sandbox, wanted: Sequence[Wanted]) -> None:
        self.sandbox = sandbox
        self.wanted: dict[str, Wanted] = {}
        """By device name, as are `clients`."""
        for position, each in enumerate(wanted):
            number = 1 + sum(other.entry is each.entry for other in wanted[:position])
            name = f"local/{each.entry.name.lower()}/{number}"
            self.wanted[name] = each
            sandbox.register(_SERVER, name, each.entry.name, each.properties)
        self.server = sandbox.start_server(_SERVER)
        self.clients = {name: TangoClient(name) for name in self.wanted}

    def require_ports(self) -> None:
        """Refuse a port that does not exist. A silent instrument is fine: it may be switched on."""
        deadline = time.monotonic() + _CONNECT_SECONDS
        for name, client in self.clients.items():
            while client.health().text == "Connecting." and time.monotonic() < deadline:
                time.sleep(0.05)
            health, port = client.health(), self.wanted[name].properties["Port"]
            if health.condition is Condition.UNKNOWN and _is_missing(port):
                raise ToolError(health.text)

    def changed_properties(self, device: str) -> dict[str, str]:
        """The properties that the server has changed. They are lost with the database."""
        entry, given = self.wanted[device]
        names = list(entry.catalog.options)
        stored = self.sandbox.database.get_device_property(device, names)
        texts = {name: "\n".join(stored[name]) for name in names}
        return {name: text for name, text in texts.items() if text != given.get(name, "")}


@contextmanager
def local_system(wanted: Sequence[Wanted], port: int) -> Iterator[LocalSystem]:
    """Points this process's TANGO_HOST at it, so that no other system is ever reached."""
    for entry, properties in wanted:
        entry.catalog.new_driver(entry.name, properties).close()
    os.environ.update(TANGO_HOST=f"127.0.0.1:{port}", ORBendPoint=LOOPBACK_ENDPOINT)
    with Sandbox(port) as sandbox:
        os.environ["TANGO_HOST"] = sandbox.tango_host
        yield LocalSystem(sandbox, wanted)


def _is_missing(port: str) -> bool:
    return not is_remote(port) and not Path(port).exists()
