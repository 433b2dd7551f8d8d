"""A short run of the fault campaign. `make campaign` does the full one, and judges the errors."""

import pytest

from device_servers.registry import BUILT_IN
from tests.campaign.ioc.bad_line import prepare, run_all
from tests.campaign.ioc.upsets import IocSite
from tests.campaign.upsets.callers import LAYER
from tests.campaign.upsets.parts import PARTS
from tests.campaign.upsets.run import run_part
from tests.support.releases import THIS_TREE


def test_a_bad_line_gives_no_wrong_value_or_action():
    results = run_all(seconds=12, seed=7, classes=list(BUILT_IN))
    for result in results:
        tally = result.tally
        assert (tally.wrong, tally.falsely_done, tally.backward) == ([], [], []), result.class_name
        assert tally.counts["repeated"] == 0, result.class_name
        assert tally.counts["faults"] >= 3, result.class_name
    for kind in ("moves", "bursts"):
        assert any(result.tally.counts[kind] for result in results), kind


def test_the_campaign_does_see_wrong_values(ioc):
    (campaign,) = prepare(ioc, ["ThermoMeterCT"], seed=0)
    campaign.rig.simulator.other_answers[0x02] = bytes.fromhex("05 38")  # 2.1 K too warm
    campaign.rig.ca.wait_for("HeadTemperature", 33.6)
    campaign.disturb(2)
    wrong = campaign.result().tally.wrong
    assert any(text.startswith("HeadTemperature was pushed as 33.6") for text in wrong), wrong


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "verdicts"), [("jams", {"MOVE_FAILED", "DONE"}), ("cuts", {"OUTCOME_UNKNOWN"})]
)
def test_a_put_is_neither_left_hanging_nor_sent_again(part, verdicts):
    found = run_part(PARTS[part], IocSite(THIS_TREE), rounds=1, seed=1, ways=[LAYER])
    assert (found.wrongs, found.verdicts.keys()) == ({}, verdicts)
