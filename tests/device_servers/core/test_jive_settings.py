"""What an operator can set in Jive, made by the calls that Jive makes."""

import tomllib
from contextlib import suppress

import pytest
import tango

from device_servers.testing.clients import Events
from protocols.simulation import Outage
from tests.support import wait_for_state, wait_until
from tests.support.commands import cli
from tests.support.subject import side_by_side, start_all


def commands_that_act(subject):
    plain = {e.cmd_name for e in subject.device.command_list_query() if e.in_type == tango.DevVoid}
    return [name for name, each in subject.catalog.commands.items() if each.acts and name in plain]


def has_three_polls(device, command):
    with suppress(tango.DevFailed):  # There is none yet.
        return len(device.command_history(command, 3)) == 3


def test_polling_never_runs_a_command_that_acts(lab):
    subjects = start_all(lab, "-v2")

    def is_removed(subject):
        stored = lab.database.get_device_property(subject.name, "polled_cmd")["polled_cmd"]
        return not stored and not any(map(subject.device.is_command_polled, subject.acting))

    def check(subject):
        subject.wait_until_settled()
        for name in subject.acting:
            wait_until(lambda name=name: f"Polling of {name} was" in subject.device.status())
        wait_until(lambda: is_removed(subject))
        assert not subject.simulator.actions

    for subject in subjects:
        subject.acting = commands_that_act(subject)
        assert subject.acting
        for name in subject.acting:
            subject.device.poll_command(name, 100)
            wait_until(lambda subject=subject: is_removed(subject))
    side_by_side(check, subjects)
    assert "Polling of LoadFactoryDefaults was refused" in lab.output

    assert lab.stop() == 0
    for subject in subjects:  # As an earlier release has left it.
        stored = [text for name in subject.acting for text in (name.lower(), "100")]
        lab.database.put_device_property(subject.name, {"polled_cmd": stored})
    for subject, device in zip(subjects, lab.start(), strict=True):
        subject.device = device
    side_by_side(check, subjects)


def test_a_clients_call_of_a_ticked_command_runs_once(lab):
    rig = lab.rig("DigitelSPCe")
    wait_for_state(rig.device, "ON")
    rig.device.poll_command("LockKeypad", 3000)
    wait_until(lambda: not rig.device.is_command_polled("LockKeypad"))
    rig.device.LockKeypad()
    wait_until(lambda: rig.simulator.keypad_locked)
    rig.device.poll_command("DescribeRanges", 100)
    wait_until(lambda: has_three_polls(rig.device, "DescribeRanges"))
    assert len(rig.simulator.actions) == 1


def test_latin_1_and_thresholds_in_get_and_export(lab):
    device = lab.rig("ThermoMeterCT").device
    config = device.get_attribute_config("ObjectTemperature")
    config.unit, config.label = b"\xb0C", b"Temp\xe9rature"
    config.events.ch_event.abs_change, config.events.arch_event.archive_abs_change = "2", "1,3"
    device.set_attribute_config(config)
    put = "DbPutDeviceProperty"  # Its texts go as Latin-1.
    lab.database.command_inout(put, [device.name(), "1", "description", "1", "Ofen s\xfcd"])
    assert "\N{DEGREE SIGN}C" in cli("get", device.name(), "ObjectTemperature")
    assert "\N{DEGREE SIGN}C" in cli("status", device.name())
    exported = cli("export", device.name()).partition("Warning")[0]
    entry = tomllib.loads(exported)["devices"][device.name()]
    assert entry["attributes"] == {"ObjectTemperature": {"abs_change": 2}}
    assert 'archive_abs_change = ["-1", "3"]' in exported

    lab.database.command_inout(put, [device.name(), "1", "Address", "1", "5\xb0"])
    device.Init()
    assert "Property Address cannot be '5\\xb0'" in device.status()


def test_pending_reads_sends_events(lab):
    with Events(lab.rig("FeturaZoom").device, "PendingReads") as events:
        events.wait_for("PendingReads", 0)


@pytest.mark.slow
def test_a_lost_link_is_not_reported_as_a_late_poll(lab):
    for subject in start_all(lab):
        subject.wait_until_settled()
        device, reasons = subject.device, []

        def note(event, reasons=reasons):
            reasons.extend(each.reason for each in event.errors[:1])

        polled = filter(device.is_attribute_polled, subject.catalog.attributes)
        ids = [device.subscribe_event(n, tango.EventType.CHANGE_EVENT, note) for n in polled]
        subject.host.begin(Outage.SILENCE, 60)
        wait_until(lambda reasons=reasons: "NOT_CONNECTED" in reasons)
        main, lost_at = subject.catalog.main_attribute, tango.TimeVal.now().totime()
        wait_until(
            lambda d=device, n=main, t=lost_at: d.attribute_history(n, 2)[0].time.totime() > t
        )
        for each in ids:
            device.unsubscribe_event(each)
        assert "API_PollThreadOutOfSync" not in reasons, subject.class_name
