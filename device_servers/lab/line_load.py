"""How much of each port's time a lab's polling needs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from device_servers.lab.model import Device
from protocols.parameter import Kind, Parameter
from protocols.register import Computed

ADVISED_LOAD = 0.6


def load_warnings(periods: list[tuple[Device, dict[str, int]]]) -> list[str]:
    """`periods` gives each device's polling as it will be, by attribute in lower case."""
    loads: dict[tuple[str, str], float] = defaultdict(float)
    for device, polling in periods:
        driver = device.unconnected_driver()
        for parameter, period in _reads(device, polling):
            loads[device.server, driver.port] += driver.read_seconds(parameter) * 1000 / period
    return [
        f"Polling needs about {load:.0%} of the time of {port} ({server}); above "
        f"{ADVISED_LOAD:.0%} periods may not hold. Poll less often, or raise the baud rate."
        for (server, port), load in loads.items()
        if load > ADVISED_LOAD
    ]


def _reads(device: Device, polling: Mapping[str, int]) -> Iterable[tuple[Parameter[Any], int]]:
    """Attributes of one register that are polled at one period share a read."""
    periods = {
        each.parameter: period
        for each in device.catalog.from_instrument
        if (period := polling.get(each.name.lower())) and each.parameter.kind is not Kind.IDENTITY
    }
    reads = {
        (parameter.register.whole, period): (parameter, period)
        for parameter, period in periods.items()
        if not isinstance(parameter.register, Computed)
        or all(periods.get(source) != period for source in parameter.follows)
    }
    return reads.values()
