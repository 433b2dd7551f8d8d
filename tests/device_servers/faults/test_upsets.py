"""One round of each of the campaign's upsets. `make campaign` has more rounds and clients."""

import os

import pytest

from tests.campaign.upsets import clock
from tests.campaign.upsets.callers import LAYER
from tests.campaign.upsets.parts import PARTS, Pauses
from tests.campaign.upsets.run import run_part
from tests.campaign.upsets.site import TangoSite
from tests.support.releases import THIS_TREE


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS)
def test_nothing_false_is_told(sandbox, monkeypatch, part):
    if part == "clock" and not (clock.library() or os.environ.get("CI")):
        pytest.skip("not installed (see .ci/install-packages): libfaketime")
    monkeypatch.setattr(Pauses, "burst_seconds", 2)
    found = run_part(PARTS[part], TangoSite(THIS_TREE, sandbox), rounds=1, seed=1, ways=[LAYER])
    assert not found.wrongs
    assert found.verdicts or found.values
