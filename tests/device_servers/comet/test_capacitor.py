import json

import pytest
import tango
from tango import AttrQuality, DevState

from protocols.comet.simulator import CometSimulator
from protocols.simulation import Fault, Outage
from tests.protocols.comet.spoiling import spoil
from tests.support import Events, fails_with, fresh, wait_for_state, wait_until


def reads(name):
    return lambda device: fresh(device, name)


def writes(name, value):
    return lambda device: device.write_attribute(name, value)


# Each message of the manual: the first firmware that has it, and how a client reaches it.
MANUAL_MESSAGES = {
    "command 33": ("1.2", lambda device: device.InitializeReduced()),
    "command 10": ("1.2", lambda device: device.Initialize()),
    "command 20": ("1.2", writes("Capacitance", 100.0)),
    "command 21": ("1.2", writes("StepPosition", 600)),
    "command 22": ("1.2", lambda device: device.MoveSteps(-100)),
    "command 23": ("1.2", lambda device: device.GotoMinimum()),
    "command 24": ("1.2", lambda device: device.GotoMaximum()),
    "command 25": ("1.2", writes("MicroStepPosition", 60001)),
    "command 26": ("1.2", lambda device: device.MoveMicroSteps(-7)),
    "command 27": ("2.1", lambda device: device.GotoStoredPosition(9)),
    "command 43": ("1.2", writes("StartSpeed", 3)),
    "command 7201": ("2.2", writes("LowerCustomerLimit", 60.0)),
    "command 7202": ("2.2", writes("UpperCustomerLimit", 990.0)),
    "command 75": ("2.1", lambda device: device.StoreStepPosition([3, 600])),
    "read 01": ("1.2", reads("Capacitance")),
    "read 02": ("1.2", reads("StepPosition")),
    "read 21": ("1.2", reads("DrivingSpeed")),
    "read 22": ("2.1", reads("Undervoltage")),
    "read 32": ("1.2", reads("Temperature")),
    "read 34": ("1.2", reads("TotalSteps")),
    "read 35": ("1.2", reads("TotalInitializations")),
    "read 36": ("1.2", reads("MicroStepPosition")),
    "read 75": ("2.1", reads("StoredPositions")),
    "read 78": ("2.2", reads("LowerCustomerLimit")),
    "read 79": ("2.2", reads("UpperCustomerLimit")),
}
READ_ONCE = {
    "read 10": ("1.2", "MinCapacitance", 50),
    "read 11": ("1.2", "MaxCapacitance", 1000),
    "read 12": ("1.2", "MinStepPosition", 0),
    "read 13": ("1.2", "MaxStepPosition", 4000),
    "read 14": ("2.1", "SerialNumber", "M13452"),
    "read 15": ("2.1", "FirmwarePartNumber", "20042324.03"),
    "read 20": ("1.2", "Configuration", 0x0102),
    "read 30": ("1.2", "CurveSteps", pytest.approx(range(0, 4001, 100))),
    "read 76": ("2.2", "LowerFactoryLimit", 50),
    "read 77": ("2.2", "UpperFactoryLimit", 1000),
}


def settled(lab, simulator=None, **properties):
    rig = lab.rig("CometCapacitor", simulator, **properties)
    wait_until(lambda: rig.device.PendingReads == 0)
    return rig.device, rig.simulator, rig.host


def wait_until_on(device, simulator):
    wait_for_state(device, "ON", 20)
    assert not simulator.moving


@pytest.mark.parametrize("firmware", ["1.2", "2.1", "2.2"])
def test_every_message_of_the_manual_is_reachable_or_a_clear_error(lab, firmware):
    device, simulator, _ = settled(lab, CometSimulator(firmware=firmware))
    simulator.max_steps_per_second = 30_000
    assert device.FirmwareGeneration == firmware
    for message, (since, name, value) in READ_ONCE.items():
        if firmware < since:
            with fails_with("NOT_SUPPORTED", f"needs firmware {since}"):
                fresh(device, name)
        else:
            assert (fresh(device, name).value, simulator.requests[message] > 0) == (value, True)
    for message, (since, reach) in MANUAL_MESSAGES.items():
        before = simulator.requests[message]
        if firmware < since:
            with fails_with("NOT_SUPPORTED", f"needs firmware {since}"):
                reach(device)
        else:
            reach(device)
            assert simulator.requests[message] > before, message
            wait_until_on(device, simulator)
            assert device.StepPosition == simulator.step_position
    assert not simulator.violations
    assert simulator.requests_while_moving == device.Timeouts == device.BadFrames == 0


