"""Only a value that a client gave reaches an instrument, whatever else EPICS makes of a put."""

from contextlib import suppress

import pytest
from caproto import ChannelType

from tests.epics.clients import PutRefusedError
from tests.epics.harness import both_protocols
from tests.support import wait_until

TEXT, DOUBLE, LONG = ChannelType.STRING, ChannelType.DOUBLE, ChannelType.LONG


@pytest.fixture(scope="module")
def rigs(module_ioc):
    rigs = {
        "capacitor": module_ioc.add("CometCapacitor"),
        "slider": module_ioc.add("CometCapacitor", LatestTargetWins=True),
        "meter": module_ioc.add("ThermoMeterCT"),
        "pump": module_ioc.add("DigitelSPCe"),
    }
    module_ioc.start()
    return rigs


def put_as(rig, name, data, kind, wait=True):
    """Send this very type on Channel Access. Returns whether EPICS reported an error."""
    channel = rig.ca.client.channel(rig.prefix + name)
    response = channel.write(data, wait=wait, notify=wait, data_type=kind)
    wait_until_idle(rig, name)
    return wait and not response.status.success


def wait_until_idle(rig, name):
    """A get on Channel Access is answered after the puts before it."""
    wait_until(lambda: rig.ca[name.partition(".")[0] + ".PACT"] == "")


@pytest.fixture
def jammed(rigs):
    """Its setpoint has a failed move behind it, which would succeed now."""
    rig = rigs["capacitor"]
    rig.ca.write("StepPosition", 500)
    rig.simulator.jams_at = 600
    rig.ca.put("StepPosition", 900)
    rig.ca.assert_refused("StepPosition", "MOVE_FAILED")
    rig.simulator.jams_at = None
    rig.simulator.actions.clear()
    return rig


def test_a_text_that_is_no_number_does_not_repeat_a_failed_move(jammed):
    with pytest.raises(PutRefusedError):
        jammed.ca.put("StepPosition", "abc")
    assert not jammed.simulator.actions
    jammed.ca.assert_refused("StepPosition", "OUT_OF_RANGE")


@both_protocols
def test_processing_sends_nothing_and_keeps_the_alarm(jammed, protocol):
    records = jammed.over(protocol)
    for field in ("PROC", "HIHI", "LOW", "DRVH", "DRVL", "RVAL", "UDF", "ESLO"):
        for wait in (True, False):
            value = int(field in ("PROC", "ESLO"))
            records.put(f"StepPosition.{field}", [value] if protocol == "ca" else value, wait)
            wait_until_idle(jammed, "StepPosition")
            assert not jammed.simulator.actions, field
    records.assert_refused("StepPosition", "MOVE_FAILED")


def test_scanning_sends_nothing(jammed):
    times = set()
    jammed.ca.put("StepPosition.SCAN", ".1 second")
    wait_until(lambda: times.add(jammed.ca.read("StepPosition").time) or len(times) > 3)
    jammed.ca.put("StepPosition.SCAN", "Passive")
    assert not jammed.simulator.actions


@pytest.mark.parametrize(
    ("device", "name"),
    [
        ("meter", "AimingLight"),
        ("meter", "Alarm1Contact"),
        ("meter", "BurstFields"),
        ("meter", "MaterialEmissivities"),
        ("meter", "Emissivity_Period"),
        ("capacitor", "GotoMaximum"),
        ("capacitor", "GotoStoredPosition_Index"),
    ],
)
def test_processing_changes_no_kind_of_record(rigs, device, name):
    rig = rigs[device]
    rig.simulator.actions.clear()
    before = rig.ca.read(name)
    assert not put_as(rig, f"{name}.PROC", [1], LONG)
    assert not rig.simulator.actions
    after = rig.ca.read(name)
    assert after[1:3] == before[1:3]
    assert after.value == before.value or before.status == "UDF"


def test_processing_during_a_move_does_not_repeat_it(rigs):
    rig = rigs["slider"]
    rig.ca.write("StepPosition", 500)
    rig.simulator.max_steps_per_second = 1000
    rig.simulator.actions.clear()
    rig.ca.put("StepPosition", 1200, wait=False)
    put_as(rig, "StepPosition.PROC", [1], LONG, wait=False)
    assert [action.value for action in rig.simulator.actions] == [1200]


