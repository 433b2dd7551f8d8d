"""Faults from the field that damage, delay or add bytes."""

from contextlib import suppress

import pytest
import tango
from tango import DevState

from device_servers.registry import INSTRUMENTS
from protocols.simulation import Fault, Outage
from tests.support import fails_with, fresh, wait_for_state, wait_until
from tests.support.lab import Lab
from tests.support.subject import side_by_side, start_all

TIMEOUT = 0.2


@pytest.fixture(scope="module", params=["pty", "tcp"])
def running(request, sandbox):
    with Lab(sandbox) as lab:
        yield start_all(lab, tcp=request.param == "tcp", Timeout=TIMEOUT)


@pytest.fixture
def subjects(running):
    for subject in running:
        subject.wait_until_settled()
        subject.stop_polling()
    return running


def assert_true_or_refused(subject, name):
    with suppress(tango.DevFailed):
        assert fresh(subject.device, name).value == subject.truth(name)


def wait_for_truth(subject):
    def is_true():
        with suppress(tango.DevFailed):
            return fresh(subject.device, subject.profile.reading).value == subject.truth()

    wait_until(is_true)


@pytest.mark.parametrize("timeouts", [1.1, 1.5, 2.0])
def test_a_late_reply_never_answers_the_next_request(subjects, timeouts):
    def check(subject):
        subject.host.faults.late_seconds = timeouts * TIMEOUT
        for skip in (0, 1):  # The camera's data is its second reply.
            late = subject.host.faults.injected[Fault.LATE]
            subject.host.faults.plan(Fault.LATE, skip=skip)
            for name in [*subject.profile.truths] * 2:
                assert_true_or_refused(subject, name)
            assert subject.host.faults.injected[Fault.LATE] == late + 1
        wait_for_truth(subject)
        assert subject.device.Timeouts + subject.device.BadFrames > 0

    side_by_side(check, subjects)


def test_echo_without_local_echo_gives_no_value_and_is_named(subjects):
    def check(subject):
        device, profile = subject.device, subject.profile
        subject.host.begin(Outage.ECHO)
        try:
            with pytest.raises(tango.DevFailed):
                fresh(device, profile.reading)
            wait_for_state(device, "UNKNOWN")
            wait_until(lambda: "LocalEcho" in device.status(), explain=device.status)
        finally:
            subject.host.end(Outage.ECHO)
        wait_for_truth(subject)

    side_by_side(check, subjects)


def test_an_echo_is_never_an_acknowledgement(subjects):
    def check(subject):
        actions = len(subject.simulator.actions)
        subject.host.begin(Outage.SILENCE)
        subject.host.begin(Outage.ECHO)
        try:
            with pytest.raises(tango.DevFailed):
                subject.device.write_attribute(
                    subject.profile.setting, subject.profile.setting_values[0]
                )
        finally:
            subject.host.end(Outage.ECHO)
            subject.host.end(Outage.SILENCE)
        wait_for_truth(subject)
        assert len(subject.simulator.actions) == actions

    side_by_side(check, subjects)


def test_local_echo_gives_right_values(lab):
    def check(subject):
        subject.host.begin(Outage.ECHO)
        subject.wait_until_settled()
        name, value = subject.profile.setting, subject.profile.setting_values[1]
        subject.device.write_attribute(name, value)
        assert subject.truth(name) == value
        for name in subject.profile.truths:
            assert fresh(subject.device, name).value == subject.truth(name)

    side_by_side(check, start_all(lab, LocalEcho=True))


def test_each_write_that_the_instrument_did_not_take_reaches_its_writer(subjects):
    def check(subject):
        device, profile = subject.device, subject.profile
        for n, value in enumerate(profile.setting_values * 2):
            if n % 2:
                subject.host.faults.plan(Fault.LOST_REQUEST, skip=n // 2 % 2)
            try:
                device.write_attribute(profile.setting, value)
            except tango.DevFailed as error:
                assert error.args[0].reason == "OUTCOME_UNKNOWN", error  # noqa: PT017
            else:
                assert subject.truth(profile.setting) == value
            assert_true_or_refused(subject, profile.reading)
            wait_for_truth(subject)

    side_by_side(check, subjects)


def test_eight_clients_and_polling_never_overlap(subjects):
    def client(arguments):
        subject, n = arguments
        device, profile = tango.DeviceProxy(subject.name), subject.profile
        device.set_source(tango.DevSource.DEV)
        for _ in range(4):
            assert device.read_attribute(profile.reading).value == subject.truth()
            device.write_attribute(profile.setting, profile.setting_values[n % 3])

    for subject in subjects:
        subject.device.poll_attribute(subject.profile.reading, 50)
        overlaps, actions = subject.host.overlaps, len(subject.simulator.actions)
        side_by_side(client, [(subject, n) for n in range(8)])
        assert subject.host.overlaps == overlaps
        # The pump answers before it acts.
        wait_until(lambda: len(subject.simulator.actions) == actions + 32)  # noqa: B023
        subject.stop_polling()


@pytest.mark.parametrize("outage", [Outage.GARBAGE, Outage.WRONG_BAUD])
def test_noise_gives_no_value_and_heals(subjects, outage):
    def check(subject):
        subject.host.begin(outage)
        try:
            wait_for_state(subject.device, "UNKNOWN")
            with fails_with("NOT_CONNECTED", "baud rate"):
                fresh(subject.device, subject.profile.reading)
        finally:
            subject.host.end(outage)
        wait_for_truth(subject)

    side_by_side(check, subjects)


def test_all_classes_share_the_server(subjects):
    assert [subject.device.info().dev_class for subject in subjects] == list(INSTRUMENTS)
    assert {subject.device.state() for subject in subjects} == {DevState.ON}
