"""The driver against byte strings of the manual. Most replies to reads carry made-up data."""

from contextlib import contextmanager

import pytest

from protocols.comet import Comet
from protocols.errors import (
    InvalidValueError,
    MoveError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.line import Call
from tests.support import transcript

STARTED, COMPLETED, ACCEPTED = "AA50 FA", "AA51 FB", "AA8F 39"
AT_0 = ("AA40 02 EC", "AA41 02 0000 ED")
AT_600 = ("AA40 02 EC", "AA41 02 0258 47")
NO_ERROR = ("AA40 22 0C", "AA41 22 00 0D")
FIRMWARE = ("AA40 15 FF", "AA41 15 3230303432333234 2E 3033 22")
LOWER_FACTORY = ("AA40 76 60", "AA41 76 01F4 56")
UPPER_FACTORY = ("AA40 77 61", "AA41 77 2710 99")
LOWER_CUSTOMER = ("AA40 78 62", "AA41 78 01F4 58")
UPPER_CUSTOMER = ("AA40 79 63", "AA41 79 2710 9B")
SPEED = ("AA40 21 0B", "AA41 21 050F 20")
MICRO_0 = ("AA40 36 20", "AA41 36 00000000 21")
COUNT = ("AA40 35 1F", "AA41 35 0000000000000007 27")
RANGES = {
    "min_capacitance": ("AA40 10 FA", "AA41 10 01F4 F0"),
    "max_capacitance": ("AA40 11 FB", "AA41 11 2710 33"),
    "min_step_position": ("AA40 12 FC", "AA41 12 0000 FD"),
    "max_step_position": ("AA40 13 FD", "AA41 13 0FA0 AD"),
}
CONNECTING = {
    "2.2": (AT_0, FIRMWARE, LOWER_FACTORY, NO_ERROR, AT_0),
    "2.1": (AT_0, FIRMWARE, *[("AA40 76 60", "AA90 3A")] * 2, NO_ERROR, AT_0),
    "1.2": (AT_0, *[("AA40 15 FF", "")] * 2, AT_0),
}


@contextmanager
def drive_that_answers(*rows, firmware="2.2", **options):
    ranges = list(RANGES.values())
    limits = (LOWER_CUSTOMER, UPPER_CUSTOMER) if firmware == "2.2" else ()
    with (
        transcript(*CONNECTING[firmware], *ranges[:2], *limits, *ranges[2:], SPEED) as script,
        Comet(script.url, **options) as drive,
    ):
        assert [getattr(drive, name) for name in RANGES] == [50, 1000, 0, 4000]
        assert drive.firmware_generation == firmware
        script.expect(*rows)
        yield drive


READS = [
    ("capacitance", ("AA40 01 EB", "AA41 01 070C FF"), 180.4),
    ("capacitance", ("AA40 01 EB", "AA41 01 AA51 E7"), 4360.1),
    ("step_position", AT_600, 600),
    ("micro_step_position", ("AA40 36 20", "AA41 36 00001F40 80"), 8000),
    ("serial_number", ("AA40 14 FE", "AA41 14 4D31333435325F5F 09"), "M13452"),
    ("firmware_part_number", FIRMWARE, "20042324.03"),
    ("configuration", ("AA40 20 0A", "AA41 20 0102 0E"), 0x0102),
    ("acceleration", SPEED, 5),
    ("start_speed", ("AA40 21 0B", "AA43 053F 31"), 3),
    ("driving_speed", SPEED, 15),
    ("overcurrent_high_side", ("AA40 22 0C", "AA41 22 04 11"), True),
    ("overtemperature", ("AA40 22 0C", "AA41 22 10 1D"), True),
    ("position_in_doubt", NO_ERROR, False),
    ("position_in_doubt", ("AA40 22 0C", "AA41 22 20 2D"), True),
    ("position_in_doubt", NO_ERROR, True),
    ("temperature", ("AA40 32 1C", "AA41 32 FFCE EA"), -5.0),
    ("total_steps", ("AA40 34 1E", "AA41 34 8000000000000001 A0"), 2**63 + 1),
    ("total_initializations", COUNT, 7),
    ("lower_factory_limit", LOWER_FACTORY, 50),
    ("upper_factory_limit", UPPER_FACTORY, 1000),
    ("lower_customer_limit", LOWER_CUSTOMER, 50),
    ("upper_customer_limit", UPPER_CUSTOMER, 1000),
    ("curve_steps", ("AA40 30 1A", "AA41 30 0002 0000 01F4 0FA0 2710 F8"), (0, 4000)),
]


def test_reads():
    with drive_that_answers(*(row for _, row, _ in READS)) as drive:
        for name, _, value in READS:
            assert getattr(drive, name) == value, name


def test_a_curve_may_have_a_count_of_one_byte_and_swapped_columns():
    with drive_that_answers(("AA40 30 1A", "AA41 30 02 01F4 0000 2710 0FA0 F8")) as drive:
        assert (drive.curve_steps, drive.curve_capacitances) == ((0, 4000), (50, 1000))


@pytest.mark.parametrize(
    ("method", "arguments", "before", "request_"),
    [
        ("__setattr__", ("capacitance", 600), (), "AA20 1770 51"),
        ("__setattr__", ("capacitance", 500), (), "AA20 1388 65"),
        ("__setattr__", ("step_position", 600), (), "AA21 0258 25"),
        ("__setattr__", ("micro_step_position", 8000), (), "AA25 0000 1F40 2E"),
        ("move_steps", (600,), (AT_0,), "AA22 0258 26"),
        ("move_steps", (1000,), (AT_0,), "AA22 03E8 B7"),
        ("move_steps", (-1,), (AT_600,), "AA22 FFFF CA"),
        ("move_micro_steps", (3200,), (MICRO_0,), "AA26 0000 0C80 5C"),
        ("goto_minimum", (), (), "AA23 CD"),
        ("goto_maximum", (), (), "AA24 CE"),
        (
            "goto_stored_position",
            (4,),
            (("AA40 75 04 63", "AA41 75 04 0258 BE"),),
            "AA27 04 D5",
        ),
        ("initialize", (), (NO_ERROR, COUNT), "AA10 BA"),
        ("initialize_reduced", (), (NO_ERROR, COUNT), "AA33 DD"),
    ],
)
def test_moves(method, arguments, before, request_):
    with drive_that_answers(*before, (request_, STARTED)) as drive:
        getattr(drive, method)(*arguments)
        assert drive.moving


def test_a_position_is_stored():
    with drive_that_answers(("AA75 03 0258 7C", ACCEPTED), firmware="2.1") as drive:
        drive.store_step_position(3, 600)


def test_a_speed_is_acknowledged_or_else_read_back():
    with drive_that_answers(SPEED, ("AA43 0F0F 0B", ACCEPTED)) as drive:
        drive.acceleration = 15
    rows = SPEED, ("AA43 0F0F 0B", ""), ("AA40 21 0B", "AA41 21 0F0F 2A")
    with drive_that_answers(*rows, firmware="1.2") as drive:
        drive.acceleration = 15


@pytest.mark.parametrize("answer", [ACCEPTED, ""])
def test_a_limit_is_read_back(answer):
    rows = LOWER_FACTORY, ("AA72 01 03E8 08", answer)
    with drive_that_answers(*rows, ("AA40 78 62", "AA41 78 03E8 4E")) as drive:
        drive.lower_customer_limit = 100
    rows = UPPER_FACTORY, ("AA72 02 1388 B9", answer), UPPER_CUSTOMER
    with drive_that_answers(*rows) as drive, pytest.raises(RejectedError, match="did not take"):
        drive.upper_customer_limit = 500


def test_nothing_is_sent_until_the_completion_answer():
    move = ("AA21 0258 25", STARTED + COMPLETED), AT_600, NO_ERROR
    with drive_that_answers(*move, *move) as drive:
        drive.move_to_step(600)
        drive.move_to_step(600)


@pytest.mark.parametrize("layout", ["{1} {0}", "{0} {1}"])
def test_the_completion_answer_may_come_before_or_after_a_reply(layout):
    announced = ("AA40 32 1C", layout.format("AA41 32 0100 1E", COMPLETED))
    rows = ("AA21 0258 25", STARTED), announced, AT_600, NO_ERROR
    with drive_that_answers(*rows, read_while_moving=True) as drive:
        drive.step_position = 600
        assert drive.temperature == 25.6
        drive.wait()
        assert drive.bad_frames == 0


def test_answer_93_is_a_move_that_fails():
    rows = ("AA24 CE", "AA93 3D" + COMPLETED), ("AA40 01 EB", "AA41 01 070C FF")
    with drive_that_answers(*rows, NO_ERROR, AT_600) as drive, Call():
        drive.goto_maximum()
        with pytest.raises(MoveError, match=r"customer limit.*step 600 \(180.4 pF\)"):
            drive.wait()


@pytest.mark.parametrize("refusal", ["AA90 3A", "AA91 3B", "AA92 3C", "AA92 3C AA91 3B"])
def test_a_refused_move_has_not_begun(refusal):
    with drive_that_answers(("AA20 1770 51", refusal)) as drive:
        with pytest.raises(RejectedError, match=rf"did not run.*\({refusal[2:4]}\)"):
            drive.capacitance = 600
        assert not drive.moving


def test_a_refusal_of_noise_ahead_of_a_move_is_not_a_refusal_of_the_move():
    with drive_that_answers(("AA20 1770 51", "AA91 3B" + STARTED)) as drive:
        with pytest.raises(OutcomeUnknownError):
            drive.capacitance = 600
        assert drive.moving


@pytest.mark.parametrize(
    "bad", ["AA92 3C", "AA41 01 070C FF", "AA41 02 0258 48", "AA41 02 0102 F0 47"]
)
def test_a_read_is_asked_again_after_a_bad_reply(bad):
    with drive_that_answers((AT_600[0], bad), AT_600) as drive:
        assert (drive.step_position, drive.bad_frames) == (600, 1)


def test_a_reply_of_unknown_layout_costs_its_value_and_not_the_link():
    two_bytes = ("AA40 36 20", "AA41 36 1F40 80")
    with drive_that_answers(two_bytes, two_bytes, AT_0) as drive:
        for _ in range(2):
            with pytest.raises(NotSupportedError, match="AA 41 36 1F 40 80"):
                _ = drive.micro_step_position
        assert drive.link.is_up


def test_a_bad_capacitance_is_refused_with_the_range():
    with drive_that_answers(firmware="2.1") as drive:
        for value in (49.9, 1000.1, float("nan"), "5", True):
            with pytest.raises(InvalidValueError, match="from 50 to 1000 pF"):
                drive.capacitance = value
