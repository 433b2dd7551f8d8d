"""Puts that move something."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from protocols.simulation import Outage
from tests.epics.clients import PutRefusedError
from tests.epics.harness import both_protocols
from tests.support import wait_until


@pytest.fixture(scope="module")
def rigs(module_ioc):
    rigs = {
        "capacitor": module_ioc.add("CometCapacitor"),
        "lens": module_ioc.add("FeturaZoom"),
        "slider": module_ioc.add("CometCapacitor", LatestTargetWins=True),
        "impatient": module_ioc.add("CometCapacitor", MoveTimeout=0.2),
    }
    module_ioc.start()
    return rigs


@pytest.fixture
def capacitor(rigs):
    """At step 500, with no action in its journal. 1000 steps take about a second."""
    return prepared(rigs["capacitor"])


def prepared(rig):
    rig.simulator.jams_at, rig.simulator.max_steps_per_second = None, 6000
    rig.pva.write("StepPosition", 500)
    rig.simulator.max_steps_per_second = 1000
    rig.simulator.actions.clear()
    return rig


def moves_of(rig):
    return [action.value for action in rig.simulator.actions]


@both_protocols
@pytest.mark.parametrize(
    ("device", "name", "truth", "targets"),
    [
        ("capacitor", "Capacitance", "capacitance", (200.0, 400.0, 400.0)),
        ("capacitor", "StepPosition", "step_position", (700, 701, 701)),
        ("lens", "ZoomPosition", "position", (100, 150, 150)),
    ],
)
def test_a_put_completes_at_the_target_and_done_drops(rigs, protocol, device, name, truth, targets):
    rig = rigs[device]
    records = rig.over(protocol)
    done = records.monitor("Done")
    for target in targets:
        records.write(name, target)
        reached = getattr(rig.simulator, truth)
        assert records[f"{name}_RBV"] == pytest.approx(reached, abs=0.051)
        assert reached == pytest.approx(target, abs=0.3)
        assert (records[name], records["Done"], records["State"]) == (target, "True", "ON")
    expected = ["True"] + ["False", "True"] * len(targets)
    wait_until(lambda: [each.value for each in done] == expected, 3, lambda: done)


@both_protocols
def test_a_command_completes_when_its_move_has_ended(capacitor, protocol):
    records = capacitor.over(protocol)
    records.write("MoveSteps_Count", 300)
    records.write("MoveSteps")
    assert records["StepPosition_RBV"] == records["StepPosition"] == 800
    assert (records["MoveSteps"], moves_of(capacitor)) == ("False", [300])


@both_protocols
def test_puts_during_a_move_are_refused_and_never_run_later(capacitor, protocol):
    records = capacitor.over(protocol)
    records.put("StepPosition", 2000, wait=False)
    records.wait_for("Done", "False")
    with pytest.raises(PutRefusedError):
        capacitor.pva.put("StepPosition", 100, wait=False)
    capacitor.ca.put("StepPosition", 100, wait=False)
    records.put("Capacitance", 300)
    records.assert_refused("Capacitance", "BUSY")
    assert records["StepPosition"] == 2000
    records.wait_for("Done", "True")
    records.write("StepPosition", 2001)
    assert moves_of(capacitor) == [2000, 2001]


def test_channel_access_holds_a_put_with_completion_back_and_runs_it_once(capacitor):
    capacitor.pva.put("StepPosition", 1200, wait=False)
    capacitor.ca.wait_for("Done", "False")
    capacitor.ca.write("StepPosition", 1000)
    assert (capacitor.ca["StepPosition_RBV"], moves_of(capacitor)) == (1000, [1200, 1000])


@both_protocols
def test_a_jam_fails_the_put(capacitor, protocol):
    records = capacitor.over(protocol)
    capacitor.simulator.jams_at = 600
    records.put("StepPosition", 900)
    records.assert_refused("StepPosition", "MOVE_FAILED", "600")
    assert (records["StepPosition_RBV"], records["State"]) == (600, "ALARM")
    assert moves_of(capacitor) == [900]


@both_protocols
def test_an_outage_fails_the_put_and_it_is_not_repeated(capacitor, protocol):
    records = capacitor.over(protocol)
    with ThreadPoolExecutor() as pool:
        put = pool.submit(records.put, "StepPosition", 1500)
        records.wait_for("Done", "False")
        capacitor.host.begin(Outage.VANISH)
        try:
            put.result()
            records.assert_refused("StepPosition", "OUTCOME_UNKNOWN")
            assert records.read("Done").severity == "INVALID"
        finally:
            capacitor.host.end(Outage.VANISH)
    wait_until(lambda: records.read("Done")[:2] == ("True", ""), 20)
    assert (records["StepPosition_RBV"], moves_of(capacitor)) == (1500, [1500])


def test_a_move_that_takes_too_long_fails_and_is_not_done(rigs):
    rig = rigs["impatient"]
    rig.simulator.max_steps_per_second = 500
    rig.ca.put("StepPosition", 2500)
    rig.ca.assert_refused("StepPosition", "MOVE_FAILED", "MoveTimeout")
    assert (rig.ca.read("State")[:2], rig.ca["Done"]) == (("FAULT", "MAJOR"), "False")
    rig.ca.wait_for("Done", "True")


@both_protocols
@pytest.mark.parametrize(("jams_at", "moves"), [(None, [1500, 1400]), (1300, [1500])])
def test_the_latest_target_wins_unless_the_move_fails(rigs, protocol, jams_at, moves):
    rig = prepared(rigs["slider"])
    records, rig.simulator.jams_at = rig.over(protocol), jams_at
    for target in (1500, 100, 200, 1400):
        records.put("StepPosition", target, wait=False)
    records.wait_for("StepPosition_RBV", jams_at or 1400)
    wait_until(lambda: rig.ca["StepPosition.PACT"] == "")
    assert moves_of(rig) == moves
