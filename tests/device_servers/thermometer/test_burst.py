import numpy as np
import pytest
from tango import AttrQuality, DevState

from protocols.simulation import Outage
from protocols.thermometer.simulator import ThermoMeterSimulator
from tests.support import Events, fails_with, fresh, wait_for_state, wait_until


class Counting(ThermoMeterSimulator):
    """Each frame's object temperature tells its number, and takes every low byte in turn."""

    @property
    def object_temperature(self):
        return self.burst_frames % 5000 / 10


@pytest.fixture(scope="module")
def rig(module_lab):
    return module_lab.rig("ThermoMeterCT", Counting(115200), BaudRate=115200)


@pytest.fixture
def meter(rig):
    wait_for_state(rig.device, "ON")
    yield rig.device
    rig.device.StopBurst()
    rig.device.BurstFields = ["OBJECT"]


def blocks_of(events, name):
    """Without the value that subscribing gave."""
    return events.of(name)[1:]


def test_every_sample_reaches_a_subscriber_once_with_its_time(rig, meter):
    first = rig.simulator.burst_frames
    with Events(meter, "BurstTemperatures", "BurstTimes", "ObjectTemperature") as events:
        meter.StartBurst()
        assert meter.state() == DevState.RUNNING
        wait_until(lambda: meter.BurstSamplesReceived > 6000, 30)
        meter.StopBurst()
        assert meter.state() == DevState.ON
        count = rig.simulator.burst_frames - first
        wait_until(
            lambda: sum(len(e.value) for e in blocks_of(events, "BurstTemperatures")) >= count
        )
    temperatures, times = blocks_of(events, "BurstTemperatures"), blocks_of(events, "BurstTimes")
    expected = np.arange(first, first + count) % 5000 / 10
    assert np.array_equal(np.concatenate([each.value for each in temperatures]), expected)
    assert (meter.BurstSamplesReceived, meter.BurstSamplesLost) == (count, 0)
    assert [(e.time.totime(), len(e.value)) for e in temperatures] == [
        (e.time.totime(), len(e.value)) for e in times
    ]
    assert np.all(np.diff(np.concatenate([each.value for each in times])) > 0)
    assert len(times) < count / 100
    assert len(set(events.values("ObjectTemperature"))) > len(times) / 2
    assert not rig.simulator.violations


def test_fields_are_told_apart_and_the_others_are_not_served(rig, meter):
    meter.BurstFields = ["emissivity", "HEAD"]
    meter.StartBurst()
    wait_until(lambda: meter.BurstHeadTemperatures is not None)
    names = "BurstTimes", "BurstHeadTemperatures", "BurstEmissivities", "BurstTemperatures"
    times, heads, emissivities, objects = meter.read_attributes(names)
    assert list(heads.value) == [31.5] * len(times.value)
    assert list(emissivities.value) == [0.97] * len(times.value)
    assert objects.quality == AttrQuality.ATTR_INVALID

    assert meter.read_attribute("BoxTemperature").quality == AttrQuality.ATTR_INVALID
    assert fresh(meter, "ObjectTemperature").quality == AttrQuality.ATTR_INVALID
    rig.simulator.head_temperature = 33.0
    wait_until(lambda: meter.HeadTemperature == 33.0)
    rig.simulator.head_temperature = 31.5
    assert meter.Emissivity == 0.97
    for refused in (
        lambda: meter.read_attribute("PanelLock"),
        lambda: meter.write_attribute("Emissivity", 0.5),
        lambda: meter.write_attribute("BurstFields", ["BOX"]),
        meter.StartBurst,
    ):
        with fails_with("BUSY", "Run StopBurst"):
            refused()
    meter.StopBurst()
    assert meter.BoxTemperature == 36.2
    assert not rig.simulator.violations


def test_a_stream_that_ends_with_a_power_cycle_is_an_alarm_and_not_started_again(rig, meter):
    meter.StartBurst()
    rig.host.begin(Outage.POWER_CYCLE, 0.1)
    wait_for_state(meter, "ALARM")
    assert "Burst has ended: No whole frame" in meter.status()
    assert fresh(meter, "HeadTemperature").value == 31.5
    assert not rig.simulator.is_streaming
    meter.StopBurst()
    assert meter.state() == DevState.ON


def test_a_stream_that_outlives_the_port_is_stopped_on_reconnecting(rig, meter):
    meter.StartBurst()
    rig.host.begin(Outage.VANISH)
    wait_for_state(meter, "UNKNOWN")
    with fails_with("NOT_CONNECTED"):
        meter.read_attribute("ObjectTemperature")
    rig.host.end(Outage.VANISH)
    wait_for_state(meter, "ALARM")
    assert (rig.simulator.is_streaming, meter.HeadTemperature) == (False, 31.5)


def test_init_and_shutdown_stop_the_stream(lab):
    rig = lab.rig("ThermoMeterCT", tcp=True)
    for end in (rig.device.Init, rig.device.Init, lab.stop):
        wait_for_state(rig.device, "ON")
        rig.device.StartBurst()
        assert rig.simulator.is_streaming
        assert not end()
        assert not rig.simulator.is_streaming
