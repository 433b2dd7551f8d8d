"""The driver from a plain script, against simulators on a line that is not always good."""

import itertools
import random
from contextlib import suppress

import numpy as np
import pytest

from protocols.errors import (
    BusyError,
    InvalidValueError,
    LinkError,
    NoMeasurementError,
    NoReplyError,
    NotAllowedError,
    NotSupportedError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.health import Condition
from protocols.simulation import Fault, Host, Outage
from protocols.thermometer import ThermoMeter, burst
from tests.profiles.thermometer import steady
from tests.support import wait_until


def sent(host):
    return b"".join(data for _, data in host.traffic)


def test_a_bad_line_gives_no_wrong_value_and_repeats_no_write(rig):
    unit = steady(baud_rate=115200)
    host, meter = rig(unit, timeout=0.1)
    host.faults.rate, host.faults.late_seconds, host.faults.split_seconds = 0.1, 0.11, 0.01
    truths = {"object_temperature": 350.0, "head_temperature": 31.5, "emissivity": 0.97}
    choose, answered = random.Random(1), 0
    for step in range(160):
        with suppress(LinkError, NotSupportedError):
            if step % 10:
                name = choose.choice(list(truths))
                assert abs(getattr(meter, name) - truths[name]) <= ("temperature" in name)
            else:
                meter.alarm1_threshold = step
                assert unit.stored["alarm 1"] == 1000 + 10 * step
            answered += 1
    assert answered > 100
    assert sum(host.faults.injected.values()) > 10
    assert {action.name for action in unit.actions} == {"alarm 1"}
    assert len(set(unit.actions)) == len(unit.actions)


def test_a_read_that_noise_turned_into_a_set_stores_nothing(rig):
    unit = steady()
    host, meter = rig(unit)
    with host.operating():
        unit.receive(0x84)
    assert meter.emissivity == 0.97
    assert (unit.requests["bad checksum"], list(unit.actions)) == (1, [])


def test_checksums_are_followed_over_a_power_cycle(rig):
    unit = steady()
    host, meter = rig(unit)
    meter.checksums = False
    meter.emissivity = 0.905
    with host.operating():
        unit.power_cycle()
    meter.emissivity = 0.8
    assert [value for _, value in unit.actions] == [0, 905, 800]
    assert (unit.requests["0E"], unit.requests["unknown"], unit.requests["bad checksum"]) == (
        0,
        0,
        0,
    )


def test_a_power_cycle_between_the_question_and_the_set_leaves_no_half_request(rig):
    unit = steady()
    _, meter = rig(unit, timeout=0.5)  # A pause of the machine must not count as a timeout.
    meter.checksums = False
    receive = unit.receive

    def restart_before_the_set(byte):
        unit.stored["checksums"] |= byte == 0x84
        receive(byte)

    unit.receive = restart_before_the_set
    with pytest.raises(OutcomeUnknownError):
        meter.emissivity = 0.5
    timeouts = meter.timeouts
    assert (meter.emissivity, meter.timeouts) == (0.97, timeouts)


def test_a_setting_that_the_model_lacks_is_rejected(rig):
    unit = steady()
    unit.has_pick_mode = False
    _, meter = rig(unit)
    with pytest.raises(RejectedError, match="this model"):
        meter.pick_mode = "PEAK"


def test_connecting_to_a_quiet_unit_only_reads(rig):
    host, _ = rig(steady())
    assert set(sent(host)) <= {0x01, 0x45, 0x00}


@pytest.mark.parametrize(
    ("address", "start"),
    [(None, "52 01 53"), (None, "AD 00 AD 52 01"), (2, "B2 52 01 53"), (2, "B2 2F C8 02")],
)
def test_a_stream_that_was_left_running_is_stopped_even_under_read_only(address, start):
    unit = steady(address)
    unit.talk(bytes.fromhex(start))
    with Host(steady(1), unit) if address else Host(unit) as host:
        meter = ThermoMeter(
            host.url, address=address and 1 if "2F" in start else address, read_only=True
        )

        def reads_right_and_has_stopped_it():
            with suppress(LinkError):
                assert meter.head_temperature == 31.5
                return not unit.is_streaming

        try:
            wait_until(reads_right_and_has_stopped_it)
        finally:
            meter.close()
    assert unit.actions[-1].value is False
    assert unit.talk(bytes.fromhex("B2 02")).endswith(b"\x05\x23")


@pytest.mark.parametrize("answers", [False, True])
def test_a_new_baud_rate_is_proved_by_talking_at_it(rig, answers):
    unit = steady()
    unit.answers_switches = answers
    host, meter = rig(unit)
    assert meter.checksums
    host.faults.plan(Fault.LOST_REQUEST, skip=1)
    with pytest.raises(RejectedError, match="stayed at 9600"):
        meter.line_baud_rate = 38400
    meter.line_baud_rate = 38400
    assert (meter.head_temperature, meter.baud_rate, unit.baud_rate) == (31.5, 38400, 38400)


def test_a_new_address_is_followed_though_its_answer_is_lost(rig):
    unit = steady(5)
    host, meter = rig(unit)
    assert meter.serial_number
    assert meter.checksums
    host.faults.plan(Fault.LOST_REPLY, skip=1)
    with pytest.raises(OutcomeUnknownError):
        meter.line_address = 6
    assert (meter.head_temperature, meter.address, list(unit.actions)) == (
        31.5,
        6,
        [("address", 6)],
    )


def test_an_address_is_refused_if_a_unit_without_a_driver_has_it():
    units = steady(1), steady(2)
    with Host(*units) as host, ThermoMeter(host.url, address=1) as meter:
        with pytest.raises(NotAllowedError, match="answers to address 2"):
            meter.line_address = 2
        assert not units[0].actions


def test_broadcast_needs_one_checksum_mode(rig):
    units = steady(1), steady(2)
    _, first, second = rig(*units)
    first.broadcast(ThermoMeter.emissivity, 0.8)
    assert first.emissivity == second.emissivity == 0.8
    with pytest.raises(NotAllowedError, match="cannot be broadcast"):
        first.broadcast(ThermoMeter.alarm1_contact, "NORMALLY_OPEN")
    second.checksums = False
    with pytest.raises(NotAllowedError, match="some do not"):
        first.broadcast(ThermoMeter.emissivity, 0.7)
    for meter, other in itertools.permutations((first, second)):
        meter.transmission = 0.9
        assert other.head_temperature == 31.5
    assert first.timeouts == second.timeouts == 0


def test_line_mode_never_uses_a_frame_of_the_wrong_length(rig):
    units = [steady(n) for n in (1, 2, 3)]
    host, meter, *_ = rig(*units, timeout=0.1)
    host.faults.plan(Fault.LOST_BYTE)
    with pytest.raises(RejectedError, match="no whole frame"):
        meter.read_line_mode(3)
    for _ in range(3):
        host.faults.plan(Fault.EXTRA_BYTE)
        with suppress(RejectedError):  # A byte after the frame's end does no harm to it.
            assert meter.read_line_mode(3) == pytest.approx((353, 356, 359), abs=1)
    units[1].powered = False
    with pytest.raises(RejectedError, match="each address from 1 to 3"):
        meter.read_line_mode(3)
    with pytest.raises(RejectedError, match="each address from 1 to 3"):
        meter.start_timed_line_mode(3, 60)
    assert meter.read_line_mode(1) == (353.0,)
    assert (meter.reconnections, units[0].is_streaming) == (0, False)
    with pytest.raises(InvalidValueError, match="from 44 to 255 ms"):
        meter.start_timed_line_mode(3, 10)


def test_a_burst_counts_damaged_samples_and_passes_on_none(rig):
    unit = steady(baud_rate=115200)
    unit.mean_temperature = 19.4  # 04 AA
    host, meter = rig(unit)
    blocks = meter.start_burst()
    with host.operating():
        for fault in (Fault.LOST_BYTE, Fault.EXTRA_BYTE) * 10:
            host.faults.plan(fault, skip=20)
    wait_until(lambda: meter.burst_samples_received > 1000)
    with pytest.raises(BusyError, match="StopBurst"):
        meter.emissivity = 0.5
    with pytest.raises(NoMeasurementError):
        _ = meter.head_temperature
    meter.stop_burst()
    values = np.concatenate([block.values["OBJECT"] for block in blocks])
    assert set(values) == {19.4}
    assert meter.burst_samples_lost >= 10
    assert len(values) + meter.burst_samples_lost == unit.burst_frames
    assert meter.head_temperature == 31.5
    assert not unit.violations


def test_blocks_that_nobody_takes_are_dropped_and_counted(rig, monkeypatch):
    monkeypatch.setattr(burst, "_QUEUED_BLOCKS", 2)
    unit = steady()
    _, meter = rig(unit)
    blocks = meter.start_burst()
    wait_until(lambda: meter.burst_samples_lost)
    meter.close()
    kept = [len(block.times) for block in blocks]
    assert (len(kept), sum(kept) + meter.burst_samples_lost) == (2, unit.burst_frames)
    assert not unit.is_streaming


def test_a_stalled_burst_ends_its_iterator_with_the_cause(rig):
    unit = steady()
    host, meter = rig(unit)
    blocks = meter.start_burst()
    host.begin(Outage.SILENCE)
    with pytest.raises(NoReplyError, match="No whole frame"):
        list(blocks)
    assert meter.health.condition is Condition.ALARM
    host.end(Outage.SILENCE)
    wait_until(lambda: unit.burst_frames > meter.burst_samples_received + 300)
    assert meter.head_temperature == 31.5
    assert not unit.is_streaming


def test_a_burst_works_through_an_adapter_with_echo():
    unit = steady(1)
    with Host(unit) as host:
        host.begin(Outage.ECHO)
        with ThermoMeter(host.url, address=1, local_echo=True) as meter:
            blocks = meter.start_burst()
            meter.stop_burst()
            assert {value for block in blocks for value in block.values["OBJECT"]} == {353.0}
            assert meter.head_temperature == 31.5
