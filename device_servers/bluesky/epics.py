"""Bluesky devices for an instrument that our IOC serves. They use pvAccess."""

from device_servers.bluesky._devices import Axis, Readable
from device_servers.client.ioc import IocClient

__all__ = ["EpicsAxis", "EpicsReadable"]


class EpicsAxis(Axis):
    """One position of a device, such as `EpicsAxis("LAB:RF:CAPACITOR:", "Capacitance")`."""

    def __init__(self, prefix: str, position: str, name: str = "") -> None:
        super().__init__(IocClient, prefix, position, name)


class EpicsReadable(Readable):
    """A device's readings as data, and its settings as configuration."""

    def __init__(self, prefix: str, name: str = "") -> None:
        super().__init__(IocClient, prefix, name)
