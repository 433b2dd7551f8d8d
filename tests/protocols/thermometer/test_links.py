"""Bursts and line mode over links with the manners of real ones."""

from contextlib import closing, contextmanager, suppress

import pytest

from protocols.errors import LinkError
from protocols.health import Condition
from protocols.simulation import REAL_LINKS, Host
from protocols.thermometer import ThermoMeter
from tests.profiles.thermometer import steady
from tests.support import wait_until

pytestmark = pytest.mark.parametrize("link", REAL_LINKS)


@contextmanager
def over(link, *units):
    """Gives a function that makes a unit's driver. Only the distant server needs a Timeout."""
    options = {"timeout": 1.0} if link == "distant-server" else {}
    tcp_port = None if link == "usb-adapter" else 0
    with Host(*units, tcp_port=tcp_port, manners=REAL_LINKS[link]) as host:
        yield lambda unit: ThermoMeter(host.url, address=unit.address, **options)


def test_a_burst_loses_no_sample_and_stops(link):
    unit = steady()
    with over(link, unit) as driver_of, driver_of(unit) as meter:
        temperatures = []
        for number, block in enumerate(meter.start_burst()):
            temperatures += block.values["OBJECT"].tolist()
            if number == 3:
                meter.stop_burst()
        assert (set(temperatures), len(temperatures)) == ({350.0}, meter.burst_samples_received)
        assert (meter.burst_samples_lost, unit.is_streaming) == (0, False)
        assert (meter.emissivity, meter.health.condition) == (0.97, Condition.ON)


def test_a_burst_that_was_left_running_is_stopped_and_gives_no_wrong_value(link):
    unit = steady()
    unit.talk(bytes.fromhex("52 01 53"))
    assert unit.is_streaming

    def reads():
        with suppress(LinkError):
            return meter.head_temperature

    with over(link, unit) as driver_of, closing(driver_of(unit)) as meter:
        assert (wait_until(reads, 20), unit.is_streaming) == (31.5, False)


def test_each_line_mode_gives_each_unit_its_own_temperature_and_stops(link):
    units = steady(1), steady(2)
    units[0].mean_temperature, units[1].mean_temperature = 350.0, 420.0
    with over(link, *units) as driver_of, driver_of(units[0]) as one, driver_of(units[1]) as two:
        assert one.read_line_mode(2) == (350.0, 420.0)
        heard = []
        two.on_line_temperature = lambda celsius, at: heard.append(celsius)
        for start in (one.start_line_mode, lambda: one.start_timed_line_mode(2, 42)):
            heard.clear()
            start()
            wait_until(lambda: len(heard) >= 3)
            one.stop_line_mode()
            assert set(heard) == {420.0}
            wait_until(lambda: one.health.condition is Condition.ON)
            assert (units[0].is_streaming, two.emissivity) == (False, 0.97)
        assert one.reconnections == two.reconnections == 0
