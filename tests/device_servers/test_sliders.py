"""LatestTargetWins through Tango, on both motors."""

import pytest
from tango import AttrQuality, DevState

from protocols.simulation import Outage
from tests.support import Events, fails_with, wait_for_state, wait_until
from tests.support.motors import AXES, every_motor
from tests.support.subject import Subject

pytestmark = every_motor


@pytest.fixture(scope="module")
def subjects(module_lab):
    """A device for each motor and test, all in one server."""
    found = {
        (axis, use): Subject(module_lab, axis.class_name, **properties)
        for axis in AXES
        for use, properties in [
            ("default", {}),
            *((use, {"LatestTargetWins": True}) for use in ("slider", "jam", "outage", "init")),
        ]
    }
    for subject, device in zip(found.values(), module_lab.start(), strict=True):
        subject.device = device
    for subject in found.values():
        subject.wait_until_settled()
    return found


def leave_a_target_waiting(subject, axis):
    subject.device.write_attribute(axis.attribute, axis.far)
    subject.device.write_attribute(axis.attribute, axis.on_the_way - 100)


def test_by_default_a_second_target_is_refused(subjects, axis):
    with fails_with("BUSY"):
        leave_a_target_waiting(subjects[axis, "default"], axis)


def test_ten_quick_writes_end_at_the_last_and_state_stays_moving(subjects, axis):
    subject = subjects[axis, "slider"]
    device, last = subject.device, axis.slider[-1]
    with Events(device, "State", axis.attribute) as events:
        for target in axis.slider:
            device.write_attribute(axis.attribute, target)
        reading = device.read_attribute(axis.attribute)
        assert (reading.quality, reading.w_value) == (AttrQuality.ATTR_CHANGING, last)
        events.wait_for("State", DevState.MOVING)
        events.wait_for("State", DevState.ON)
        assert axis.true_position(subject.simulator) == last
        assert events.values("State") == [DevState.ON, DevState.MOVING, DevState.ON]
        reading = events.of(axis.attribute)[-1]
    assert (reading.value, reading.quality) == (last, AttrQuality.ATTR_VALID)
    assert not subject.simulator.violations


def test_a_failed_move_drops_the_waiting_target(subjects, axis):
    subject = subjects[axis, "jam"]
    subject.simulator.jams_at = axis.on_the_way
    leave_a_target_waiting(subject, axis)
    wait_for_state(subject.device, "ALARM")
    assert "was dropped" in subject.device.status()
    assert len(subject.simulator.actions) == 1


@pytest.mark.parametrize("cause", ["outage", "init"])
def test_an_outage_or_init_drops_the_waiting_target(subjects, axis, cause):
    subject = subjects[axis, cause]
    device = subject.device
    leave_a_target_waiting(subject, axis)
    if cause == "init":
        device.Init()
    else:
        subject.host.begin(Outage.VANISH)
        wait_for_state(device, "UNKNOWN")
        subject.host.end(Outage.VANISH)
    wait_until(lambda: axis.true_position(subject.simulator) == axis.far)
    wait_for_state(device, "ON")
    reading = device.read_attribute(axis.attribute)
    assert reading.value == reading.w_value == axis.far
    assert len(subject.simulator.actions) == 1
