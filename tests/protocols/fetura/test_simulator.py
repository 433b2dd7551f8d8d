import pytest

from protocols.fetura import frames
from protocols.fetura.simulator import FeturaSimulator

STATUS = "08 00 10 B0 04 00 11 03 BD 9D"
REACHED = "08 00 10 B0 04 00 11 03 C8 A8"


def answer(lens, request, seconds=0.01):
    return lens.talk(bytes.fromhex(request), seconds).hex(" ").upper()


def test_a_move_takes_time_and_is_announced():
    lens = FeturaSimulator()
    assert answer(lens, "06 00 10 21 CE 00 08 0D") == "4F"
    assert answer(lens, "06 00 10 21 C7 02 D0 D0") == "4F"
    assert answer(lens, STATUS) == "4F 0A 00 11 B4 04 00 10 03 BD 00 01 A4"
    assert answer(lens, REACHED).endswith("00 01 AF")
    assert answer(lens, "", 1) == "08 00 11 D4 01 03 EC 00 00 DD"
    assert answer(lens, REACHED).endswith("02 D0 80")


def test_a_failed_move_leaves_the_old_position_in_the_register():
    lens = FeturaSimulator()
    lens.jams_at = 300
    assert answer(lens, "06 00 10 21 C7 02 D0 D0", 1) == "4F"
    assert answer(lens, STATUS).endswith("00 00 A3")
    assert answer(lens, REACHED).endswith("00 01 AF")
    assert lens.position == 300


@pytest.mark.parametrize(
    "request_",
    ["06 00 10 21 C7 02 D0 D1", "06 00 10 21 C7 07 D1 D6", "06 00 10 21 CD 00 0B 0F", "00"],
)
def test_a_bad_message_gets_no_acknowledgement(request_):
    lens = FeturaSimulator()
    assert answer(lens, request_) == ""
    assert answer(lens, "FF") == "0D"
    assert not lens.actions


def test_reset_is_deaf_for_a_while_and_then_homes():
    lens = FeturaSimulator()
    assert answer(lens, "04 10 00 04 02 1A") == "4F"
    assert answer(lens, "FF", 0.5) == ""
    assert answer(lens, "08 00 10 B0 04 00 11 03 C0 A0", 2).endswith("00 00 A6")
    assert answer(lens, "08 00 10 B0 04 00 11 03 C0 A0").endswith("00 01 A7")


@pytest.mark.parametrize(
    ("rate", "end"),
    [(9600, "00 3E"), (19200, "01 3F"), (38400, "02 40"), (57600, "03 41"), (115200, "04 42")],
)
def test_baud_rate_messages(rate, end):
    lens, request = FeturaSimulator(19200), f"06 00 10 08 20 00 {end}"
    assert frames.baud_rate_request(rate) == bytes.fromhex(request)
    assert answer(lens, request) == "4F"
    assert lens.baud_rate == rate
