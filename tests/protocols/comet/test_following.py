"""What following a move costs, and when a silent drive is noticed."""

import pytest

from protocols.comet import move_times
from protocols.comet.move_times import MoveTimes
from protocols.errors import InvalidValueError, LinkError, MoveError
from protocols.health import Condition
from protocols.line import Call, Wire
from protocols.simulation import Fault, Outage
from tests.protocols.comet.rig import restart, running
from tests.protocols.comet.spoiling import spoil
from tests.support import wait_until

TOP_SPEED, HALF_SPEED = 0x051F, 0x0517


@pytest.fixture
def quick_guess(monkeypatch):
    monkeypatch.setattr(move_times, "_SPARE_SECONDS", 0.1)
    monkeypatch.setattr(move_times, "_GUESSED_TRAVEL_SECONDS", 0.1)


def test_the_allowance_follows_length_and_speed_and_then_the_measured_moves():
    drive = MoveTimes(timeout=0.5)
    assert drive.allowance(2000, 4000, HALF_SPEED) == (11.5, True)
    assert drive.allowance(2000, 4000, TOP_SPEED) == (6.5, True)
    drive.learn(400, 2.0)
    assert drive.allowance(2000, 4000, TOP_SPEED) == (21.5, False)
    assert drive.allowance(100, 4000, TOP_SPEED) == (3.5, False)
    drive.learn(100, 10.0)
    assert drive.allowance(100, 4000, TOP_SPEED) == (21.5, False)
    assert drive.allowance(2000, 4000, HALF_SPEED) == (11.5, True)


def test_a_drive_that_falls_silent_after_a_timed_move_loses_its_link(quick_guess):
    with running(move_timeout=3600, timeout=0.05) as (drive, _, host):
        drive.move_to_step(1600)
        drive.step_position = 1800
        host.begin(Outage.SILENCE)
        with pytest.raises(LinkError):
            wait_until(lambda: not drive.check())
        assert not drive.link.is_up
        host.end(Outage.SILENCE)
        drive.wait(10)


@pytest.mark.parametrize("habit", ["answers_while_moving", "reports_progress", None])
def test_a_wrong_guess_of_the_speed_does_not_fail_a_good_move(quick_guess, habit):
    with running(timeout=0.05) as (drive, simulator, _):
        simulator.max_steps_per_second = 100
        if habit:
            setattr(simulator, habit, False)
        drive.step_position, seen = 1580, set()
        while drive.moving:
            seen.add(drive.check())
        assert {health.condition for health in seen} == {Condition.MOVING, Condition.ON}
        said_silent = any("does not answer" in health.text for health in seen)
        assert said_silent == (habit == "answers_while_moving")
        assert simulator.requests_while_moving > 0
        simulator.requests_while_moving = 0
        drive.move_to_step(1560)
        assert simulator.requests_while_moving == 0


def test_a_lost_completion_answer_does_not_cost_the_move_timeout(quick_guess):
    with running(move_timeout=3600) as (drive, _, host):
        spoil(host, "AA51")
        drive.move_to(300, timeout=10)


def test_a_loss_of_power_in_mid_move_does_not_cost_the_move_timeout(quick_guess):
    with running(move_timeout=3600) as (drive, simulator, host):
        simulator.max_steps_per_second = 500
        drive.step_position = 4000
        restart(host, keeps_position=False)
        with pytest.raises(MoveError, match="stopped at step 0"):
            drive.wait(10)
        assert drive.position_in_doubt


def test_a_check_never_asks_more_than_a_few_times():
    with running() as (drive, _, host):
        spoil(host, "AA51", Fault.LOST_BYTE)
        drive.step_position = 1300
        while drive.moving:
            before = drive.exchanges
            drive.check()
            assert drive.exchanges - before <= 4


@pytest.mark.parametrize(("name", "command"), [("step_position", 0x21), ("capacitance", 0x20)])
def test_a_scan_costs_only_the_exchanges_that_safety_needs(name, command):
    with running() as (drive, simulator, _):
        for target in range(400, 406):
            if target == 401:
                simulator.requests.clear()
            setattr(drive, name, target)
            while drive.moving:
                with Call():
                    if drive.check().condition is Condition.ON:
                        assert (drive.step_position, drive.capacitance) > (0, 0)
        needed = f"command {command:02X}", "read 01", "read 02", "read 22"
        assert simulator.requests == dict.fromkeys(needed, 5)


@pytest.mark.parametrize(("error", "waits"), [(0, 0), (1600, 1)])
def test_only_an_unforeseen_position_is_checked_for_a_surplus_byte(monkeypatch, error, waits):
    def noting_waits(wire, seconds=None):
        asked.append(seconds)
        return surplus(wire, seconds)

    asked, surplus = [], Wire.surplus
    with running() as (drive, simulator, _):
        steps, capacitances = drive.curve_steps, drive.curve_capacitances
        drive.move_to_step(int(steps[3]))
        simulator._resting_at += error
        monkeypatch.setattr(Wire, "surplus", noting_waits)
        assert (drive.capacitance == capacitances[3]) == (not error)
        assert asked.count(None) == waits


def test_a_check_does_not_repeat_a_poll():
    with running() as (drive, simulator, _):
        assert drive.step_position == 1500
        simulator.requests.clear()
        drive.check()
        assert simulator.requests == {"read 22": 1}
        drive.check()
        assert simulator.requests == {"read 22": 2, "read 02": 1}


def test_a_waiting_target_is_checked_from_memory():
    with running(latest_target_wins=True) as (drive, simulator, _):
        drive.upper_customer_limit = 900
        for drive.step_position in (3000, 2900, 2950):
            pass
        with pytest.raises(InvalidValueError):
            drive.capacitance = 901
        drive.wait()
        assert (drive.step_position, simulator.requests_while_moving) == (2950, 0)
