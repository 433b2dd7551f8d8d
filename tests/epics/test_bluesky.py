"""Bluesky over EPICS."""

import pytest
from bluesky import plans

from device_servers.bluesky.epics import EpicsAxis, EpicsReadable
from device_servers.client.ioc import IocClient
from protocols import errors
from tests.epics.harness import both_protocols
from tests.support import wait_until

pytest.register_assert_rewrite("tests.support.scans")

from tests.support import scans  # noqa: E402
from tests.support.scans import *  # noqa: E402, F403


@pytest.fixture(scope="module")
def rigs(module_ioc):
    rigs = {
        role: module_ioc.add(name, scans.simulator_of(role), **scans.profile_of(name).properties)
        for role, name in scans.CLASSES.items()
    }
    rigs["capacitor"].entry["attributes"] = {"Temperature": {"max_warning": 1}}
    rigs["old"].entry["attributes"] = {"StepPosition": {"max_warning": 1}}
    module_ioc.start()
    return rigs


@pytest.fixture(scope="module")
def bench(rigs):
    return scans.Bench(
        EpicsAxis,
        EpicsReadable,
        IocClient,
        {role: rig.prefix for role, rig in rigs.items()},
        {role: rig.host for role, rig in rigs.items()},
        lambda role: rigs[role].pva["State"],
        lambda role, name: rigs[role].pva.write(name),
    )


@both_protocols
def test_refresh_reads_a_value_that_is_not_polled(rigs, protocol):
    records, meter = rigs["pyrometer"].over(protocol), rigs["pyrometer"].simulator
    records.write("ObjectTemperature_Period", 0)
    meter.mean_temperature += 10
    records.put("Refresh", "Nonsense")
    assert records.read("Refresh").severity == "INVALID"
    records.write("Refresh", "ObjectTemperature")
    assert records["ObjectTemperature"] == pytest.approx(meter.object_temperature, abs=0.051)


def test_the_end_of_the_ioc_fails_a_move_and_nothing_is_sent_later(bench, ioc, monkeypatch):
    monkeypatch.setattr("device_servers.client.pending._SILENT_SECONDS", 1)
    rig = ioc.rig("CometCapacitor")
    drive, axis = rig.simulator, bench.connected(EpicsAxis(rig.prefix, "StepPosition", "axis"))
    drive.max_steps_per_second = 1000
    killing = scans.during_the_move(rig.host, ioc.process.kill)
    with killing, scans.failing(errors.OutcomeUnknownError, "IOC"):
        bench.move(axis, 100)
    with scans.failing(errors.NotConnectedError, "The IOC does not answer"):
        bench.move(axis, 900)
    ioc.stop()
    ioc.start()
    rig.pva.wait_for("State", "ON")
    bench.move(axis, 200)
    assert len(drive.actions) == 2


def test_devices_read_where_they_may_not_write_and_name_a_denial(bench, ioc):
    rig = ioc.add("CometCapacitor")
    (rules := ioc.folder / "site.acf").write_text("ASG(DEFAULT) { RULE(1, READ) }")
    ioc.start("--access", rules)
    axis = bench.connected(EpicsAxis(rig.prefix, "StepPosition", "axis"))
    readable = bench.connected(EpicsReadable(rig.prefix, "it"))
    _, (point,) = bench.run(plans.count([axis, readable]))
    assert point["axis"] == point["it-StepPosition"] == rig.simulator.step_position
    with scans.failing(errors.NotAllowedError, "no write access"):
        bench.move(axis, 100)
    assert not rig.simulator.actions


def test_the_manual_runs_without_tango(ioc, tmp_path):
    ioc.launch("demo", "--epics")
    for device in ("ZOOM", "PYROMETER", "PUMP"):
        wait_until(lambda: ioc.client("pva").read(f"DEMO:{device}:1:State").value == "ON")  # noqa: B023
    scans.run_the_manual("epics", tmp_path, without=["tango", "softioc"])
