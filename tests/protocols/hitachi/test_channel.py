"""The manual's six sequences, and what can go wrong in each."""

import pytest

from protocols.errors import NoReplyError, OutcomeUnknownError, RejectedError
from protocols.health import Condition
from protocols.hitachi import Hitachi
from tests.protocols.hitachi.sessions import (
    ACK,
    CLOSE,
    NAK,
    OPEN,
    REFUSED,
    camera_that_answers,
    connecting,
    framed,
    reading,
)
from tests.support import transcript

READ_GAIN = b"\x0200FF810C000000\x0312"
READ_MODE = b"\x0200FF8104000000\x0321"
SET_462 = b"\x0200FF010C01CE00\x03F1"
STORE_462 = b"\x0201FF010C01CE00\x03F0"
ZERO, DATA_462 = b"\x02000000\x03DA", b"\x0201CE00\x03B1"
IS_0 = [OPEN, (READ_GAIN, ACK + ZERO), CLOSE]
IS_462 = [OPEN, (READ_GAIN, ACK + DATA_462), CLOSE]
RESYNC = CLOSE
UNANSWERED = ("05", "")


def test_1_normal_write():
    with camera_that_answers(OPEN, (SET_462, ACK), *IS_462) as camera:
        camera.gain_raw = 462


def test_2_normal_read():
    with camera_that_answers(*IS_0) as camera:
        assert camera.gain_raw == 0


def test_3_enq_is_repeated_after_nak():
    with camera_that_answers(REFUSED, REFUSED, OPEN, (SET_462, ACK), *IS_462) as camera:
        camera.gain_raw = 462


def test_3_the_third_nak_ends_the_session_and_a_camera_that_keeps_refusing_is_at_fault():
    refusal, mode = [REFUSED] * 3 + [RESYNC], reading(READ_MODE, "000000")
    with camera_that_answers(*refusal, *refusal, *mode, *mode) as camera:
        with pytest.raises(RejectedError, match="NAK 3 times"):
            camera.gain_raw = 462
        assert camera.check().condition is Condition.FAULT
        assert camera.check().condition is Condition.ON


@pytest.mark.parametrize("answer", [b"", NAK, b"\x86", b"\x55" + ACK + b"\x55"])
def test_4_a_block_that_was_not_taken_is_sent_again(answer):
    rows = [OPEN, (SET_462, answer), RESYNC, *IS_0, *IS_0, OPEN, (SET_462, ACK), *IS_462, *IS_462]
    with camera_that_answers(*rows) as camera:
        camera.gain_raw = 462


def test_4_a_block_that_lost_only_its_ack_is_not_sent_again():
    with camera_that_answers(OPEN, (SET_462, ""), RESYNC, *IS_462, *IS_462) as camera:
        camera.gain_raw = 462


def test_5_the_third_lost_block_ends_the_write():
    rows = [OPEN, (SET_462, ""), RESYNC, *IS_0, *IS_0] * 3
    with camera_that_answers(*rows) as camera, pytest.raises(NoReplyError, match="still holds 0"):
        camera.gain_raw = 462


def test_5_without_a_read_back_the_outcome_is_unknown():
    rows = [OPEN, (SET_462, ""), *[RESYNC, UNANSWERED] * 3]
    with camera_that_answers(*rows) as camera, pytest.raises(OutcomeUnknownError):
        camera.gain_raw = 462


@pytest.mark.parametrize(
    "rows", [[UNANSWERED, RESYNC], [REFUSED, REFUSED, REFUSED, RESYNC]], ids=["silent", "busy"]
)
def test_a_read_back_that_fails_is_tried_again_without_the_write(rows):
    with camera_that_answers(OPEN, (SET_462, ACK), *rows, *IS_462, *IS_462) as camera:
        camera.gain_raw = 462


