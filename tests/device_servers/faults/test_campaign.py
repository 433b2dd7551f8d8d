"""A short run of the fault campaign. `make campaign` does the full one, and judges the times."""

from benchmarks.campaign import Campaign, run_all
from device_servers.registry import INSTRUMENTS
from protocols.simulation import Fault


def test_no_wrong_value_and_no_repeated_action(sandbox):
    for result in run_all(sandbox, 300, [], seed=7, classes=list(INSTRUMENTS), Timeout=0.15):
        assert (result.tally.wrong, result.tally.repeated) == ([], 0), result.class_name
        assert result.tally.faults >= 8, result.class_name


def test_the_campaign_does_see_wrong_values(lab):
    campaign = Campaign(lab, "ThermoMeterCT", seed=0)
    simulator = campaign._subject.simulator
    simulator.other_answers[0x02] = bytes.fromhex("05 38")  # 2.1 K above the head's temperature
    campaign._disturb(100, {Fault.FLIPPED_BIT})
    assert {text.partition(",")[0] for text in campaign.tally.wrong} >= {
        "HeadTemperature read 33.6"
    }