def test_a_move_is_silent_and_its_final_position_comes_before_on(lab):
    device, simulator, _ = settled(lab)
    simulator.max_steps_per_second = 1200
    with Events(device, "Capacitance", "StepPosition", "State") as events:
        before = device.Capacitance
        device.Capacitance = 900
        assert device.state() == DevState.MOVING
        for reading in (device.read_attribute("Capacitance"), fresh(device, "Capacitance")):
            assert (reading.value, reading.w_value) == (before, 900)
            assert reading.quality == AttrQuality.ATTR_CHANGING
        assert device.read_attribute("StepPosition").quality == AttrQuality.ATTR_CHANGING
        micro = device.read_attribute("MicroStepPosition")
        assert (micro.value, micro.quality) == (24000, AttrQuality.ATTR_CHANGING)
        assert fresh(device, "Temperature").time.totime() < reading.time.totime()
        for refused in (writes("StepPosition", 5), writes("Acceleration", 2)):
            with fails_with("BUSY", "move to 900.0 pF"):
                refused(device)
        with fails_with("BUSY"):
            device.MoveSteps(1)
        events.wait_for("State", DevState.MOVING)
        events.wait_for("State", DevState.ON)
        last_on = max(n for n, (name, _) in enumerate(events.log) if name == "State")
        final = {name: (item.value, item.quality) for name, item in events.log[:last_on]}
    assert final["Capacitance"] == (pytest.approx(900, abs=0.2), AttrQuality.ATTR_VALID)
    assert final["StepPosition"] == (simulator.step_position, AttrQuality.ATTR_VALID)
    assert list(simulator.actions) == [("goto capacitance", 900)]
    assert simulator.requests_while_moving == 0


def test_read_while_moving_gives_live_positions(lab):
    device, simulator, _ = settled(lab, ReadWhileMoving=True)
    simulator.max_steps_per_second = 1200
    device.poll_attribute("StepPosition", 100)
    with Events(device, "StepPosition") as events:
        device.StepPosition = 4000
        wait_until_on(device, simulator)
        events.wait_for("StepPosition", 4000)
    live = [each for each in events.of("StepPosition") if 1500 < each.value < 4000]
    assert {each.quality for each in live} == {AttrQuality.ATTR_CHANGING}
    assert device.BadFrames == 0


def test_settings_and_the_curve(lab):
    simulator = CometSimulator()
    simulator.total_steps = 2**64 - 1
    device, _, _ = settled(lab, simulator)
    assert list(zip(device.CurveSteps, device.CurveCapacitances, strict=True)) == simulator.curve
    assert (
        json.loads(device.Describe())["attributes"]["CurveCapacitances"]["versus"] == "CurveSteps"
    )
    with Events(device, "TotalSteps") as events:
        events.wait_for("TotalSteps", 2**64 - 1)
    device.poll_attribute("StoredPositions", 60_000)
    device.StoreStepPosition([3, 600])
    device.StoreCurrentPosition(4)
    assert list(device.StoredPositions[3:5]) == [600, device.StepPosition]
    device.StoredPositions = list(range(10))
    assert list(device.StoredPositions) == simulator.stored_positions == list(range(10))
    device.DrivingSpeed = 8

    simulator.actions.clear()
    for refused, text in (
        (writes("StartSpeed", 8), "below the driving speed (8)"),
        (writes("Capacitance", 1000.1), "from 50 to 1000 pF"),
        (writes("StepPosition", -1), "from 0 to 4000"),
        (lambda device: device.MoveSteps(2501), "from -1500 to 2500"),
        (lambda device: device.GotoStoredPosition(10), "from 0 to 9"),
        (lambda device: device.StoreStepPosition([10, 0]), "from 0 to 9"),
        (lambda device: device.StoreStepPosition([0, 4001]), "from 0 to 4000"),
        (lambda device: device.StoreStepPosition([1]), "Give two numbers, [index"),
    ):
        with fails_with("OUT_OF_RANGE", text):
            refused(device)
    assert not simulator.actions


def test_error_bits_and_a_jam_drive_state_and_status(lab):
    device, simulator, _ = settled(lab)
    bits = {
        "OvercurrentA": "OCA",
        "OvercurrentB": "OCB",
        "OvercurrentHighSide": "OCHS",
        "Undervoltage": "UV",
        "Overtemperature": "OT",
    }
    for bit, (name, label) in enumerate(bits.items()):
        simulator.error_bits = 1 << bit
        wait_until(lambda label=label: f"({label})" in device.status())
        assert device.state() == DevState.FAULT
        assert [each.name for each in device.read_attributes(list(bits)) if each.value] == [name]
    simulator.error_bits, simulator.jams_at = 0, 1600
    wait_for_state(device, "ON")

    device.StepPosition = 2000
    wait_for_state(device, "ALARM")
    assert "stopped at step 1600" in device.status()
    reading = device.read_attribute("StepPosition")
    assert (reading.value, reading.w_value) == (1600, 2000)
    device.MoveSteps(-10)
    wait_for_state(device, "ON")


