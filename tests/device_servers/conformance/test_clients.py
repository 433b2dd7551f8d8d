"""What subscribers, archivers and many clients at once get from every class."""

import itertools
import time
from contextlib import contextmanager

import pytest
import tango
from tango import AttrQuality, DevState, EventType

from protocols.simulation import Fault
from tests.support import Events, fresh, wait_for_state, wait_until
from tests.support.subject import side_by_side, start_all

AT_THE_INSTRUMENT = {
    "FeturaZoom": lambda lens, value: setattr(lens, "zoom_time", value),
    "ThermoMeterCT": lambda meter, value: meter.stored.update({"alarm 1": int(10 * value) + 1000}),
    "CometCapacitor": lambda drive, value: setattr(drive, "acceleration", value),
    "HitachiKPF": lambda camera, value: camera.settings.update({"black level": value}),
    "DigitelSPCe": lambda pump, value: setattr(pump, "foldback_voltage", value),
    "DigitelQPC": lambda pumps, value: setattr(pumps.supplies[1], "pump_size", value),
}
"""Changes each profile's `setting` behind the server's back."""


@pytest.fixture(scope="module")
def subjects(module_lab):
    subjects = start_all(module_lab)
    side_by_side(lambda subject: subject.wait_until_settled(), subjects)
    return {subject.class_name: subject for subject in subjects}


def on_each(subjects, check):
    return side_by_side(check, list(subjects.values()))


@contextmanager
def configured(device, name, change):
    config = device.get_attribute_config(name)
    before = device.get_attribute_config(name)
    change(config)
    device.set_attribute_config(config)
    try:
        yield
    finally:
        device.set_attribute_config(before)


def test_all_attributes_can_be_read_in_one_call(subjects):
    def check(subject):
        device = tango.DeviceProxy(subject.name)
        device.set_source(tango.DevSource.DEV)
        readings = device.read_attributes(list(device.get_attribute_list()))
        failed = {each.name: each.get_err_stack()[0] for each in readings if each.has_failed}
        assert {n: e.desc for n, e in failed.items() if e.reason != "NOT_SUPPORTED"} == {}

    on_each(subjects, check)


def test_an_unpolled_attribute_is_sampled_only_for_a_subscriber(subjects):
    def check(subject):
        device, name = subject.device, subject.profile.reading
        period = device.get_attribute_poll_period(name)
        device.stop_poll_attribute(name)
        fresh(device, name)
        reads, exchanges = subject.reads, device.Exchanges
        wait_until(lambda: device.Exchanges >= exchanges + 3, 20)  # Checks of its health.
        assert subject.reads == reads
        for n, kind in enumerate((EventType.CHANGE_EVENT, EventType.ARCHIVE_EVENT)):
            with Events(device, name, kind=kind) as events:
                subject.vary(2 + 5 * n)
                events.wait_for(name, subject.truth())
        device.poll_attribute(name, period)

    on_each(subjects, check)


def test_a_subscriber_that_starts_between_two_polls_is_not_left_behind(subjects):
    camera = subjects["HitachiKPF"]
    device, settings = camera.device, camera.simulator.settings
    device.poll_attribute("ShutterValue", 1500)
    with Events(device, "ShutterValue") as first:
        wait_until(lambda: len(first.values("ShutterValue")) > 1)
        device.ShutterValue = 100
        settings["shutter value"] = 200
        with Events(device, "ShutterValue") as second:
            settings["shutter value"] = 100
            second.wait_for("ShutterValue", 100)
    device.stop_poll_attribute("ShutterValue")


def test_a_subscriber_sees_the_pumps_relay_open(subjects):
    pump = subjects["DigitelSPCe"]
    pump.vary(0)
    pump.device.ConfigureSetpoint([4e-8, 8e-8])
    with Events(pump.device, "SetpointRelay") as events:
        events.wait_for("SetpointRelay", True)
        pump.vary(9)
        events.wait_for("SetpointRelay", False)


