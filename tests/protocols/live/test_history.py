"""What the history keeps, how it dates it, and what it logs."""

import json
import logging

import pytest

from protocols.digitel import Digitel
from protocols.digitel.simulator import DigitelSimulator
from protocols.errors import InvalidValueError
from protocols.health import READY, Condition, Health
from protocols.live import Live
from protocols.live.actions import Report
from protocols.live.history import MOST_BYTES, History
from protocols.live.supervisor import CONNECTING
from protocols.simulation import Host
from tests.protocols.live.bench_top import Clock
from tests.support import wait_until

TRIP = Health(Condition.FAULT, "It has tripped.")
LOST = Health(Condition.UNKNOWN, "No reply.")
MOVING = Health(Condition.MOVING, "It moves.")


class Night:
    def __init__(self):
        self.clock = Clock()
        self.history = History("pump", self.clock)

    def goes(self, *healths, seconds=1.0):
        for health in healths:
            self.history.note_health(health)
            self.clock.now += seconds
            self.history.flush()

    def acts(self, name, text="", client=""):
        self.history.note_action(Report(1, name, "", False, "DONE", "", text, client))

    @property
    def texts(self):
        return [each.text for each in self.history.events()]


@pytest.fixture
def night(caplog):
    caplog.set_level(logging.INFO)
    return Night()


def test_an_outage_has_its_first_cause_and_its_length_even_across_init(night):
    night.goes(CONNECTING, READY, LOST, LOST._replace(text="Refused."), CONNECTING, seconds=30)
    night.goes(READY, READY._replace(text="Still ready."))
    assert night.texts == [
        "ON: Ready.",
        "UNKNOWN: No reply.",
        "ON after an outage of 1 min 30 s: Ready.",
    ]
    assert night.history.events()[-1].outage == 90
    assert night.history.state_since == night.clock.time() - 2


def test_a_new_cause_of_trouble_is_an_event_and_a_new_number_is_not(night):
    night.goes(*(Health(Condition.ALARM, text) for text in ("At 1.5 K.", "At 12 K.", "Arcs.")))
    assert night.texts == ["ALARM: At 1.5 K.", "ALARM: Arcs."]
    assert night.history.state_since == night.clock.time() - 3


@pytest.mark.parametrize("before", [READY, LOST], ids=["seen", "hidden by an outage"])
def test_no_flood_pushes_a_trip_out(night, before):
    night.goes(READY, before)
    tripped_at = night.clock.time()
    night.acts("Off")
    night.goes(TRIP, *[LOST, TRIP, Health(Condition.FAULT, "It cannot be read."), TRIP] * 200)
    for _ in range(500):
        night.acts("Position")
        night.goes(MOVING, READY)
    kept = {(each.time, each.name) for each in night.history.events()}
    assert {(tripped_at, "FAULT"), (tripped_at, "Off"), (night.clock.time() - 1, "ON")} <= kept
    assert len(night.texts) == 150
    assert json.loads(night.history.as_json())["dropped"] > 2000


@pytest.mark.parametrize("step", [-86400, 86400])
def test_events_keep_their_order_and_age_when_the_clock_is_set(night, step):
    night.goes(READY)
    revision = night.history.revision
    night.clock.epoch += step
    assert night.history.revision != revision
    night.goes(TRIP)
    ages = [(each.name, night.clock.time() - each.time) for each in night.history.events()]
    assert ages == [("ON", 2), ("FAULT", 1)]


def test_foreign_text_stays_on_its_line_and_within_the_size(night, caplog):
    for n in range(200):
        foreign = f"{n}\n\x1b[2J\u2028" + '"\\' * 500
        night.acts(foreign, foreign, foreign)
        night.history.note(foreign, foreign)
    assert len(night.history.as_json()) < MOST_BYTES
    assert {line.isascii() and line.isprintable() for line in caplog.messages} == {True}


def test_the_log_holds_back_a_scan_but_neither_a_trip_nor_the_last_state(night, caplog):
    night.goes(*[MOVING, READY] * 100, TRIP, *[READY, LOST] * 100, READY, seconds=0.01)
    night.goes(READY, seconds=60)
    dates, lines = zip(*(each.split(" ", 1) for each in caplog.messages), strict=True)
    assert lines[12:14] == (
        "pump is ON: Ready. (94 like it left out)",
        "pump is FAULT: It has tripped.",
    )
    assert lines[-1].startswith("pump is ON after an outage")
    assert len(lines) < 40
    assert list(dates) == sorted(dates)


def test_a_pump_tells_who_switched_it_off_or_that_nobody_here_did():
    simulator = DigitelSimulator()
    with Host(simulator) as host, Live(Digitel(host.url)) as live:
        wait_until(lambda: live.health.condition is Condition.ON)
        with live.actions.named("Off", "anna@console"):
            live.call(Digitel.off)
        live.call(Digitel.on)
        with pytest.raises(InvalidValueError):
            live.write(Digitel.pump_size, 5000)
        simulator.switch(on=False)
        wait_until(lambda: live.health.condition is Condition.OFF and live.history.events()[7:])
        events = live.history.events()
    assert [each.name for each in events] == ["ON", "Off", "OFF", "On", "ON", "PumpSize", "", "OFF"]
    assert [each.words for each in events[1:4:2]] == ["Off: done. (from anna@console)", "On: done."]
    assert events[5].text.startswith("PumpSize 5000: failed. ")
    assert events[6].text == "High voltage went off without a command from here."
