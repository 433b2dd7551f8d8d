"""Bluesky over Tango."""

import signal

import pytest

from device_servers.bluesky.tango import TangoAxis, TangoReadable
from device_servers.client.tango_device import TangoClient
from protocols import errors
from tests.support import wait_for_state, wait_until
from tests.support.commands import background

pytest.register_assert_rewrite("tests.support.scans")

from tests.support import scans  # noqa: E402
from tests.support.scans import *  # noqa: E402, F403


@pytest.fixture(scope="module")
def bench(module_lab):
    hosts = {role: module_lab.host(scans.simulator_of(role)) for role in scans.CLASSES}
    names = {
        role: module_lab.add(name, Port=hosts[role].url, **scans.profile_of(name).properties)
        for role, name in scans.CLASSES.items()
    }
    devices = dict(zip(names, module_lab.start(), strict=True))
    for device in devices.values():
        wait_for_state(device, "ON")
    for role, name in (("capacitor", "Temperature"), ("old", "StepPosition")):
        config = devices[role].get_attribute_config(name)
        config.alarms.max_warning = "1"
        devices[role].set_attribute_config(config)
    wait_for_state(devices["capacitor"], "ALARM")
    return scans.Bench(
        TangoAxis,
        TangoReadable,
        TangoClient,
        names,
        hosts,
        lambda role: devices[role].state().name,
        lambda role, name: devices[role].command_inout(name),
    )


def test_the_end_of_the_server_fails_a_move(bench, lab):
    rig = lab.rig("CometCapacitor")
    drive = rig.simulator
    axis = bench.connected(TangoAxis(rig.device.name(), "StepPosition", "axis"))
    drive.max_steps_per_second = 200
    ending = scans.during_the_move(rig.host, lab.stop)
    with ending, scans.failing(errors.OutcomeUnknownError, "It was sent"):
        bench.move(axis, 100)


def test_a_target_that_another_client_replaces_fails_the_move(bench, lab):
    rig = lab.rig("CometCapacitor", LatestTargetWins=True)
    axis = bench.connected(TangoAxis(rig.device.name(), "StepPosition", "axis"))
    bench.move(axis, 500)
    rig.simulator.max_steps_per_second = 1000
    replacing = scans.during_the_move(rig.host, lambda: setattr(rig.device, "StepPosition", 900))
    with replacing, scans.failing(errors.SupersededError, "a later target, 900"):
        bench.move(axis, 1200)


def test_a_write_whose_reply_is_late_has_an_unknown_outcome(bench, lab):
    rig = lab.rig("CometCapacitor")
    axis = bench.connected(TangoAxis(rig.device.name(), "StepPosition", "axis"))
    send = axis._client.send_value

    def send_to_a_stalled_server(*arguments):
        lab.process.send_signal(signal.SIGSTOP)
        try:
            return send(*arguments)
        finally:
            lab.process.send_signal(signal.SIGCONT)

    axis._client.send_value = send_to_a_stalled_server
    with scans.failing(errors.OutcomeUnknownError, "no answer came"):
        bench.move(axis, 700)
    wait_until(lambda: rig.device.state().name == "ON")
    assert len(rig.simulator.actions) <= 1  # The server may have dropped it with the connection.


def test_the_manual_runs_without_epics(monkeypatch, tmp_path):
    with background("demo", "--port", 0) as demo:
        monkeypatch.setenv("TANGO_HOST", demo.stdout.readline().strip().removeprefix("TANGO_HOST="))
        scans.run_the_manual(
            "tango", tmp_path, without=["p4p", "aioca", "softioc", "epicscorelibs"]
        )