def test_time_runs_forwards_for_readers_and_subscribers(subjects):
    axes = {"FeturaZoom": ("ZoomPosition", 30, 60), "CometCapacitor": ("StepPosition", 900, 930)}

    def check(subject):
        default = subject.profile.setting, *subject.profile.setting_values
        (name, *values), device = axes.get(subject.class_name, default), subject.device
        period = device.get_attribute_poll_period(name)
        device.poll_attribute(name, 100)
        times = []
        with (
            Events(device, name) as changes,
            Events(device, name, kind=EventType.ARCHIVE_EVENT) as archive,
        ):
            for value in itertools.islice(itertools.cycle(values), 6):
                began_at = time.time()
                device.write_attribute(name, value)
                while (reading := device.read_attribute(name)).quality == AttrQuality.ATTR_CHANGING:
                    times.append(reading.time.totime())
                assert reading.value == pytest.approx(value)
                assert began_at < reading.time.totime() <= time.time()
                times.append(reading.time.totime())
                wait_for_state(device, "ON")
                for events in (changes, archive):
                    events.wait_for(name, reading.value)
        assert times == sorted(times)
        for events in (changes, archive):
            sent = [event.time.totime() for event in events.of(name)[1:]]
            assert sent == sorted(sent)
        device.poll_attribute(name, period or 60_000)

    on_each(subjects, check)


def test_values_written_in_one_call_do_not_overwrite_each_other(subjects):
    camera = subjects["HitachiKPF"].device
    with Events(camera, "GainRaw"):
        camera.write_attributes([("Gain", 4.0), ("GainRaw", 77)])
    assert subjects["HitachiKPF"].simulator.settings["gain"] == 77


def test_the_set_value_is_the_nearest_limit_and_state_agrees_with_quality(subjects):
    def check(subject):
        device, name = subject.device, subject.profile.setting
        low, middle, high = subject.profile.setting_values

        def set_delta(config):
            config.alarms.delta_val, config.alarms.delta_t = "1", "1"

        def narrow(config):
            config.max_value = str(middle)

        def verdict():
            reading = fresh(device, name)
            return reading.value, reading.w_value, reading.quality, device.state()

        with configured(device, name, set_delta):
            device.write_attribute(name, high)
            with subject.host.operating():
                AT_THE_INSTRUMENT[subject.class_name](subject.simulator, low)
            both = AttrQuality.ATTR_ALARM, DevState.ALARM
            neither = AttrQuality.ATTR_VALID, DevState.ON
            # cppTango 10.3 raises this alarm on any float that is not above its set value.
            allowed = [both, neither] if isinstance(low, float) else [neither]
            assert verdict() in [(low, low, *each) for each in allowed]
            device.write_attribute(name, high)
            with configured(device, name, narrow):
                assert verdict() == (high, middle, *both)
                assert name in device.status()

    on_each(subjects, check)


def test_noise_is_not_archived_but_a_steady_main_reading_is(subjects):
    for subject in subjects.values():
        config = subject.device.get_attribute_config(subject.catalog.main_attribute)
        assert config.events.arch_event.archive_period == "600000"
    meter, name = subjects["ThermoMeterCT"], "ObjectTemperature"
    meter.device.poll_attribute(name, 20)

    def hold(celsius):
        meter.simulator.mean_temperature = celsius
        wait_until(lambda: meter.device.read_attribute(name).value == celsius)

    hold(400.0)
    with Events(meter.device, name, kind=EventType.ARCHIVE_EVENT) as events:
        for celsius in (400.1, 399.9, 400.2, 399.8, 402.0):
            hold(celsius)
        events.wait_for(name, 402.0)
        assert len(events.values(name)) <= 3  # With one each for subscribing and the first poll.

        def shorten(config):
            config.events.arch_event.archive_period = "100"

        with configured(meter.device, name, shorten):
            wait_until(lambda: events.values(name).count(402.0) > 3)
    times = [event.time.totime() for event in events.of(name)[2:]]
    assert times == sorted(set(times))
    meter.device.poll_attribute(name, 1000)


def test_no_client_times_out_on_a_line_that_loses_replies(subjects):
    def read(subject):
        device, answered = tango.DeviceProxy(subject.name), 0
        device.set_source(tango.DevSource.DEV)
        names = itertools.cycle(subject.profile.truths)
        while subject.host.faults.injected.total() < 4:
            device.state()
            reading = device.read_attributes([name := next(names)])[0]  # A timeout would raise.
            if not reading.has_failed:
                answered += 1
                assert reading.value == subject.truth(name)
            time.sleep(0.02)
        return answered

    for subject in subjects.values():
        subject.host.faults.kinds, subject.host.faults.rate = [Fault.LOST_REPLY], 0.1
    assert all(side_by_side(read, [each for each in subjects.values() for _ in range(8)]))
