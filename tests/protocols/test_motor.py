"""Positions that are written during a move, on both motors."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from protocols.errors import BusyError, InvalidValueError, LinkError, MoveError, SupersededError
from protocols.health import READY, Condition
from protocols.simulation import Host, Outage
from tests.support import wait_until
from tests.support.motors import every_motor

pytestmark = every_motor


@contextmanager
def under_way(axis, jams_at=None, **options):
    """A motor that has just started for `axis.far`."""
    simulator = axis.simulator()
    simulator.jams_at = jams_at
    with Host(simulator) as host, axis.driver_class(host.url, **options) as motor:
        motor.write(axis.position, axis.far)
        yield motor, host, simulator
    assert not simulator.violations


def test_by_default_a_second_target_is_refused(axis):
    with under_way(axis) as (motor, _, simulator):
        with pytest.raises(BusyError):
            motor.write(axis.position, axis.on_the_way)
        motor.wait()
        assert axis.true_position(simulator) == axis.far


def test_ten_quick_writes_end_at_the_last_and_are_one_spell_of_moving(axis):
    with under_way(axis, latest_target_wins=True) as (motor, _, simulator):
        for target in axis.slider[1:]:
            motor.write(axis.position, target)
            assert motor.target_of(axis.position) == target
        with pytest.raises(InvalidValueError):
            motor.write(axis.position, 99_999)
        wait_until(lambda: motor.check().condition is not Condition.MOVING)
        assert motor.health == READY
        assert motor.read(axis.position) == axis.true_position(simulator) == axis.slider[-1]
        assert len(simulator.actions) == 2


def test_a_thread_that_waits_neither_holds_up_the_slider_nor_returns_early(axis):
    with under_way(axis, latest_target_wins=True) as (motor, _, simulator):
        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(motor.wait)
            wait_until(waiting.running)
            for target in axis.slider[1:5]:
                motor.write(axis.position, target)
            waiting.result()
        assert axis.true_position(simulator) == axis.slider[4]
        assert len(simulator.actions) == 2


def test_a_failed_move_drops_the_waiting_target(axis):
    with under_way(axis, axis.on_the_way, latest_target_wins=True) as (motor, _, simulator):
        motor.write(axis.position, axis.on_the_way - 100)
        with pytest.raises(MoveError, match="dropped because the move before it failed"):
            motor.wait()
        assert motor.check().condition is Condition.ALARM
        assert len(simulator.actions) == 1


def test_a_move_that_takes_too_long_drops_the_waiting_target_and_takes_no_other(axis):
    with under_way(axis, latest_target_wins=True, move_timeout=0.1) as (motor, _, simulator):
        motor.write(axis.position, axis.on_the_way)
        wait_until(lambda: motor.check().condition is Condition.FAULT)
        with pytest.raises(BusyError):
            motor.write(axis.position, axis.on_the_way)
        wait_until(lambda: motor.check().condition is Condition.ALARM)
        assert len(simulator.actions) == 1


def test_an_outage_drops_the_waiting_target_and_says_so(axis):
    with under_way(axis, latest_target_wins=True) as (motor, host, simulator):
        motor.write(axis.position, axis.on_the_way)
        host.begin(Outage.VANISH)
        with pytest.raises(LinkError):
            wait_until(lambda: not motor.check())
        host.end(Outage.VANISH)
        with pytest.raises(MoveError, match="dropped because the link was lost"):
            motor.wait()
        assert motor.health.condition is Condition.ON
        assert "dropped" in motor.health.text
        assert axis.true_position(simulator) == motor.target_of(axis.position) == axis.far
        assert len(simulator.actions) == 1

        motor.write(axis.position, axis.slider[1])
        motor.wait()
        assert motor.health == READY


def test_a_thread_gets_the_verdict_of_its_own_move_though_another_has_moved_since(axis):
    def move_back():
        with pytest.raises(MoveError):
            motor.wait()
        motor.write(axis.position, axis.on_the_way - 100)
        motor.wait()

    with under_way(axis, axis.on_the_way) as (motor, _, _), ThreadPoolExecutor(1) as pool:
        pool.submit(move_back).result()
        with pytest.raises(MoveError, match=f"{axis.far} failed"):
            motor.wait()


def test_a_thread_learns_that_another_has_replaced_its_target(axis):
    with under_way(axis, latest_target_wins=True) as (motor, _, _), ThreadPoolExecutor(1) as pool:
        pool.submit(motor.write, axis.position, axis.on_the_way).result()
        with pytest.raises(SupersededError):
            motor.wait()