def test_a_clients_drive_limits_clip_nothing(rigs):
    rig = rigs["pump"]
    rig.ca.put("PumpSize.DRVH", 100)
    rig.simulator.actions.clear()
    rig.ca.put("PumpSize", 5000)
    rig.ca.put("PumpSize.DRVH", 0)
    assert not rig.simulator.actions
    rig.ca.assert_refused("PumpSize", "OUT_OF_RANGE", "5000")


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.parametrize(
    ("device", "name", "data", "kind"),
    [
        *[("pump", "CalibrationFactor", [text], TEXT) for text in ("", " ", "abc", "1,5", "2 x")],
        *[("meter", "AimingLight", [text], TEXT) for text in ("", "abc", "1.7", "2")],
        *[("meter", "AimingLight", [each], DOUBLE) for each in (1.7, 0.5, float("nan"))],
        *[("meter", "AimingLight", [each], LONG) for each in (65537, -65535)],
        ("meter", "Alarm1Contact", [1.7], DOUBLE),
        ("meter", "Alarm1Contact", ["1x"], TEXT),
        ("meter", "Alarm1Source", [65538], LONG),
        ("meter", "MaterialThresholdsA", ["50"] * 7 + [""], TEXT),
        ("meter", "MaterialThresholdsA", ["50"] * 7 + ["abc"], TEXT),
        ("meter", "BurstFields", [256 + each for each in b"HEAD"], LONG),
        ("meter", "BurstFields", b"HEAD".ljust(4096), ChannelType.CHAR),
        ("meter", "Emissivity_Period", [""], TEXT),
        ("capacitor", "GotoMaximum", [1.7], DOUBLE),
        ("capacitor", "GotoMaximum", [65537], LONG),
        ("capacitor", "GotoMaximum", ["abc"], TEXT),
    ],
    ids=lambda each: str(each)[:24],
)
def test_what_epics_would_alter_is_refused(rigs, device, name, data, kind, wait):
    rig = rigs[device]
    rig.ca.write(f"{rig.profile.setting}_Period", -1)  # Empties WriteError.
    rig.simulator.actions.clear()
    held = rig.ca[name]
    has_failed = put_as(rig, name, data, kind, wait)
    assert (list(rig.simulator.actions), rig.ca[name], has_failed) == ([], held, wait)
    rig.ca.assert_refused(name, "OUT_OF_RANGE")


@pytest.mark.parametrize(
    ("name", "data", "kind", "expected"),
    [
        ("AveragingTime", [" 1.5e1 "], TEXT, 15),
        ("AveragingTime", ["0x10"], TEXT, 16),
        ("AveragingTime", [3], ChannelType.INT, 3),
        ("AveragingTime", [0.5], ChannelType.FLOAT, 0.5),
        ("AimingLight", ["1"], TEXT, "True"),
        ("AimingLight", [0.0], DOUBLE, "False"),
        ("MaterialThresholdsA", ["50"] * 8, TEXT, [50] * 8),
    ],
)
def test_a_value_in_another_type_is_written(rigs, name, data, kind, expected):
    rig = rigs["meter"]
    assert not put_as(rig, name, data, kind)
    assert (rig.ca[f"{name}_RBV"], rig.ca.read(name).severity) == (expected, "")


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.parametrize("bad", ["abc", "", "40000"])
def test_a_refused_argument_does_not_leave_the_older_one(rigs, bad, wait):
    rig = rigs["capacitor"]
    rig.ca.write("MoveSteps_Count", 10)
    rig.simulator.actions.clear()
    with suppress(PutRefusedError):
        rig.ca.put("MoveSteps_Count", bad, wait)
    rig.ca.put("MoveSteps")
    assert not rig.simulator.actions
    rig.ca.assert_refused("MoveSteps", "OUT_OF_RANGE")
    wait_until_idle(rig, "MoveSteps_Count")
    assert rig.ca.read("MoveSteps_Count").severity == "INVALID"


def test_a_commands_failure_is_not_hidden_by_the_put_to_its_argument(rigs):
    rig = rigs["capacitor"]
    for _ in range(40):
        rig.ca.put("MoveSteps_Count", "", wait=False)
        rig.ca.put("MoveSteps")
        wait_until_idle(rig, "MoveSteps_Count")
        rig.ca.assert_refused("MoveSteps", "OUT_OF_RANGE")


def test_puts_without_completion_arrive_in_their_order(rigs):
    rig = rigs["meter"]
    channels = [rig.ca.client.channel(f"{rig.prefix}Alarm{n}Threshold") for n in (1, 2, 3)]
    for first in range(100, 130):
        rig.simulator.actions.clear()
        for step, channel in enumerate(channels):
            channel.write([first + step], wait=False, notify=False)
        for n in (1, 2, 3):
            wait_until_idle(rig, f"Alarm{n}Threshold")
        sent = [each.value for each in rig.simulator.actions]
        assert sent == [1000 + 10 * (first + step) for step in range(3)]
