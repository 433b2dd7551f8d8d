"""Faults from the field in which a link stalls, drops or is contended."""

import time
from pathlib import Path

import psutil
import pytest
import tango
from tango import DevState

from protocols.simulation import Outage
from tests.profiles import profile_of
from tests.support import Events, fails_with, fresh, wait_for_state, wait_until
from tests.support.commands import cli
from tests.support.lab import Lab
from tests.support.subject import Subject, side_by_side, start_all


def test_a_write_into_stalled_tcp_is_not_repeated(lab):
    def check(subject):
        device, profile, host = subject.device, subject.profile, subject.host
        subject.wait_until_settled()
        subject.stop_polling()
        fresh(device, profile.reading)
        connections = host.connections
        host.begin(Outage.STALL)
        with pytest.raises(tango.DevFailed) as caught:
            device.write_attribute(profile.setting, profile.setting_values[0])
        wait_for_state(device, "UNKNOWN")
        wait_until(lambda: host.connections > connections)
        host.end(Outage.STALL)
        wait_for_state(device, "ON")
        assert fresh(device, profile.setting).value == subject.truth(profile.setting)
        # A protocol that asks a question first fails there, and then has sent no command.
        was_sent = caught.value.args[0].reason == "OUTCOME_UNKNOWN"
        assert len(subject.simulator.actions) == was_sent
        return was_sent

    assert any(side_by_side(check, start_all(lab, tcp=True)))


@pytest.mark.parametrize("class_name", ["ThermoMeterCT", "DigitelSPCe"])
def test_one_dead_unit_does_not_stall_a_bus(lab, class_name):
    """Counts the dead unit's turns; `make bench` measures its neighbours' rate."""
    profile = profile_of(class_name)
    live = [profile.simulator(address=n) for n in (1, 2)]
    host = lab.host(*live)
    for address in (1, 2, 3):
        lab.add(class_name, Port=host.url, Address=address, Timeout=0.1, **profile.properties)
    *devices, dead = lab.start()
    for device in devices:
        wait_for_state(device, "ON")
        device.poll_attribute(profile.reading, 50)
    wait_until(lambda: dead.Timeouts >= 4, 20)
    turns, started, reads = dead.Timeouts, time.monotonic(), live[0].requests[profile.request]
    wait_until(lambda: live[0].requests[profile.request] > reads + 60, 20)
    assert (dead.Timeouts - turns - 1) * 0.1 < 0.1 * (time.monotonic() - started)
    assert dead.state() == DevState.UNKNOWN
    for device, simulator in zip(devices, live, strict=True):
        assert fresh(device, profile.reading).value == pytest.approx(
            profile.truths[profile.reading](simulator)
        )
        assert device.Reconnections == 0


def test_a_second_program_is_refused_and_the_first_undisturbed(lab, sandbox, tmp_path):
    subjects = start_all(lab)
    with Lab(sandbox) as second:
        for subject in subjects:
            subject.wait_until_settled()
            other_name = tmp_path / subject.class_name
            other_name.symlink_to(Path(subject.host.url).resolve())
            second.add(subject.class_name, Port=str(other_name), **subject.profile.properties)
            assert "in use by another program" in cli(
                "probe", subject.class_name, other_name, status=2
            )
        for device in second.start():
            wait_until(lambda: "in use by another program" in device.status())  # noqa: B023
            with fails_with("NOT_CONNECTED"):
                fresh(device, profile_of(device.info().dev_class).reading)
    for subject in subjects:
        assert fresh(subject.device, subject.profile.reading).value == subject.truth()
        assert subject.device.Reconnections == 0


def test_two_symlinks_in_one_server_are_one_port(lab, tmp_path):
    first = Subject(lab, "FeturaZoom")
    (tmp_path / "alias").symlink_to(first.host.url)
    second = lab.add("FeturaZoom", Port=str(tmp_path / "alias"))
    devices = lab.start()
    for device in devices:
        wait_for_state(device, "FAULT")
        assert first.name in device.status()
        assert second in device.status()
    lab.database.put_device_property(second, {"Port": "/dev/null/none"})
    devices[1].Init()
    wait_for_state(devices[0], "ON")


@pytest.mark.slow
def test_init_and_restart_under_fast_events(lab):
    subjects = start_all(lab)
    server = psutil.Process(lab.process.pid)
    admin = tango.DeviceProxy(subjects[0].device.adm_name())

    def restart_each(inits, restarts):
        for subject in subjects:
            for _ in range(inits):
                subject.device.Init()
            for _ in range(restarts):
                admin.DevRestart(subject.name)
        for subject in subjects:
            wait_for_state(subject.device, "ON")
        return server.num_threads(), server.num_fds()

    for subject in subjects:
        subject.wait_until_settled()
        subject.device.poll_attribute(subject.profile.reading, 20)
        subject.events = lab.enter_context(Events(subject.device, subject.profile.reading, "State"))
    before = restart_each(1, 1)
    restart_each(20, 6)  # 100 and 30 in all. A call that took 3 s would raise.
    wait_until(
        lambda: server.num_threads() <= before[0] + 3 and server.num_fds() <= before[1] + 3,
        explain=lambda: (before, server.num_threads(), server.num_fds()),
    )
    for subject in subjects:
        subject.vary(7)
        subject.events.wait_for(subject.profile.reading, subject.truth())
        assert not subject.simulator.actions


def test_sigterm_during_an_exchange_a_move_and_a_stream(lab):
    zoom, pyrometer, capacitor, *others = subjects = start_all(lab)
    for subject in subjects:
        subject.wait_until_settled()
    zoom.device.ZoomMode = "CONTINUOUS"
    zoom.device.ZoomPosition = 1000
    capacitor.device.Initialize()
    pyrometer.device.StartBurst()
    for subject in others:
        subject.host.begin(Outage.SILENCE)
        subject.device.poll_attribute(subject.profile.reading, 20)
    assert lab.stop() == 0
    for subject in subjects:
        assert not lab.database.get_device_info(subject.name).exported
        subject.host.end(Outage.SILENCE)
    for device in lab.start():  # The ports are free, and the truth is found again.
        wait_for_state(device, "ON", 30)
