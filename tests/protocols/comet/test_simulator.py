import random

import pytest

from protocols.comet.simulator import CometSimulator


def answer(drive, request, seconds=0.005):
    return drive.talk(bytes.fromhex(request), seconds).hex(" ").upper()


@pytest.mark.parametrize(
    ("request_", "steps"),
    [
        ("AA21 0258 25", 600),
        ("AA22 0258 26", 2100),
        ("AA22 03E8 B7", 2500),
        ("AA22 FC18 E0", 500),
        ("AA23 CD", 0),
        ("AA24 CE", 4000),
        ("AA25 0000 1F40 2E", 500),
        ("AA26 0000 0C80 5C", 1700),
        ("AA27 04 D5", 1600),
    ],
)
def test_a_move_is_acknowledged_takes_time_and_is_announced(request_, steps):
    drive = CometSimulator()
    assert answer(drive, request_) == "AA 50 FA"
    assert drive.step_position != steps
    assert answer(drive, "", 2) == "AA 51 FB"
    assert drive.step_position == steps
    assert not drive.violations


def test_a_capacitance_is_reached_to_the_nearest_step():
    drive = CometSimulator()
    assert answer(drive, "AA20 1770 51", 2) == "AA 50 FA AA 51 FB"
    assert drive.capacitance == pytest.approx(600, abs=0.2)


def test_a_lower_driving_speed_takes_longer():
    drive = CometSimulator()
    assert answer(drive, "AA43 0F01 FD") == "AA 8F 39"
    assert answer(drive, "AA24 CE", 3) == "AA 50 FA"
    assert answer(drive, "", 1) == "AA 51 FB"


@pytest.mark.parametrize(("firmware", "first"), [("1.2", ""), ("2.1", "AA 50 FA")])
@pytest.mark.parametrize(("request_", "travel"), [("AA10 BA", 9500), ("AA33 DD", 1500)])
def test_initialization(firmware, first, request_, travel):
    drive = CometSimulator(firmware=firmware)
    before = drive.total_steps
    assert answer(drive, request_) == first
    assert answer(drive, "", 5) == "AA F0 9A"
    assert (drive.step_position, drive.total_steps - before) == (0, travel)


@pytest.mark.parametrize(
    ("request_", "refusal"),
    [
        ("AA20 1770 52", "AA 92 3C"),
        ("AA20 BB 85", "AA 91 3B"),
        ("AA20 1770 0051", "AA 92 3C AA 91 3B"),
        ("AA60 0A", "AA 90 3A"),
        ("AA40 76 60", "AA 90 3A"),
        ("AA72 01 03E8 08", "AA 90 3A"),
    ],
)
def test_firmware_2_1_refuses_where_1_2_is_silent(request_, refusal):
    for firmware, expected in (("2.1", refusal), ("1.2", "")):
        drive = CometSimulator(firmware=firmware)
        assert answer(drive, request_, 0.1) == expected
        assert not drive.actions


def test_a_move_beyond_a_customer_limit_runs_to_the_limit():
    drive = CometSimulator()
    assert answer(drive, "AA72 02 1388 B9") == "AA 8F 39"
    assert answer(drive, "AA20 1770 51", 2) == "AA 93 3D AA 51 FB"
    assert drive.capacitance == 500


def test_the_reset_bit_is_cleared_by_reading():
    drive = CometSimulator()
    assert answer(drive, "AA40 22 0C") == "AA 41 22 00 0D"
    drive.error_bits = 0x04
    drive.power_cycle()
    assert answer(drive, "AA40 22 0C", 1) == ""
    assert answer(drive, "AA40 22 0C") == "AA 41 22 24 31"
    assert answer(drive, "AA40 22 0C") == "AA 41 22 04 11"


@pytest.mark.parametrize("firmware", ["1.2", "2.2"])
def test_a_pause_recovers_from_any_garbage(firmware):
    drive, noise = CometSimulator(firmware=firmware), random.Random(1)
    for length in range(100):
        drive.talk(b"\xaa" + noise.randbytes(length), 5)
        assert answer(drive, "AA40 13 FD") == "AA 41 13 0F A0 AD"
