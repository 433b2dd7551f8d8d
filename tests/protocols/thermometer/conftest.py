from contextlib import ExitStack

import pytest

from protocols.simulation import Host
from protocols.thermometer import ThermoMeter


@pytest.fixture
def rig():
    """Makes a host, and a connected driver for each of its simulators."""
    with ExitStack() as stack:

        def make(*simulators, **options):
            host = stack.enter_context(Host(*simulators))
            options.setdefault("baud_rate", simulators[0].baud_rate)
            meters = [ThermoMeter(host.url, address=each.address, **options) for each in simulators]
            return host, *map(stack.enter_context, meters)

        yield make
