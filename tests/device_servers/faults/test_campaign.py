"""A short run of the fault campaign. `make campaign` does the full one, and judges the times."""

from types import SimpleNamespace

import tango

from device_servers.registry import INSTRUMENTS
from tests.campaign.bad_line import Campaign, run_all
from tests.campaign.judge import backward_events


def test_no_wrong_value_and_no_repeated_action(sandbox):
    for result in run_all(sandbox, 200, [], seed=7, classes=list(INSTRUMENTS), Timeout=0.15):
        tally = result.tally
        assert tally.wrong + tally.falsely_done + tally.backward == [], result.class_name
        assert tally.counts["repeated"] == 0, result.class_name
        assert tally.counts["faults"] >= 8, result.class_name


def test_the_campaign_does_see_wrong_values(lab):
    campaign = Campaign(lab, "ThermoMeterCT", seed=0)
    simulator = campaign.subject.simulator
    simulator.other_answers[0x02] = bytes.fromhex("05 38")  # 2.1 K above the head's temperature
    wrong = campaign.run(60, []).tally.wrong
    assert {text.partition(",")[0] for text in wrong} >= {"HeadTemperature read 33.6"}


def test_the_campaign_does_see_an_event_that_goes_back_in_time():
    stamped = [SimpleNamespace(value=1, time=tango.TimeVal(at)) for at in (5.0, 5.0, 7.0, 6.5)]
    events = SimpleNamespace(log=[("Gain", each) for each in stamped], of=lambda _: stamped)
    assert list(backward_events(events)) == ["event 4 of Gain went back by 0.500000 s"]
