"""A camera that differs from what we assume loses only what rests on the assumption."""

import pytest

from protocols.errors import (
    BadReplyError,
    NoReplyError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.health import Condition
from protocols.hitachi.simulator import HitachiSimulator
from protocols.line import Call
from tests.protocols.hitachi.sessions import ACK, AT_ONCE, driver_on, fast

SHORT = 0.08
"""A timeout for tests that wait for many to pass."""


@pytest.mark.parametrize(
    ("request_name", "name"), [("read word 11", "serial_number"), ("read HD reset", "hd_reset")]
)
def test_an_unanswered_value_costs_only_itself_and_is_then_left_alone(request_name, name):
    simulator = fast()
    simulator.ignored = {request_name}
    with driver_on(simulator, timeout=SHORT) as camera:
        for error in (NoReplyError, NoReplyError, NotSupportedError, NotSupportedError):
            with pytest.raises(error):
                getattr(camera, name)
            assert camera.link.is_up
        assert simulator.requests[request_name] == 8
        assert (camera.gain, camera.reconnections) == (6, 0)
        condition, text = camera.check()
        assert condition is Condition.ON
        assert f"asked for: {name.replace('_', ' ')}." in text.lower()


def test_a_camera_that_acknowledges_but_gives_no_data_loses_the_link():
    simulator = fast()
    with driver_on(simulator, timeout=SHORT) as camera:
        simulator.ignored = {"read trigger mode"}
        camera.link.last_reply_at = 0
        with pytest.raises(NoReplyError):
            camera.check()
        assert not camera.link.is_up


@pytest.mark.parametrize("word", ["08", "0A"])
def test_a_name_that_cannot_be_read_yields_to_the_model(word):
    simulator = fast()
    simulator.ignored = {f"read word {word}"}
    with driver_on(simulator, model="KP-F30PCL", timeout=SHORT) as camera:
        assert (camera.model_name, camera.gain) == ("KP-F30PCL", 6)
        assert "does not report its name" in camera.health.text


def test_words_of_the_memory_need_no_zero_padding():
    class Padded(HitachiSimulator):
        def _answer(self, data):
            super()._answer(data + b" " * data.isalnum())

    with driver_on(Padded(AT_ONCE)) as camera:
        assert (camera.model_name, camera.serial_number) == ("KP-F30PCL", "K0412345")


def test_an_unknown_code_costs_its_value_and_shows_in_status():
    simulator = fast()
    simulator.settings["trigger mode"] = 7
    with driver_on(simulator) as camera:
        for name in ("trigger_mode", "exposure_time"):
            with pytest.raises(BadReplyError, match="7 is no known TriggerMode"):
                getattr(camera, name)
        assert camera.gain == 6
        assert "The trigger mode has the code 7" in camera.check().text
        camera.trigger_mode = "OFF"
        assert camera.check().text == "Ready."


def test_a_partial_scan_in_the_other_byte_order_is_neither_believed_nor_written():
    simulator = fast()
    simulator.settings |= {"partial scan start": 0x0100, "partial scan width": 0xEE01}
    with driver_on(simulator) as camera:
        with pytest.raises(BadReplyError, match=r"60929 .* only 494 lines"):
            _ = camera.partial_scan_width
        with pytest.raises(BadReplyError):
            camera.set_partial_scan(10, 10)
        assert camera.gain == 6
    assert not simulator.actions


def test_a_value_that_is_applied_a_frame_later_is_not_rejected():
    class Late(HitachiSimulator):
        def _set(self, number, data, *, store):
            self.send(ACK)
            self.after(1 / 15, lambda: self.settings.update(gain=int.from_bytes(data[:2])))
            return True

    with driver_on(Late(AT_ONCE)) as camera:
        camera.gain_raw = 77
        assert camera.gain_raw == 77


def test_a_camera_that_takes_only_stored_values_points_to_persist_writes():
    class StoresOnly(HitachiSimulator):
        def _set(self, number, data, *, store):
            return super()._set(number, data, store=True) if store else not self.send(ACK)

    with driver_on(StoresOnly(AT_ONCE)) as camera:
        with pytest.raises(RejectedError, match="PersistWrites"):
            camera.gain_raw = 77
        assert camera.gain_raw == 150
    with driver_on(StoresOnly(AT_ONCE), persist_writes=True) as camera:
        camera.gain_raw = 77


def test_a_failed_save_says_where_and_the_next_one_stores_only_the_rest():
    simulator = fast()
    simulator.ignored = {"set trigger mode"}
    with driver_on(simulator) as camera:
        with pytest.raises(OutcomeUnknownError, match="at the trigger mode, after 4 of 14"):
            camera.save_settings()
        simulator.ignored = set()
        camera.gain_raw = 77
        camera.save_settings()
        stores = [name for name, _ in simulator.actions if name.startswith("store")]
        assert sorted(stores) == sorted(f"store {name}" for name in [*simulator.settings, "gain"])
        assert simulator.stored == simulator.settings
        simulator.actions.clear()
        camera.save_settings()
        assert len(simulator.actions) == 14


def test_a_partial_scan_that_is_half_set_says_so():
    simulator = fast()
    simulator.ignored = {"set partial scan start"}
    with (
        driver_on(simulator, timeout=SHORT) as camera,
        pytest.raises(NoReplyError, match="width is now 20, but writing the partial scan start"),
    ):
        camera.set_partial_scan(10, 20)


def test_replies_of_a_third_of_a_second_work_with_a_longer_timeout():
    simulator = fast("KP-F30SCL")
    simulator.answer_without_memory = b"\x15"
    simulator.latency = 0.3
    with driver_on(simulator, model="KP-F30SCL", timeout=1) as camera:
        with Call(1.4):  # What is left of a client's 2 s after waiting for a poll.
            camera.gain = 2
            assert camera.gain == 2
        assert camera.timeouts == camera.bad_frames == 0
    assert list(simulator.actions) == [("set gain", 50)]
