"""The driver against byte strings of the manual. Replies to reads carry made-up data."""

from contextlib import contextmanager

import pytest

from protocols.errors import InvalidValueError, MoveError
from protocols.fetura import Fetura, ZoomMode
from tests.support import transcript

SYNC = ("FF", "0D")
READY = ("08 00 10 B0 04 00 11 03 BD 9D", "4F 0A 00 11 B4 04 00 10 03 BD 00 00 A3")
BUSY = ("08 00 10 B0 04 00 11 03 BD 9D", "4F 0A 00 11 B4 04 00 10 03 BD 00 01 A4")
HOMING = ("08 00 10 B0 04 00 11 03 C0 A0", "4F 0A 00 11 B4 04 00 10 03 C0 00 00 A6")
HOMED = ("08 00 10 B0 04 00 11 03 C0 A0", "4F 0A 00 11 B4 04 00 10 03 C0 00 01 A7")
TARGET_1 = ("08 00 10 B0 04 00 11 03 C7 A7", "4F 0A 00 11 B4 04 00 10 03 C7 00 01 AE")
TARGET_720 = ("08 00 10 B0 04 00 11 03 C7 A7", "4F 0A 00 11 B4 04 00 10 03 C7 02 D0 7F")
AT_1 = ("08 00 10 B0 04 00 11 03 C8 A8", "4F 0A 00 11 B4 04 00 10 03 C8 00 01 AF")
AT_720 = ("08 00 10 B0 04 00 11 03 C8 A8", "4F 0A 00 11 B4 04 00 10 03 C8 02 D0 80")
AT_1720 = ("08 00 10 B0 04 00 11 03 C8 A8", "4F 0A 00 11 B4 04 00 10 03 C8 06 B8 6C")
MOVE_TO_720 = ("06 00 10 21 C7 02 D0 D0", "4F")
JOYSTICK_OFF = ("08 00 10 B0 04 00 11 03 CE AE", "4F 0A 00 11 B4 04 00 10 03 CE 00 00 B4")
JOYSTICK_ON = ("08 00 10 B0 04 00 11 03 CE AE", "4F 0A 00 11 B4 04 00 10 03 CE 00 04 B8")


@contextmanager
def lens_that_answers(*rows):
    with transcript(SYNC, READY, HOMED, AT_1, TARGET_1) as script, Fetura(script.url) as lens:
        script.expect(*rows)
        yield lens


@pytest.mark.parametrize(
    ("name", "rows", "value"),
    [
        ("busy", [BUSY], True),
        ("homed", [HOMING], False),
        ("homed", [HOMED], True),
        ("joystick", [JOYSTICK_ON], True),
        ("auto_acknowledge", [JOYSTICK_ON], False),
        ("zoom_position", [AT_720, READY, HOMED, TARGET_720], 720),
        ("zoom_position", [AT_1720, READY, HOMED, TARGET_720], 720),
        ("magnification", [AT_1], 0.52),
        (
            "serial_number",
            [("08 00 10 B0 05 00 11 03 B2 93", "4F 0C 00 11 B4 05 00 10 03 B2 00 02 00 01 9E")],
            "65538",
        ),
        (
            "firmware_version",
            [("08 00 10 B0 05 00 11 03 B4 95", "4F 0C 00 11 B4 05 00 10 03 B4 00 05 00 01 A3")],
            "1.5",
        ),
        (
            "move_count",
            [("08 00 10 B0 05 00 11 03 B9 9A", "4F 0C 00 11 B4 05 00 10 03 B9 00 03 00 02 A7")],
            131075,
        ),
        (
            "manufacturing_date",
            [
                ("08 00 10 B0 04 00 11 03 B6 96", "4F 0A 00 11 B4 04 00 10 03 B6 07 E8 8B"),
                ("08 00 10 B0 04 00 11 03 B7 97", "4F 0A 00 11 B4 04 00 10 03 B7 00 0B A8"),
                ("08 00 10 B0 04 00 11 03 B8 98", "4F 0A 00 11 B4 04 00 10 03 B8 00 05 A3"),
            ],
            "2024-11-05",
        ),
        (
            "zoom_time",
            [("08 00 10 B0 04 00 11 03 CD AD", "4F 0A 00 11 B4 04 00 10 03 CD 00 05 B8")],
            5,
        ),
        (
            "temperature",
            [("08 00 10 B0 04 00 11 03 DB BB", "4F 0A 00 11 B4 04 00 10 03 DB 00 1F E0")],
            31,
        ),
    ],
)
def test_reads(name, rows, value):
    with lens_that_answers(*rows) as lens:
        assert getattr(lens, name) == value


