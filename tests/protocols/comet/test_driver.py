"""The driver against the simulator, as a script uses it."""

from contextlib import suppress

import pytest

from protocols.errors import (
    InvalidValueError,
    LinkError,
    MoveError,
    NoMeasurementError,
    NotSupportedError,
    OutcomeUnknownError,
)
from protocols.health import Condition
from protocols.simulation import Fault
from tests.protocols.comet.rig import restart, running, settled
from tests.protocols.comet.spoiling import spoil
from tests.support import wait_until


def test_a_blocking_move_arrives_or_times_out():
    with running() as (drive, simulator, _):
        drive.move_to(432.1)
        assert drive.capacitance == simulator.capacitance == pytest.approx(432.1, abs=0.2)
        simulator.max_steps_per_second = 10
        with pytest.raises(MoveError, match=r"still under way after 0\.05 s"):
            drive.move_to_step(0, timeout=0.05)
        assert simulator.requests_while_moving == 0


def test_customer_limits_bound_every_kind_of_move():
    with running() as (drive, simulator, _):
        drive.lower_customer_limit, drive.upper_customer_limit = 300, 400
        simulator.actions.clear()
        for refused in (
            lambda: drive.move_to(400.1),
            lambda: drive.move_to_step(3000),
            lambda: setattr(drive, "micro_step_position", 16),
            lambda: drive.move_steps(-1000),
            lambda: drive.move_micro_steps(16000),
            lambda: drive.goto_stored_position(9),
            lambda: setattr(drive, "lower_customer_limit", 401),
            lambda: setattr(drive, "upper_customer_limit", 1001),
        ):
            with pytest.raises(InvalidValueError, match=r"from -?\d+ to \d+"):
                refused()
        assert not simulator.actions
        for goto, limit in ((drive.goto_minimum, 300), (drive.goto_maximum, 400)):
            goto()
            drive.wait()
            assert drive.capacitance == pytest.approx(limit, abs=0.3)
            drive.move_to_step(drive.step_position)
        assert not simulator.violations


def test_without_a_usable_curve_the_limit_is_left_to_the_drive():
    with running() as (drive, simulator, _):
        simulator.curve_count_bytes, simulator.customer_limits[1] = 3, 400
        with pytest.raises(NotSupportedError, match="AA 41 30 00 00 29"):
            _ = drive.curve_steps
        with pytest.raises(MoveError, match="beyond a customer limit"):
            drive.move_to_step(3000)
        assert (drive.capacitance, drive.health.condition) == (400, Condition.ALARM)


def test_the_longest_curve_is_read_once():
    with running() as (drive, simulator, _):
        simulator.curve = [(170 * n, 50.0 + 17 * n) for n in range(255)]
        points = list(zip(drive.curve_steps, drive.curve_capacitances, strict=True))
        assert (points, simulator.requests["read 30"]) == (simulator.curve, 1)


def test_stored_positions_write_only_what_differs():
    with running() as (drive, simulator, _):
        simulator.stored_positions[9] = 0xFFFF
        positions = list(drive.stored_positions)
        positions[2] = 77
        drive.stored_positions = positions
        for bad, text in (([1, 4001, *positions[2:]], "from 0 to 4000"), ([1], "Give 10")):
            with pytest.raises(InvalidValueError, match=text):
                drive.stored_positions = bad
        assert list(simulator.actions) == [("store", (2, 77))]


@pytest.mark.parametrize("fault", [Fault.LOST_BYTE, Fault.FLIPPED_BIT])
def test_a_damaged_completion_answer_does_not_cost_the_move_timeout(fault):
    with running(move_timeout=3600) as (drive, _, host):
        spoil(host, "AA51", fault)
        drive.move_to_step(1400, timeout=20)
        assert host.faults.injected[fault] == 1


def test_a_premature_completion_answer_does_not_end_the_move():
    with running() as (drive, simulator, host):
        drive.step_position = 4000
        with host.operating():
            simulator.send(bytes.fromhex("AA51FB"))
        drive.wait()
        assert (simulator.moving, simulator.step_position) == (False, 4000)


