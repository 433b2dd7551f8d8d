"""Bluesky over Tango."""

import pytest

from device_servers.bluesky.tango import TangoAxis, TangoReadable
from protocols import errors
from tests.support import wait_for_state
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
    config = devices["capacitor"].get_attribute_config("Temperature")
    config.alarms.max_warning = "1"
    devices["capacitor"].set_attribute_config(config)
    wait_for_state(devices["capacitor"], "ALARM")
    return scans.Bench(
        TangoAxis,
        TangoReadable,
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
    with scans.during_the_move(drive, lab.stop), scans.failing(errors.NotConnectedError, "State"):
        bench.move(axis, 100)


def test_the_manual_runs_without_epics(monkeypatch):
    with background("demo", "--port", 0) as demo:
        monkeypatch.setenv("TANGO_HOST", demo.stdout.readline().strip().removeprefix("TANGO_HOST="))
        scans.run_the_manual("tango", without=["p4p", "aioca", "softioc", "epicscorelibs"])
