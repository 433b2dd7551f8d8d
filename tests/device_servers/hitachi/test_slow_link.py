"""Work that takes many exchanges, on a link whose replies are slow."""

import pytest
from tango import DevState

from protocols.hitachi.simulator import HitachiSimulator
from tests.support import fails_with, wait_for_state, wait_until


@pytest.fixture
def slow(lab):
    """A camera whose replies take 16 ms, and its simulator."""
    simulator = HitachiSimulator()
    simulator.latency = 0.016
    lab.add("HitachiKPF", Port=lab.host(simulator).url)
    (camera,) = lab.start()
    wait_for_state(camera, "ON")
    wait_until(lambda: camera.PendingReads == 0)
    yield camera, simulator
    assert not simulator.violations


def stores(simulator):
    return sorted(name.removeprefix("store ") for name, _ in simulator.actions)


def test_all_attributes_can_be_read_in_one_call(slow):
    camera, _ = slow
    readings = camera.read_attributes(camera.get_attribute_list())
    failed = {each.name: each.get_err_stack()[0].reason for each in readings if each.has_failed}
    assert failed == {"VerticalBinning": "NOT_SUPPORTED"}


def test_saving_goes_on_in_the_background_and_status_says_how_it_ended(slow):
    camera, simulator = slow
    simulator.latency = 0.04
    camera.SaveSettings()
    assert camera.state() == DevState.RUNNING
    assert "Saving the" in camera.status()
    with fails_with("BUSY", "SaveSettings"):
        camera.BlackLevel = 3
    assert camera.BlackLevel == 9
    wait_for_state(camera, "ON")
    assert "All 14 settings are saved" in camera.status()
    assert stores(simulator) == sorted(simulator.settings)

    simulator.actions.clear()
    simulator.ignored = {"set partial scan start"}
    camera.SaveSettings()
    wait_for_state(camera, "ALARM")
    assert "stopped at the partial scan start, after 12 of 14" in camera.status()
    simulator.ignored = set()
    camera.SaveSettings()
    wait_for_state(camera, "ON")
    assert stores(simulator) == sorted(simulator.settings)
