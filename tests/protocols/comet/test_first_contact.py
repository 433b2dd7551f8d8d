"""Drives and links that differ from what we assume. Only what rests on a guess may be lost."""

import pytest

from protocols import unanswered
from protocols.driver import StillLoadingError
from protocols.errors import InvalidValueError, MoveError, NotSupportedError
from protocols.health import Condition
from protocols.line import Call
from tests.protocols.comet.rig import running, settled


def clients_call():
    return Call(2.0, has_client=True)


@pytest.mark.parametrize(
    ("bit", "condition", "text"),
    [
        (0x10, Condition.FAULT, "Overtemperature"),
        (0x20, Condition.ALARM, "has been reset"),
        (0x40, Condition.ALARM, "status 40, which its manual does not explain"),
    ],
)
def test_trouble_in_the_third_move_of_a_scan_shows_as_that_move_ends(bit, condition, text):
    with running() as (drive, simulator, _):
        for steps in (1510, 1520):
            drive.move_to_step(steps)
            assert drive.health.condition is Condition.ON
        drive.step_position = 1530
        simulator.error_bits = bit
        while (health := drive.check()).condition is Condition.MOVING:
            pass
        assert health.condition is condition
        assert text in health.text


@pytest.mark.parametrize(("bit", "text"), [(0x10, "Overtemperature"), (0x20, "has been reset")])
def test_a_script_is_told_of_the_error_or_reset_with_which_its_move_ends(bit, text):
    with running() as (drive, simulator, _):
        drive.step_position = 1530
        simulator.error_bits = bit
        with pytest.raises(MoveError, match=text):
            drive.wait()
        simulator.error_bits = 0
        drive.move_to_step(1520)
        assert drive.step_position == 1520


def test_a_client_never_waits_for_the_curve():
    with running() as (drive, simulator, _):
        simulator.customer_limits[1] = 400
        drive.connect()
        for needs_it in (lambda: drive.curve_steps, lambda: drive.move_steps(5)):
            with clients_call(), pytest.raises(StillLoadingError):
                needs_it()
        with clients_call():
            drive.move_to(390)
        assert not simulator.requests["read 30"]
        assert drive.curve_steps
        with clients_call():
            drive.move_to_step(1505)


@pytest.mark.parametrize(
    "curve",
    [None, bytes(3) + b"\x29" + bytes(164), b"\x00\x01" + bytes(4)],
    ids=["silent", "long", "short"],
)
def test_a_curve_in_another_layout_never_breaks_step_moves(curve, monkeypatch):
    monkeypatch.setattr(unanswered, "_PAUSES", (0,))  # As if a long time had passed.
    with running() as (drive, simulator, _):
        simulator.other_replies[0x30], simulator.customer_limits[1] = curve, 400
        drive.move_to_step(1490)
        asked = simulator.requests["read 30"]
        drive.move_to_step(1480)
        with clients_call():
            drive.move_to_step(1470)
            with pytest.raises(NotSupportedError):
                _ = drive.curve_steps
        assert (simulator.requests["read 30"], drive.reconnections) == (asked, 0)


@pytest.mark.parametrize(
    ("selector", "reply", "name"),
    [
        (0x01, None, "capacitance"),
        (0x15, b"2004", "firmware_part_number"),
        (0x21, b"\x05", "driving_speed"),
        (0x32, None, "temperature"),
        (0x35, bytes(4), "total_initializations"),
        (0x36, None, "micro_step_position"),
        (0x78, bytes(4), "lower_customer_limit"),
    ],
)
def test_a_value_that_is_missing_or_of_another_length_costs_only_itself(selector, reply, name):
    with running(timeout=0.05) as (drive, simulator, _):
        simulator.other_replies[selector], simulator.max_steps_per_second = reply, 60_000
        with pytest.raises(NotSupportedError, match=f"value {selector:02X}"):
            getattr(drive, name)
        exchanges = drive.exchanges
        with pytest.raises(NotSupportedError):
            getattr(drive, name)
        assert drive.exchanges == exchanges
        drive.move_to_step(20)
        drive.micro_step_position = 165
        drive.wait()
        drive.initialize_reduced()
        assert (settled(drive).condition, drive.firmware_generation) == (Condition.ON, "2.2")
        assert drive.reconnections == 0


def test_a_status_of_two_bytes_is_read():
    with running() as (drive, simulator, _):
        simulator.status_code = 0
        assert settled(drive).condition is Condition.ON
        simulator.status_code = 7
        assert "status 00 07" in settled(drive).text
        simulator.error_bits = 0x10
        assert (settled(drive).condition, drive.overtemperature) == (Condition.FAULT, True)


def test_a_status_that_cannot_be_read_is_an_alarm_and_leaves_the_moves():
    with running(timeout=0.05) as (drive, simulator, _):
        simulator.other_replies[0x22] = None
        drive.move_to_step(1510)
        assert drive.health.condition is Condition.ALARM
        assert "status cannot be read" in drive.health.text


@pytest.mark.parametrize("rounds", [False, True])
def test_wherever_the_drive_has_stood_is_a_valid_target(rounds):
    with running() as (drive, simulator, _):
        simulator.rounds_limits, simulator.max_steps_per_second = rounds, 60_000
        stood = []
        for drive.lower_customer_limit in (80.8, 81.1, 81.2, 81.3):
            drive.goto_minimum()
            drive.wait()
            names = "step_position", "micro_step_position", "capacitance"
            for name, position in {name: getattr(drive, name) for name in names}.items():
                drive.move_to_step(240)
                setattr(drive, name, position)
                drive.wait()
            stood.append(drive.step_position)
            with pytest.raises(InvalidValueError):
                drive.step_position = stood[-1] - 2
        assert 222 in stood


def test_the_position_at_a_limit_is_a_valid_target_after_a_restart_too():
    with running() as (drive, simulator, host):
        simulator.rounds_limits, simulator.customer_limits[0] = True, 81.2
        with host.operating():
            simulator.talk(bytes.fromhex("AA23CD"), 0)
            simulator.outbox.clear()
        settled(drive)
        drive.move_to_step(drive.step_position)
        drive.move_to(drive.capacitance)


def test_the_end_stop_is_no_target_while_it_lies_beyond_a_limit():
    with running() as (drive, simulator, _):
        simulator.customer_limits[0], simulator.max_steps_per_second = 100, 60_000
        drive.initialize_reduced()
        drive.wait()
        with pytest.raises(InvalidValueError):
            drive.step_position = drive.step_position


def test_a_limit_that_changed_unseen_fails_one_move_and_is_then_known():
    with running() as (drive, simulator, _):
        drive.move_to(380)
        simulator.customer_limits[1] = 400
        with pytest.raises(MoveError, match="beyond a customer limit"):
            drive.move_to(410)
        with pytest.raises(InvalidValueError, match="to 400 pF"):
            drive.move_to(410)


def test_a_link_on_which_each_reply_takes_long():
    with running(timeout=1) as (drive, simulator, _):
        assert drive.stored_positions
        simulator.latency = 0.3
        with clients_call():
            drive.store_step_position(9, 77)
            assert drive.stored_positions[9] == 77
        with clients_call():
            drive.move_to_step(1510)
        assert drive.timeouts == 0
