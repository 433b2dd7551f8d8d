"""A short run of the random test. `make campaign` does a long one."""

from tests.campaign.random_clients import run


def test_the_server_lives_and_every_subscriber_holds_the_present_value(lab):
    result = run(lab, seed=1, steps=100)
    assert result.compared >= 30
    assert not result.refused.keys() - result.accepted.keys(), "a kind of step never worked"
