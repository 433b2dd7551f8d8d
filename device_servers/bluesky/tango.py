"""Bluesky devices for an instrument that a Tango server serves."""

from device_servers.bluesky._axis import Axis
from device_servers.bluesky._readable import Readable
from device_servers.client.tango_device import TangoClient

__all__ = ["TangoAxis", "TangoReadable"]


class TangoAxis(Axis):
    """One position of a device, such as `TangoAxis("lab/rf/capacitor", "Capacitance")`."""

    def __init__(self, device: str, position: str, name: str = "", *, class_name: str = "") -> None:
        super().__init__(TangoClient, device, position, name, class_name)


class TangoReadable(Readable):
    """A device's readings as data, and its settings as configuration.

    Mock mode needs `class_name`, such as "DigitelSPCe".
    """

    def __init__(self, device: str, name: str = "", *, class_name: str = "") -> None:
        super().__init__(TangoClient, device, name, class_name)
