"""A unit or a link that differs from what we assume costs only what rests on the assumption."""

import pytest

from protocols import unanswered
from protocols.errors import BadReplyError, NoReplyError, NotSupportedError
from protocols.health import Condition
from protocols.simulation import Fault, Host, Outage
from protocols.thermometer import ThermoMeter
from tests.profiles.thermometer import steady
from tests.support import wait_until


@pytest.fixture
def differing(rig):
    def make(**answers):
        unit = steady(baud_rate=115200)
        unit.other_answers = {int(key[1:], 16): bytes.fromhex(v) for key, v in answers.items()}
        return unit, *rig(unit, timeout=0.08)

    return make


@pytest.mark.parametrize(
    ("opcode", "answer", "name"),
    [
        ("1A", "", "forced_object_output"),
        ("1A", "01 90", "forced_object_output"),
        ("1A", "00 00", "forced_object_output"),
        ("1B", "FF", "forced_ambient_output"),
        ("45", "", "range_high"),
        ("45", "00 16 01 F4", "model_code"),
        ("45", "00 16 00 00 00 00", "range_low"),
        ("2D", "", "checksums"),
        ("2D", "01 01", "checksums"),
        ("0E", "00 3D CC 5D", "serial_number"),
        ("41", "", "pick_mode"),
        ("03", "", "box_temperature"),
    ],
)
def test_a_read_without_a_usable_answer_fails_alone(differing, opcode, answer, name):
    unit, _, meter = differing(**{f"x{opcode}": answer})
    meter.check()
    with pytest.raises(NotSupportedError):
        getattr(meter, name)
    asked = unit.requests[opcode]
    for _ in range(3):
        meter.link.last_reply_at = 0
        health = meter.check()
        with pytest.raises(NotSupportedError):
            getattr(meter, name)
        assert (meter.object_temperature, meter.emissivity) == (350.0, 0.97)
    assert (health.condition, f"request {opcode}" in health.text) == (Condition.ON, True)
    assert (unit.requests[opcode], meter.reconnections, list(unit.actions)) == (asked, 0, [])


def test_a_read_that_was_given_up_is_tried_again_later(differing, monkeypatch):
    monkeypatch.setattr(unanswered, "_PAUSES", (0.3,))
    unit, _, meter = differing(x41="")
    with pytest.raises(NotSupportedError, match="no answer to the request 41"):
        _ = meter.pick_mode
    unit.other_answers.clear()

    def works():
        try:
            return meter.pick_mode.name == "OFF"
        except NotSupportedError:
            return False

    wait_until(works)
    assert meter.health.text == "Ready."


def test_a_dead_line_is_not_taken_for_a_missing_feature(differing):
    _, host, meter = differing()
    host.begin(Outage.SILENCE)
    with pytest.raises(NoReplyError):
        _ = meter.pick_mode
    assert not meter.link.is_up


def test_nothing_is_set_while_the_checksum_mode_is_unknown(differing):
    unit, _, meter = differing(x2D="")
    with pytest.raises(NotSupportedError, match="request 2D"):
        meter.emissivity = 0.5
    assert (list(unit.actions), meter.reconnections, meter.emissivity) == ([], 0, 0.97)
    assert "no setting can be written" in meter.health.text


def test_an_output_whose_level_cannot_be_read_is_still_forced_and_released(differing):
    unit, _, meter = differing(x1A="")
    meter.forced_object_output = 40
    assert (meter.check().condition, unit.forced_outputs) == (Condition.ALARM, {"IR output"})
    meter.release_outputs()
    assert (meter.health.condition, unit.forced_outputs) == (Condition.ON, set())
    assert "unknown whether the object output is forced" in meter.health.text


def test_a_unit_that_answers_the_filler_still_recovers_from_a_fault(differing):
    _, host, meter = differing(x00="FF")
    host.faults.plan(Fault.LOST_REPLY)
    assert (meter.object_temperature, meter.retries) == (350.0, 1)


def test_a_unit_whose_temperature_has_another_length_is_not_connected():
    unit = steady()
    unit.other_answers = {0x01: bytes.fromhex("04 D3 00")}
    with Host(unit) as host, pytest.raises(BadReplyError, match="too long"), ThermoMeter(host.url):
        pass


def test_a_unit_that_takes_its_time_is_read_written_and_followed_to_a_new_rate(rig):
    unit = steady()
    unit.latency = 0.12  # Far longer than any fixed wait of the driver.
    _, meter = rig(unit, timeout=0.4)
    meter.emissivity = 0.9
    meter.line_baud_rate = 19200
    assert (meter.emissivity, unit.baud_rate, meter.timeouts) == (0.9, 19200, 0)


def test_every_driver_on_the_port_gets_news_when_line_mode_starts_and_ends(rig):
    _, first, second = rig(steady(1), steady(2))
    seen = []
    second.on_news = lambda: seen.append(second.health.condition)
    first.start_timed_line_mode(1, 60)
    first.stop_line_mode()
    assert seen == [Condition.RUNNING, Condition.ON]


def test_a_burst_that_fails_is_news(rig):
    host, meter = rig(steady())
    seen = []
    meter.on_news = lambda: seen.append(meter.health.condition)
    meter.start_burst()
    host.begin(Outage.SILENCE)
    wait_until(lambda: seen[-1] is Condition.ALARM)
    assert seen[0] is Condition.RUNNING