@pytest.mark.parametrize(
    ("name", "value", "rows"),
    [
        ("zoom_position", 720, [MOVE_TO_720]),
        ("magnification", 6.5, [("06 00 10 21 C7 03 E8 E9", "4F")]),
        ("zoom_time", 5, [("06 00 10 21 CD 00 05 09", "4F")]),
        ("joystick", True, [JOYSTICK_OFF, ("06 00 10 21 CE 00 04 09", "4F")]),
        ("joystick", False, [JOYSTICK_ON, ("06 00 10 21 CE 00 00 05", "4F")]),
        ("auto_acknowledge", True, [JOYSTICK_OFF, ("06 00 10 21 CE 00 08 0D", "4F")]),
        ("auto_acknowledge", True, [JOYSTICK_ON, ("06 00 10 21 CE 00 0C 11", "4F")]),
    ],
)
def test_writes(name, value, rows):
    with lens_that_answers(*rows) as lens:
        setattr(lens, name, value)


def test_continuous_mode_adds_1000():
    with lens_that_answers(("06 00 10 21 C7 07 D0 D5", "4F")) as lens:
        lens.zoom_mode = ZoomMode.CONTINUOUS
        lens.zoom_position = 1000


@pytest.mark.parametrize(
    "announcement",
    [
        "08 00 11 D4 01 03 EC 00 00 DE",
        "08 00 11 D4 01 03 EC 00 00 DD",
        "08 00 11 D4 01 03 EC 00 01 DE",
    ],
)
@pytest.mark.parametrize("layout", ["{1} {0}", "{0} {1}"])
def test_move_complete_message_may_come_before_or_after_a_reply(announcement, layout):
    announced = (BUSY[0], layout.format(BUSY[1], announcement))
    with lens_that_answers(MOVE_TO_720, announced, READY, AT_720) as lens:
        lens.move_to(720)
        assert lens.bad_frames == 0


def test_a_success_message_is_not_trusted():
    announced = (MOVE_TO_720[0], "4F 08 00 11 D4 01 03 EC 00 00 DE")
    with lens_that_answers(announced, BUSY, READY, AT_1, READY, HOMED, TARGET_720) as lens:
        with pytest.raises(MoveError, match="did not confirm a new position"):
            lens.move_to(720)
        assert lens.doubted_position == 1


def test_reset_waits_then_asks_for_status_and_homing():
    rows = SYNC, BUSY, HOMING, READY, HOMING, READY, HOMED, AT_1, TARGET_1
    with lens_that_answers(("04 10 00 04 02 1A", "4F"), *rows) as lens:
        lens.reset()
        assert lens.moving
        lens.wait()


def test_sync_is_repeated_until_answered_and_then_the_request():
    with lens_that_answers((HOMED[0], ""), ("FF", ""), ("FF", "00"), SYNC, HOMED) as lens:
        assert lens.homed
        assert (lens.timeouts, lens.retries) == (1, 1)


@pytest.mark.parametrize("value", [0, 1001, 1.5, float("nan"), "5", True])
def test_a_bad_position_is_refused_with_the_range(value):
    with lens_that_answers() as lens, pytest.raises(InvalidValueError, match="from 1 to 1000"):
        lens.zoom_position = value
