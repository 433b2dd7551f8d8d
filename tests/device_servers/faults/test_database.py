"""A database that hangs or is down is in no device's way."""

import os
import signal
from contextlib import contextmanager

import pytest
from tango import DevState

from device_servers.tools.sandbox import Sandbox
from protocols.simulation import Outage
from tests.support import fresh, wait_for_state, wait_until
from tests.support.lab import Lab
from tests.support.subject import Subject, side_by_side, start_all


@contextmanager
def hung(sandbox):
    os.kill(sandbox.processes[0].pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(sandbox.processes[0].pid, signal.SIGCONT)


@contextmanager
def down(sandbox):
    sandbox.stop(sandbox.processes[0])
    try:
        yield
    finally:
        sandbox._start_database(int(sandbox.tango_host.split(":")[1]))
        sandbox.processes.insert(0, sandbox.processes.pop())


@pytest.mark.parametrize("trouble", [hung, down])
def test_a_reset_shows_at_once_survives_init_and_is_stored_later(trouble):
    def init(subject):
        subject.device.Init()
        wait_for_state(subject.device, "ALARM" if subject is capacitor else "ON")
        assert f"Tango database at {sandbox.tango_host}" in subject.device.status()
        assert fresh(subject.device, subject.profile.reading).value == subject.truth()

    with Sandbox() as sandbox, Lab(sandbox) as lab:
        subjects = start_all(lab)
        side_by_side(Subject.wait_until_settled, subjects)
        capacitor = next(each for each in subjects if each.class_name == "CometCapacitor")
        with trouble(sandbox):
            capacitor.host.begin(Outage.POWER_CYCLE, 0.01)
            wait_for_state(capacitor.device, "ALARM")
            wait_until(lambda: "Still to be stored" in capacitor.device.status())
            side_by_side(init, subjects)
        wait_until(lambda: "Still to be stored" not in capacitor.device.status(), 30)
        lab.restart()
        device = sandbox.proxy(capacitor.name)
        wait_until(lambda: device.state() != DevState.UNKNOWN)
        assert (device.state(), device.PositionInDoubt) == (DevState.ALARM, True)
        assert "database" not in device.status()