def test_a_lost_relative_move_is_reported_and_not_repeated():
    with running() as (drive, simulator, host):
        drive.move_steps(1)
        drive.wait()
        host.faults.plan(Fault.LOST_REQUEST, skip=1)
        with pytest.raises(OutcomeUnknownError):
            drive.move_steps(100)
        with pytest.raises(MoveError, match="stopped at step 1501"):
            drive.wait()
        assert list(simulator.actions) == [("move steps", 1)]


def test_a_drive_that_is_deaf_while_it_moves_is_followed_too():
    with running() as (drive, simulator, host):
        simulator.answers_while_moving = False
        spoil(host, "AA50")
        with pytest.raises(OutcomeUnknownError):
            drive.goto_maximum()
        drive.wait()
        assert drive.step_position == 4000


@pytest.mark.parametrize("fault", [Fault.LOST_REPLY, Fault.GARBLED_REQUEST])
@pytest.mark.parametrize("losses", [1, 2])
@pytest.mark.parametrize("skip", [1, 2])
def test_a_lost_probe_does_not_hide_the_firmware_for_good(fault, losses, skip):
    with running() as (drive, _, host):
        host.faults.plan(fault, skip=skip)
        if losses == 2:
            host.faults.plan(fault)

        def is_recognized():
            with suppress(LinkError):
                return drive.check() and drive.firmware_generation == "2.2"

        wait_until(is_recognized)
        assert host.faults.injected[fault] == losses


def test_the_silence_of_firmware_1_2_is_no_link_failure():
    with running("1.2", timeout=0.3) as (drive, _, _):
        assert settled(drive).condition is Condition.ON
        assert (drive.timeouts, drive.bad_frames, drive.last_error) == (0, 0, "")


def test_a_late_status_reply_still_latches_the_reset():
    with running() as (drive, simulator, host):
        drive.connect()
        simulator.error_bits, host.faults.late_seconds = 0x20, 0.15
        spoil(host, "AA4122", Fault.LATE)
        assert "has been reset" in settled(drive).text


@pytest.mark.parametrize(("keeps_position", "in_doubt"), [(False, True), (True, False)])
@pytest.mark.parametrize("firmware", ["1.2", "2.2"])
def test_an_unreported_reset_shows_in_the_step_count(firmware, keeps_position, in_doubt):
    with running(firmware) as (drive, _, host):
        drive.connect()
        restart(host, keeps_position=keeps_position)
        spoil(host, "AA4122")
        assert ("may have been reset" in settled(drive).text) == in_doubt
        assert drive.position_in_doubt == in_doubt


def test_a_lost_first_status_reply_leaves_the_position_in_doubt():
    with running() as (drive, simulator, host):
        simulator.error_bits = 0x20
        spoil(host, "AA4122")
        assert settled(drive).condition is Condition.ALARM


def test_an_initialization_whose_completion_is_lost_is_shown_by_the_counter():
    with running(move_timeout=1.5) as (drive, simulator, host):
        simulator.error_bits = 0x20
        spoil(host, "AAF0")
        drive.initialize_reduced()
        drive.wait()
        assert not drive.position_in_doubt


def test_an_initialization_that_firmware_1_2_never_got_is_a_failure():
    with running("1.2", move_timeout=0.2) as (drive, _, host):
        restart(host, keeps_position=False)
        drive.connect()
        host.faults.plan(Fault.LOST_REQUEST, skip=1)
        drive.initialize()
        with pytest.raises(MoveError, match="did not complete it, and stands at step 0"):
            drive.wait()


def test_a_reset_during_an_initialization_keeps_the_doubt():
    with running() as (drive, simulator, _):
        drive.initialize_reduced()
        simulator.error_bits = 0x20
        with pytest.raises(MoveError, match="has been reset"):
            drive.wait()
        assert drive.position_in_doubt
        with pytest.raises(NoMeasurementError, match="in doubt"):
            drive.store_current_position(0)


@pytest.mark.parametrize("fault", [Fault.LOST_REQUEST, Fault.GARBLED_REQUEST, Fault.LOST_REPLY])
def test_an_unconfirmed_setting_is_read_back_and_runs_once(fault):
    with running() as (drive, simulator, host):
        drive.connect()
        host.faults.plan(fault)
        drive.store_step_position(2, 77)
        assert (list(simulator.actions), host.faults.injected[fault]) == ([("store", (2, 77))], 1)
