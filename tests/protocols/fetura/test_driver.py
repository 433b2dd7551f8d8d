"""The driver on a lens that fails, or that differs from what we assume."""

from contextlib import contextmanager

import pytest

from protocols.errors import (
    BusyError,
    MoveError,
    NoMeasurementError,
    NotAllowedError,
    NotSupportedError,
    OutcomeUnknownError,
)
from protocols.fetura import Fetura, ZoomMode
from protocols.fetura.simulator import FeturaSimulator
from protocols.health import READY, Condition
from protocols.simulation import Fault, Host
from tests.support import wait_until

FAST_LINE = 115200


@pytest.fixture
def simulator():
    simulator = FeturaSimulator(FAST_LINE)
    simulator.latency, simulator.homing_seconds = 0.001, 0.4
    yield simulator
    assert not simulator.violations


@pytest.fixture
def host(simulator):
    with Host(simulator) as host:
        yield host


@pytest.fixture
def lens(host):
    with connect(host) as lens:
        yield lens


def connect(host, **options):
    return Fetura(host.url, baud_rate=FAST_LINE, **options)


@contextmanager
def restarted(lens, host, *, remembers=True):
    """As a server does, it hands the kept options to the new driver."""
    lens.close()
    kept = {name: lens.options[name] for name in ("doubted_position", "last_zoom_mode")}
    with connect(host, **kept if remembers else {}) as successor:
        yield successor


def jam(lens, simulator):
    lens.move_to(25)
    simulator.jams_at = 60
    with pytest.raises(MoveError, match="move to zoom position 900 failed"):
        lens.move_to(900)
    simulator.jams_at = None


def assert_in_doubt(lens):
    health = lens.check()
    assert health.condition is Condition.ALARM
    assert "position is unknown" in health.text
    for position in (Fetura.zoom_position, Fetura.magnification):
        with pytest.raises(NoMeasurementError, match="still reports 25"):
            lens.read(position)


def assert_at(lens, position):
    assert (lens.check(), lens.zoom_position, lens.doubted_position) == (READY, position, None)


def push_joystick(host, position, **how):
    with host.operating():
        host.simulators[0].push_joystick(position, **how)


@pytest.mark.parametrize("remembers", [True, False])
def test_the_position_is_in_doubt_from_a_failed_move_to_a_good_one(
    lens, host, simulator, remembers
):
    jam(lens, simulator)
    assert_in_doubt(lens)
    with restarted(lens, host, remembers=remembers) as lens:
        assert_in_doubt(lens)
        assert lens.target_of(Fetura.zoom_position) == 900
        lens.zoom_position = 200
        with pytest.raises(NoMeasurementError):
            lens.read(Fetura.zoom_position)
        lens.wait()
        assert_at(lens, 200)


def test_a_move_back_to_the_doubted_position_proves_nothing_but_a_reset_does(lens, host, simulator):
    jam(lens, simulator)
    simulator.jams_at = 40
    with pytest.raises(MoveError, match="did not confirm"):
        lens.move_to(25)
    with restarted(lens, host) as lens:
        assert_in_doubt(lens)
        lens.reset()
        lens.wait()
        assert_at(lens, 1)


def test_a_reset_that_never_reached_the_lens_leaves_the_doubt(lens, host, simulator):
    jam(lens, simulator)
    host.faults.plan(Fault.LOST_REQUEST)
    with pytest.raises(OutcomeUnknownError):
        lens.reset()
    with pytest.raises(MoveError, match="reset failed"):
        lens.wait()
    assert_in_doubt(lens)


def test_a_move_that_never_reached_the_lens_fails_and_leaves_no_doubt(lens, host):
    host.faults.plan(Fault.LOST_REQUEST)
    with pytest.raises(OutcomeUnknownError):
        lens.zoom_position = 900
    with pytest.raises(MoveError, match="stopped at position 1"):
        lens.wait()
    assert lens.zoom_position == 1


def test_the_joystick_ends_a_doubt_only_by_moving_the_lens(lens, host, simulator):
    lens.joystick = True
    jam(lens, simulator)
    with restarted(lens, host) as lens:
        assert_in_doubt(lens)
        push_joystick(host, 80)
        wait_until(lambda: not simulator.busy)
        assert lens.zoom_position == 80
        assert_at(lens, 80)


def test_the_joystick_explains_a_position_that_is_not_the_target(lens, host, simulator):
    simulator.joystick_sets_target = False
    lens.joystick = True
    push_joystick(host, 200)
    assert lens.check().condition is Condition.MOVING
    lens.wait()
    assert_at(lens, 200)
    with restarted(lens, host) as lens:
        assert_at(lens, 200)
        lens.joystick = False
        assert_at(lens, 200)


def test_the_joystick_can_be_switched_off_while_it_keeps_the_lens_busy(lens, host, simulator):
    lens.auto_acknowledge = lens.joystick = True
    push_joystick(host, 200, hold=True)
    with restarted(lens, host) as lens:
        assert lens.moving
        with pytest.raises(BusyError):
            lens.joystick = True
        lens.joystick = False
        assert not lens.joystick
        lens.wait()
        assert_at(lens, 200)
    assert simulator.configuration == 0x08


