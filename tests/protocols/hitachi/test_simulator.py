import pytest

from protocols.hitachi.simulator import HitachiSimulator
from tests.protocols.hitachi.sessions import framed

ENQ, ACK, NAK = b"\x05", b"\x06", b"\x15"
READ_GAIN = b"\x0200FF810C000000\x0312"
SET_GAIN_462 = b"\x0200FF010C01CE00\x03F1"
STORE_GAIN_0 = b"\x0201FF010C000000\x0319"
ZERO, DATA_462 = b"\x02000000\x03DA", b"\x0201CE00\x03B1"


def session(camera, block):
    assert camera.talk(ENQ) == ACK
    return camera.talk(block)


def test_only_status_01_outlasts_a_power_cycle():
    camera = HitachiSimulator()
    assert session(camera, STORE_GAIN_0) == session(camera, SET_GAIN_462) == ACK
    assert session(camera, READ_GAIN) == ACK + DATA_462
    camera.power_cycle()
    assert camera.talk(ENQ, 10) == b""
    assert session(camera, READ_GAIN) == ACK + ZERO
    assert list(camera.actions) == [("store gain", 0), ("set gain", 462)]


def test_unacknowledged_data_comes_again_every_3_s_three_times():
    camera = HitachiSimulator()
    camera.settings["gain"] = 0
    assert session(camera, READ_GAIN) == ACK + ZERO
    assert camera.talk(ENQ, 2.9) == ACK
    assert [camera.talk(b"", 3) for _ in range(4)] == [ZERO, ZERO, ZERO, b""]
    assert session(camera, READ_GAIN) == ACK + ZERO
    assert camera.talk(ACK, 20) == b""


def test_half_a_block_is_dropped_after_1_s_of_silence():
    camera = HitachiSimulator()
    assert session(camera, SET_GAIN_462[:9]) == b""
    assert camera.talk(ENQ, 0.9) == camera.talk(ENQ, 1.1) == b""
    assert session(camera, SET_GAIN_462) == ACK


def test_a_damaged_block_may_be_repeated_within_its_session():
    camera = HitachiSimulator()
    assert session(camera, SET_GAIN_462[:-1] + b"0") == b""
    assert camera.talk(SET_GAIN_462) == ACK
    assert len(camera.actions) == 1


def test_a_block_needs_an_acknowledged_enq():
    camera = HitachiSimulator()
    camera.refusals = 1
    assert camera.talk(ENQ) == NAK
    assert camera.talk(SET_GAIN_462) == b""
    assert "without ENQ" in camera.violations[0]


@pytest.mark.parametrize(
    ("model", "text"),
    [
        ("KP-F30PCL", "00FF010C01CF00"),
        ("KP-FB30PCL", "00FF010C012D00"),
        ("KP-F30PCL", "00FF0113010000"),
        ("KP-F200PCL", "00FF0104030000"),
        ("KP-F31PCL", "00FF8110000000"),
        ("KP-F30PCL", "00FF011F000200"),
        ("KP-F30PCL", "01FF1015000000"),
        ("KP-F30SCL", "01FF1016000000"),
    ],
)
def test_what_the_model_does_not_allow_gets_no_acknowledgement(model, text):
    camera = HitachiSimulator(model=model)
    assert session(camera, framed(text)) == b""
    assert (len(camera.actions), len(camera.violations)) == (0, 1)


def test_an_unknown_model_is_refused():
    with pytest.raises(ValueError, match="KP-F230 with PCL or SCL"):
        HitachiSimulator(model="KP-F500SCL")
