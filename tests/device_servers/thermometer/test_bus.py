"""Pyrometers on one RS-485 bus, behind one pty."""

from types import SimpleNamespace

import pytest
from tango import AttrQuality, DevState

from tests.profiles.thermometer import steady
from tests.support import Events, fails_with, fresh, wait_for_state, wait_until


@pytest.fixture(scope="module")
def whole_bus(module_lab):
    units = [steady(address, 115200) for address in range(1, 33)]
    host = module_lab.host(*units)
    for unit in units:
        module_lab.add("ThermoMeterCT", Port=host.url, Address=unit.address, BaudRate=115200)
    return SimpleNamespace(units=units, host=host, meters=module_lab.start())


@pytest.fixture
def bus(whole_bus):
    for meter in whole_bus.meters:
        wait_for_state(meter, "ON", 30)
    yield whole_bus
    whole_bus.meters[0].StopLineMode()
    assert not any(unit.violations for unit in whole_bus.units)


def warm_up(bus):
    """Give each unit a new temperature of its own, and return them."""
    with bus.host.operating():
        for unit in bus.units:
            unit.mean_temperature += 1
        return [unit.object_temperature for unit in bus.units]


def wait_until_shown(meters, truths):
    def shown():
        return [meter.ObjectTemperature for meter in meters]

    wait_until(lambda: shown() == truths, explain=shown)


def test_each_device_talks_to_its_own_unit(bus):
    truths = warm_up(bus)
    assert [fresh(meter, "ObjectTemperature").value for meter in bus.meters] == truths
    bus.meters[6].Alarm1Threshold = 70
    assert [unit.address for unit in bus.units if unit.stored["alarm 1"] == 1700] == [7]
    with fails_with("NOT_ALLOWED", "share this port"):
        bus.meters[0].StartBurst()
    with fails_with("NOT_ALLOWED", "share this port"):
        bus.meters[0].LineBaudRate = 9600
    with fails_with("NOT_ALLOWED", bus.meters[1].name()):
        bus.meters[0].LineAddress = 2


def test_line_mode_once_feeds_every_device(bus):
    last = bus.meters[-1]
    last.poll_attribute("ObjectTemperature", 60_000)
    with Events(last, "ObjectTemperature") as events:
        truths, frames = warm_up(bus), bus.units[0].requests["2E"]
        assert list(bus.meters[4].ReadLineMode(32)) == truths
        assert bus.units[0].requests["2E"] == frames + 1
        events.wait_for("ObjectTemperature", truths[-1])
    assert last.ObjectTemperature == truths[-1]
    with fails_with("REJECTED", "each address from 1 to 33"):
        last.ReadLineMode(33)


def test_line_mode_goes_on_around_writes_and_a_missing_unit(bus):
    first, missing = bus.meters[0], bus.units[9]
    first.StartLineMode()
    assert first.state() == DevState.RUNNING
    wait_for_state(bus.meters[20], "RUNNING")
    with fails_with("BUSY", first.name()):
        bus.meters[1].StartLineMode()
    wait_until_shown(bus.meters, warm_up(bus))
    bus.meters[3].Emissivity = 0.9
    assert bus.meters[3].Emissivity == 0.9
    wait_until(lambda: bus.meters[3].ObjectTemperature == bus.units[3].object_temperature)

    beyond, others = bus.meters[10], bus.meters[:9] + bus.meters[10:]
    with Events(beyond, "ObjectTemperature") as events:
        missing.powered = False
        wait_for_state(bus.meters[9], "UNKNOWN")
        wait_until(lambda: "covers 9 pyrometers and asks 22" in first.status())
    assert set(events.values("ObjectTemperature")) == {bus.units[10].object_temperature}
    truths = warm_up(bus)
    wait_until_shown(others, truths[:9] + truths[10:])
    missing.powered = True
    wait_for_state(bus.meters[9], "RUNNING", 30)
    wait_until(lambda: "one by one" not in first.status())

    bus.meters[5].StopLineMode()
    wait_for_state(first, "ON")


def test_timed_line_mode_feeds_its_addresses_and_refuses_all_else(bus):
    bus.meters[2].StartTimedLineMode([30, 100])
    wait_for_state(bus.meters[0], "RUNNING")
    wait_until_shown(bus.meters[:30], warm_up(bus)[:30])
    assert fresh(bus.meters[31], "ObjectTemperature").quality == AttrQuality.ATTR_INVALID
    assert fresh(bus.meters[0], "HeadTemperature").quality == AttrQuality.ATTR_INVALID
    with fails_with("BUSY", "Run StopLineMode"):
        bus.meters[0].Emissivity = 0.5
    bus.meters[0].StopLineMode()
    assert not bus.units[2].is_streaming
    assert fresh(bus.meters[31], "ObjectTemperature").value == bus.units[31].object_temperature


def test_devices_at_odds_on_one_port_are_faults_that_name_both(lab):
    host = lab.host(*map(steady, (1, 2, 3)))
    properties = [{"Address": 1}, {"Address": 2}, {"Address": 2}, {"Address": 3, "BaudRate": 19200}]
    for each in properties:
        lab.add("ThermoMeterCT", Port=host.url, **each)
    lab.add("ThermoMeterCT", Port=host.url, Address=80)
    good, twin, other_twin, faster, beyond = lab.start()
    wait_for_state(good, "ON")
    for meter, texts in (
        (twin, (twin.name(), other_twin.name(), "address 2")),
        (other_twin, (twin.name(), other_twin.name(), "address 2")),
        (faster, (faster.name(), good.name(), "19200", "9600")),
        (beyond, ("Address", "from 1 to 79")),
    ):
        wait_for_state(meter, "FAULT")
        assert all(text in meter.status() for text in texts), meter.status()
