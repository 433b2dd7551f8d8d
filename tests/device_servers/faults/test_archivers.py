"""Tango crashes if an attribute's first event has no value, and it compares a later one with that.

Only the first event matters, so each test needs attributes that no other has watched.
"""

import time
from contextlib import ExitStack, contextmanager

import pytest
from tango import AttrQuality, EventType

from tests.support import wait_until
from tests.support.subject import Subject, side_by_side, start_all
from tests.support.subscribers import (
    Subscriber,
    plug_in,
    unplug,
    wait_until_at_rest,
    wait_until_current,
)

MAIN_READINGS = {
    "FeturaZoom": "ZoomPosition",
    "ThermoMeterCT": "ObjectTemperature",
    "CometCapacitor": "Capacitance",
    "HitachiKPF": "Gain",
    "DigitelSPCe": "Pressure",
    "DigitelQPC": "Pressure",
}


@pytest.fixture(scope="module")
def subjects(module_lab):
    subjects = start_all(module_lab)
    side_by_side(Subject.wait_until_settled, subjects)
    return subjects


@contextmanager
def archiving(subject, *names):
    with ExitStack() as stack:
        kind = EventType.ARCHIVE_EVENT
        yield [stack.enter_context(Subscriber(subject, name, kind)) for name in names]


def outage(subject):
    unplug(subject)
    plug_in(subject)


def init(subject):
    subject.device.init()
    wait_until_at_rest(subject)


def wait_for_two_polls(subject, name):
    """The polling thread sends archive events too, and must have had its turn."""
    since = time.time()
    wait_until(lambda: subject.device.attribute_history(name, 2)[0].time.totime() > since)


def unpolled(subject):
    names = set(subject.profile.truths) - {"Voltage"}  # Another test watches that one.
    return sorted(name for name in names if not subject.device.is_attribute_polled(name))


def test_a_subscriber_that_comes_while_the_high_voltage_is_off(lab):
    pump = Subject.started(lab, "DigitelSPCe")
    pump.device.Off()
    with archiving(pump, "Pressure") as (archiver,):
        assert archiver.of("Pressure")[0].quality == AttrQuality.ATTR_INVALID
        wait_for_two_polls(pump, "Pressure")
        pump.device.On()
        archiver.wait_for("Pressure", pump.truth())


def test_a_subscriber_that_comes_while_the_instrument_is_off(subjects):
    def check(subject):
        name = MAIN_READINGS[subject.class_name]
        unplug(subject)
        with archiving(subject, name) as (archiver,):
            wait_until(lambda: archiver.log)
            assert isinstance(archiver.of(name)[0], str), "the first event must be an error"
            wait_for_two_polls(subject, name)
            plug_in(subject)
            archiver.wait_for(name, subject.device.read_attribute(name).value)

    side_by_side(check, subjects)


def test_polling_that_stops_while_the_instrument_is_off(subjects):
    (pump,) = [each for each in subjects if each.class_name == "DigitelSPCe"]
    pump.device.poll_attribute("Voltage", 100)
    unplug(pump)
    with archiving(pump, "Voltage") as (archiver,):
        wait_for_two_polls(pump, "Voltage")
        pump.device.stop_poll_attribute("Voltage")
        plug_in(pump)
        archiver.wait_for("Voltage", pump.truth("Voltage"))


@pytest.mark.parametrize(("disturb", "index"), [(outage, 0), (init, -1)], ids=["outage", "init"])
def test_an_unpolled_attribute(subjects, disturb, index):
    def check(subject):
        name = unpolled(subject)[index]
        with archiving(subject, name) as (archiver,):
            disturb(subject)
            archiver.wait_for(name, subject.truth(name))

    side_by_side(check, subjects)


def test_every_attribute_through_an_outage_and_init(subjects):
    def check(subject):
        names = set(subject.device.get_attribute_list()) - {"PendingReads"}  # It needs polling.
        with archiving(subject, *sorted(names)) as archivers:
            unplug(subject)
            subject.vary(3)
            plug_in(subject)
            wait_until_current(archivers)
            init(subject)
            assert wait_until_current(archivers) > 15

    side_by_side(check, subjects)
