"""A value near the last is taken at once, and any other is confirmed by asking again."""

import itertools
from collections import deque

import pytest

from protocols.errors import BadReplyError
from protocols.line import LinkSettings
from protocols.parameter import Kind, Parameter
from protocols.simulation import Fault
from protocols.thermometer import ThermoMeter
from protocols.thermometer.confirmation import History, confirm
from protocols.thermometer.simulator import ThermoMeterSimulator
from tests.profiles.thermometer import steady
from tests.support import wait_until

SETTINGS = LinkSettings("", baud_rate=9600, timeout=0.15, name="", protocol="")

OBJECT = ThermoMeter.object_temperature


class Played(ThermoMeterSimulator):
    """Each object temperature that it sends is the next of `course`."""

    course = itertools.repeat(350.0)

    @property
    def object_temperature(self):
        return next(self.course)

    def play(self, *values):
        self.course = itertools.chain(values, itertools.repeat(values[-1]))


def read(meter, unit):
    """The temperature, whether it is doubtful, and how many requests it took."""
    before = unit.requests["01"]
    value = meter.object_temperature
    return value, OBJECT.doubtful(meter, value), unit.requests["01"] - before


@pytest.mark.parametrize(
    ("replies", "result"),
    [
        ([350.2], (350.2, False, 1)),
        ([351.0], (351.0, False, 1)),
        ([353.0], (353.0, False, 2)),
        ([353.0, 354.0], (354.0, False, 2)),
        ([600.0], (600.0, False, 3)),
        ([401.2, 350.0], (350.0, False, 3)),
        ([401.2, 401.2, 350.0], (350.0, False, 4)),
        ([600.0, 651.2, 600.0], (600.0, False, 5)),
        ([355.0, 360.0, 365.0, 370.0, 375.0], (375.0, True, 5)),
        ([400.0, 350.0, 400.0, 350.0, 400.0], (400.0, True, 5)),
    ],
)
def test_what_follows_350_degrees(rig, replies, result):
    unit = Played(115200)
    _, meter = rig(unit)
    unit.play(*replies)
    assert read(meter, unit) == result


def test_a_flickering_target_shows_both_its_values_and_is_valid_once_it_settles(rig):
    unit = Played(115200)
    _, meter = rig(unit)
    unit.course = itertools.cycle((400.0, 350.0))
    assert [read(meter, unit)[:2] for _ in range(2)] == [(400.0, True), (350.0, True)]
    unit.play(400.0)
    assert read(meter, unit)[:2] == (400.0, False)


def test_a_target_that_flickers_from_the_start_connects(rig):
    unit = Played(115200)
    unit.course = itertools.cycle((400.0, 350.0))
    _, meter = rig(unit)
    assert read(meter, unit)[1]


class SlowWire:
    """Hands over no byte before it is waited for, which is the worst case for a stray one."""

    def __init__(self, replies):
        self._replies, self._pending = replies, deque()

    def ask(self):
        self._pending += next(self._replies)
        return [self._pending.popleft() << 8 | self._pending.popleft()]

    def listen(self, seconds):
        return bytes(self._pending)

    def bad_reply(self, why):
        return BadReplyError(why)


@pytest.mark.parametrize("truth", [0x04D3, 0x1194, 0x0505, 0x0506, 0x1100])
def test_no_flipped_bit_or_inserted_byte_makes_a_temperature_over_1_k_wrong(truth):
    good = truth.to_bytes(2)
    flipped = [(truth ^ 1 << bit).to_bytes(2) for bit in range(16)]
    longer = [good[:at] + bytes([extra]) + good[at:] for at in range(3) for extra in range(256)]
    for damaged in flipped + longer:
        history = History(drifts=True)
        history.restart(truth)
        wire = SlowWire(itertools.chain([damaged], itertools.repeat(good)))
        for _ in range(3):
            try:
                (raw,) = confirm(wire, wire.ask, [history], SETTINGS)
            except BadReplyError:
                assert damaged in longer
                break
            assert abs(raw - truth) <= 10, damaged.hex()


def test_a_setting_is_asked_once_while_it_stands_and_confirmed_when_it_changes(rig):
    unit = steady(baud_rate=115200)
    host, meter = rig(unit)

    def threshold():
        before = unit.requests["0A"]
        return meter.alarm1_threshold, unit.requests["0A"] - before

    assert [threshold(), threshold()] == [(5.0, 2), (5.0, 1)]
    host.faults.plan(Fault.FLIPPED_BIT)
    assert threshold() == (5.0, 3)
    unit.stored["alarm 1"] += 1
    assert threshold() == (5.1, 3)
    meter.alarm1_threshold = 70
    assert threshold() == (70.0, 1)


def test_the_first_read_of_every_value_takes_under_a_second_on_the_wire(rig):
    unit = steady(baud_rate=115200)
    _, meter = rig(unit)
    before = unit.requests.total()
    for parameter in ThermoMeter.declared(Parameter).values():
        if parameter.kind is not Kind.DIAGNOSTIC:
            meter.read(parameter)
    longest_exchange = 6 * 10 / 9600
    assert (unit.requests.total() - before) * longest_exchange < 1


def test_a_burst_keeps_every_sample_and_marks_a_last_one_that_is_unconfirmed(rig):
    unit = Played(115200)
    _, meter = rig(unit)
    unit.course = itertools.cycle((400.0, 350.0))
    news = []

    def newest_is(doubtful):
        news.extend(meter.take_unasked())
        scalars = [each.value for each in news if each.parameter is OBJECT]
        return scalars and OBJECT.doubtful(meter, scalars[-1]) is doubtful

    meter.start_burst()
    wait_until(lambda: newest_is(True))
    series = [each.value for each in news if each.parameter is ThermoMeter.burst_temperatures]
    assert set(series[0]) == {350.0, 400.0}
    unit.play(500.0)
    wait_until(lambda: newest_is(False))
    assert meter.object_temperature == 500.0


@pytest.mark.parametrize("timed", [False, True])
def test_continuous_line_mode_marks_only_the_value_that_the_next_frames_must_confirm(rig, timed):
    units = Played(115200, 1), Played(115200, 2)
    _, *meters = rig(*units)
    heard = [], []
    for meter, its in zip(meters, heard, strict=True):
        meter.on_line_temperature = lambda value, _, meter=meter, its=its: its.append(
            (value, OBJECT.doubtful(meter, value))
        )
    units[1].play(401.2, 350.0)
    meters[0].start_timed_line_mode(2, 60) if timed else meters[0].start_line_mode()
    wait_until(lambda: len(heard[1]) >= 3)
    meters[0].stop_line_mode()
    assert set(heard[0]) == {(350.0, False)}
    assert {value for value, doubtful in heard[1] if not doubtful} == {350.0}
    assert timed or heard[1][0] == (401.2, True)


def test_line_mode_once_asks_again_for_a_far_value(rig):
    units = Played(115200, 1), Played(115200, 2)
    _, meter, _ = rig(*units)
    units[1].play(401.2, 350.0)
    assert meter.read_line_mode(2) == (350.0, 350.0)