def test_a_joystick_that_is_off_is_left_alone_during_a_move(lens):
    lens.zoom_position = 100
    with pytest.raises(BusyError):
        lens.joystick = False


@pytest.mark.parametrize(
    ("register", "content", "text"),
    [(0x03C0, 0, "not completed homing"), (0x03C0, 7, "homing status 7"), (0x03BD, 2, "status 2")],
)
def test_a_lens_that_is_not_ready_and_homed_is_a_fault_and_takes_no_move(
    host, simulator, register, content, text
):
    simulator.overrides[register] = content
    with connect(host) as lens:
        assert lens.health.condition is Condition.FAULT
        assert text in lens.health.text
        with pytest.raises(NotAllowedError, match=text):
            lens.zoom_position = 100
        assert not simulator.actions
        assert lens.zoom_time == 5
        simulator.overrides.clear()
        lens.move_to(20)
        assert_at(lens, 20)


def test_a_lens_that_loses_its_homing_has_no_position_until_reset(lens, simulator):
    simulator.homed = False
    assert lens.check().condition is Condition.FAULT
    with pytest.raises(NoMeasurementError, match="homing"):
        lens.read(Fetura.zoom_position)
    lens.reset()
    lens.wait()
    assert_at(lens, 1)


def test_a_reset_that_does_not_home_is_not_done(host, simulator):
    simulator.completes_homing = False
    with connect(host, move_timeout=1.0) as lens:
        lens.reset()
        with pytest.raises(MoveError, match="MoveTimeout"):
            lens.wait()
        assert lens.health.condition is Condition.FAULT


def test_a_late_busy_is_counted_from_the_acknowledgement(host, simulator):
    simulator.busy_delay = 0.15
    with connect(host) as lens:
        lens.link.require_resync(0.7)  # As after a lost reply: the write has to wait for the line.
        lens.move_to(200)
        assert_at(lens, 200)
        lens.move_to(200)  # The position is right at once, but the lens has yet to report busy.
        assert not simulator.busy


def test_a_restart_keeps_the_zoom_mode_and_sends_nothing(lens, host, simulator):
    lens.zoom_mode = ZoomMode.CONTINUOUS
    with restarted(lens, host) as lens:
        assert lens.zoom_mode is ZoomMode.CONTINUOUS
        assert not simulator.actions
        lens.move_to(5)
        lens.zoom_mode = ZoomMode.FAST
        with restarted(lens, host) as lens:
            assert lens.zoom_mode is ZoomMode.FAST


@pytest.mark.parametrize("reports_mode", [True, False])
def test_a_continuous_position_may_read_back_either_way(lens, simulator, reports_mode):
    simulator.reports_mode = reports_mode
    lens.zoom_mode = ZoomMode.CONTINUOUS
    lens.move_to(5)
    assert_at(lens, 5)


def test_every_wait_follows_the_timeout(host, simulator):
    simulator.latency = 0.3
    with connect(host, timeout=1) as lens:
        lens.zoom_time = 3
        lens.move_to(20)
        assert (lens.zoom_position, simulator.zoom_time) == (20, 3)
        assert lens.timeouts == lens.bad_frames == 0


@pytest.mark.parametrize(
    ("name", "register"), [("temperature", 0x03DB), ("move_count", 0x03B9), ("joystick", 0x03CE)]
)
def test_an_unanswered_register_costs_only_its_value(host, simulator, name, register):
    simulator.overrides[register] = None
    with connect(host, timeout=0.1) as lens:
        for _ in range(5):
            with pytest.raises(NotSupportedError, match=f"{register:04X}"):
                getattr(lens, name)
        assert simulator.requests[f"read {register:04X}"] == lens.tries
        lens.move_to(20)
        assert_at(lens, 20)
        assert lens.reconnections == 0


def test_a_reply_of_another_length_costs_only_its_value(host, simulator):
    send, wide = simulator.send, bytes.fromhex("4F 0C 00 11 B4 05 00 10 03 DB 00 1F 00 00 E3")
    simulator.send = lambda data: send(wide if b"\x03\xdb" in data else data)
    with connect(host, timeout=0.1) as lens:
        with pytest.raises(NotSupportedError):
            lens.read(Fetura.temperature)
        assert_at(lens, 1)
        assert lens.reconnections == 0


@pytest.mark.parametrize("content", [0, 0xFFFF])
def test_registers_that_hold_no_position_yet_do_not_keep_the_lens_from_moving(
    host, simulator, content
):
    simulator.overrides = {0x03C7: content, 0x03C8: content}
    with connect(host) as lens:
        with pytest.raises(NoMeasurementError, match=f"reports {content}"):
            lens.read(Fetura.zoom_position)
        simulator.overrides.clear()
        lens.move_to(20)
        assert_at(lens, 20)


def test_a_target_that_outlasts_a_reset_raises_no_doubt(lens, simulator):
    simulator.overrides[0x03C7] = 900
    lens.reset()
    lens.wait()
    assert_at(lens, 1)


def test_a_scan_asks_only_for_the_status_and_once_for_each_position(lens, simulator):
    simulator.requests.clear()
    for position in range(10, 60, 10):
        lens.move_to(position)
    del simulator.requests["read 03BD"]
    assert simulator.requests == {"write 21C7": 5, "read 03C8": 5}
