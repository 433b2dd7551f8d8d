"""Which of a lab's devices get in each other's way on a port."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from device_servers.lab.model import Device
from protocols.driver import Driver
from protocols.line.conflicts import find_conflict, is_sound_bus
from protocols.line.settings import LinkSettings
from protocols.line.url import is_remote, resolve

_MOST_ON_A_PORT = 256
"""No bus has more addresses."""


class Unit(NamedTuple):
    server: str
    link: LinkSettings

    @classmethod
    def of(cls, device: Device) -> "Unit":
        """Raises ConfigurationError if the device could not start."""
        return cls(device.server.lower(), device.unconnected_driver().link.settings)


def port_of(device: Device) -> str:
    """In one spelling. Raises ConfigurationError if it has no valid one."""
    url: str = Driver.port.parse(device.properties.get("Port"), "Port")
    return _one_spelling(url)


def find_clashes(
    units: Iterable[Unit], hosts: Mapping[str, str | None]
) -> Iterator[tuple[str, str]]:
    """Each device that cannot have its port, and why. `hosts` are by server, where known."""
    host_of = {server.lower(): host.lower() for server, host in hosts.items() if host}
    ports = defaultdict(list)
    for unit in units:
        # One path may be two ports, unless we know that the servers share a host.
        scope = "" if is_remote(unit.link.url) else host_of.get(unit.server, unit.server)
        ports[scope, _one_spelling(unit.link.url)].append(unit)
    for (_, url), sharing in ports.items():
        links = [unit.link for unit in sharing]
        if len(sharing) > _MOST_ON_A_PORT:
            count = f"{len(sharing)} devices have the Port {url}"
            yield links[0].name, f"{count}, and no bus takes more than {_MOST_ON_A_PORT}."
        elif len({unit.server for unit in sharing}) > 1:
            for server, link in sharing:
                other = next(unit.link.name for unit in sharing if unit.server != server)
                yield (
                    link.name,
                    f"{link.name} and {other} use {url} from two servers; a port has one owner.",
                )
        elif not is_sound_bus(links):
            yield from ((each.name, why) for each in links if (why := find_conflict(each, links)))


def _one_spelling(url: str) -> str:
    """A path is left as it is, because it may be on another host."""
    return resolve(url) if is_remote(url) else url
