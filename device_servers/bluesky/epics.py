"""Bluesky devices for an instrument that our IOC serves. They use pvAccess."""

from device_servers.bluesky._axis import Axis
from device_servers.bluesky._readable import Readable
from device_servers.client.ioc import IocClient

__all__ = ["EpicsAxis", "EpicsReadable"]


class EpicsAxis(Axis):
    """One position of a device, such as `EpicsAxis("LAB:RF:CAPACITOR:", "Capacitance")`."""

    def __init__(self, prefix: str, position: str, name: str = "", *, class_name: str = "") -> None:
        super().__init__(IocClient, prefix, position, name, class_name)


class EpicsReadable(Readable):
    """A device's readings as data, and its settings as configuration.

    Mock mode needs `class_name`, such as "DigitelSPCe".
    """

    def __init__(self, prefix: str, name: str = "", *, class_name: str = "") -> None:
        super().__init__(IocClient, prefix, name, class_name)
