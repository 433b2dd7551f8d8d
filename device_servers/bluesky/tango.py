"""Bluesky devices for an instrument that a Tango server serves."""

from device_servers.bluesky._devices import Axis, Readable
from device_servers.client.tango_device import TangoClient

__all__ = ["TangoAxis", "TangoReadable"]


class TangoAxis(Axis):
    """One position of a device, such as `TangoAxis("lab/rf/capacitor", "Capacitance")`."""

    def __init__(self, device: str, position: str, name: str = "") -> None:
        super().__init__(TangoClient, device, position, name)


class TangoReadable(Readable):
    """A device's readings as data, and its settings as configuration."""

    def __init__(self, device: str, name: str = "") -> None:
        super().__init__(TangoClient, device, name)