def test_a_reset_is_an_alarm_through_init_and_restart_until_initialize(lab):
    device, simulator, host = settled(lab)
    host.begin(Outage.POWER_CYCLE, 0.1)
    wait_for_state(device, "ALARM")
    device.Init()
    wait_for_state(device, "ALARM")
    (device,) = lab.restart()
    wait_for_state(device, "ALARM")
    assert "run Initialize" in device.status()
    assert device.PositionInDoubt
    assert device.read_attribute("Capacitance").quality == AttrQuality.ATTR_WARNING
    assert not simulator.actions

    device.InitializeReduced()
    assert device.state() == DevState.MOVING
    wait_until_on(device, simulator)
    assert device.read_attribute("Capacitance").quality == AttrQuality.ATTR_VALID
    assert not tango.Database().get_device_property(device.name(), "LatchedReset")["LatchedReset"]
    device.Init()
    wait_for_state(device, "ON")


def test_lost_answers_and_the_move_timeout(lab):
    device, simulator, host = settled(lab, MoveTimeout=1)
    spoil(host, "AA51FB")
    device.StepPosition = 1400
    wait_until_on(device, simulator)

    spoil(host, "AA50FA")
    with fails_with("OUTCOME_UNKNOWN"):
        device.MoveSteps(1000)
    assert device.state() == DevState.MOVING
    wait_until_on(device, simulator)
    assert list(simulator.actions) == [("goto step", 1400), ("move steps", 1000)]
    assert (device.StepPosition, host.faults.injected[Fault.LOST_REPLY]) == (2400, 2)

    simulator.max_steps_per_second = 400
    device.StepPosition = 1400
    wait_for_state(device, "FAULT")
    assert "MoveTimeout" in device.status()
    assert fresh(device, "StepPosition").quality == AttrQuality.ATTR_CHANGING
    wait_for_state(device, "ALARM")
    reading = device.read_attribute("StepPosition")
    assert (reading.value, reading.quality) == (1400, AttrQuality.ATTR_VALID)


def test_link_loss_and_restart_in_mid_move_end_in_the_truth(lab):
    device, simulator, host = settled(lab)
    device.StepPosition = 4000
    host.begin(Outage.VANISH)
    wait_for_state(device, "UNKNOWN")
    wait_until(lambda: not simulator.moving)
    host.end(Outage.VANISH)
    wait_until_on(device, simulator)
    assert device.StepPosition == 4000

    simulator.max_steps_per_second = 50  # Too slow to end by itself within this test.
    device.StepPosition = 0
    (device,) = lab.restart()
    wait_until(lambda: device.state() != DevState.UNKNOWN)
    assert device.state() == DevState.MOVING
    assert device.read_attribute("StepPosition").quality == AttrQuality.ATTR_CHANGING
    with fails_with("BUSY", "begun elsewhere"):
        fresh(device, "Temperature")
    device.Init()
    wait_until(lambda: device.state() != DevState.UNKNOWN)
    assert device.state() == DevState.MOVING
    with host.operating():
        simulator.stall()
    wait_until_on(device, simulator)
    assert fresh(device, "Temperature").value == pytest.approx(simulator.temperature, abs=0.2)
    assert device.StepPosition == simulator.step_position
    assert list(simulator.actions) == [("goto step", 4000), ("goto step", 0)]


def test_a_scan_with_narrowed_limits_and_an_unknown_curve_stops_at_an_overtemperature(lab):
    simulator = CometSimulator()
    simulator.curve_count_bytes, simulator.customer_limits[1] = 3, 400
    device, _, _ = settled(lab, simulator, LatestTargetWins=True)
    with fails_with("NOT_SUPPORTED", "AA 41 30 00 00 29"):
        fresh(device, "CurveSteps")
    for target in range(1400, 1300, -10):
        device.StepPosition = target
    wait_until_on(device, simulator)
    assert device.StepPosition == 1310

    simulator.max_steps_per_second = 1000
    with Events(device, "State") as events:
        device.StepPosition = 1000
        simulator.error_bits = 0x10
        events.wait_for("State", DevState.FAULT)
    states = [each.value for each in events.of("State")]
    assert states == [DevState.ON, DevState.MOVING, DevState.FAULT]
    assert simulator.requests["read 30"] == 2