def test_an_ack_alone_does_not_prove_a_write():
    rows = [OPEN, (SET_462, ACK), *IS_0, *IS_0]
    with camera_that_answers(*rows) as camera, pytest.raises(RejectedError, match="holds 0"):
        camera.gain_raw = 462


@pytest.mark.parametrize("answer", [b"", b"\x55" + ACK, ACK + b"\x55"])
def test_a_block_that_only_stores_is_never_sent_again(answer):
    with (
        camera_that_answers(*IS_462, OPEN, (STORE_462, answer), persist_writes=True) as camera,
        pytest.raises(OutcomeUnknownError),
    ):
        camera.gain_raw = 462


def test_a_new_value_that_reads_back_shows_that_it_was_stored_too():
    rows = [*IS_0, OPEN, (STORE_462, ""), RESYNC, *IS_462, *IS_462]
    with camera_that_answers(*rows, persist_writes=True) as camera:
        camera.gain_raw = 462


@pytest.mark.parametrize("answer", [b"", ACK, NAK, ACK + DATA_462[:-1] + b"2", DATA_462])
def test_6_data_that_was_missed_is_asked_for_again(answer):
    with camera_that_answers(OPEN, (READ_GAIN, answer), RESYNC, *IS_462, *IS_462) as camera:
        assert camera.gain_raw == 462
        assert camera.retries == 1


@pytest.mark.parametrize(
    "rows",
    [
        [("05", ZERO + ACK), (READ_GAIN, ACK + DATA_462), CLOSE, *IS_462],
        [OPEN, (READ_GAIN, ZERO + ACK + DATA_462), CLOSE, *IS_462],
        [OPEN, (READ_GAIN, ACK + ZERO + DATA_462), RESYNC, *IS_462, *IS_462],
        [OPEN, (READ_GAIN, ACK + ZERO + ACK + DATA_462), RESYNC, *IS_462, *IS_462],
        [OPEN, (READ_GAIN, ACK + DATA_462[1:] + ZERO), CLOSE, *IS_462, RESYNC, *IS_462, *IS_462],
    ],
    ids=["before the session", "before ACK", "before data", "after a false ACK", "after damage"],
)
def test_6_a_repeat_never_answers_a_later_read(rows):
    with camera_that_answers(*rows) as camera:
        assert camera.gain_raw == 462


def test_6_a_repeat_in_place_of_lost_data_is_found_out_when_one_is_due():
    rows = [*reading(READ_MODE, "000000"), *IS_0, *IS_462, RESYNC, *IS_462, *IS_462]
    with camera_that_answers(*rows) as camera:
        assert camera.trigger_mode.name == "OFF"
        camera._channel._last_data_at -= 3
        assert camera.gain_raw == 462


def test_6_a_repeat_cannot_make_a_write_run_twice():
    rows = [OPEN, (SET_462, ""), RESYNC, *IS_0, *IS_462, RESYNC, *IS_462, *IS_462]
    with camera_that_answers(*rows) as camera:
        camera.gain_raw = 462


def test_6_a_repeat_meant_for_an_earlier_connection_is_not_taken_for_the_name():
    rows = connecting("KP-F80PCL")
    rows[2] = (rows[2][0], ACK + DATA_462)
    with transcript(*rows, *IS_0) as script, Hitachi(script.url) as camera:
        assert (camera.model_name, camera.gain_raw) == ("KP-F80PCL", 0)


def test_after_a_fault_a_known_value_still_takes_one_read():
    with camera_that_answers(*IS_462, UNANSWERED, RESYNC, *IS_462, *IS_462) as camera:
        assert [camera.gain_raw for _ in range(3)] == [462] * 3


def test_data_of_another_size_is_refused():
    rows = [OPEN, (READ_GAIN, ACK + framed("01CE01")), CLOSE, RESYNC, *IS_0, *IS_0]
    with camera_that_answers(*rows) as camera:
        assert camera.gain_raw == 0
        assert camera.bad_frames == 1
