"""docs/adding-an-instrument.md, followed as its reader would."""

import os
import re
import runpy
import subprocess
import sys

import pytest
from tango import AttrQuality

from protocols.catalog import Catalog
from protocols.simulation import Host
from protocols.text.simulation import TextSimulator
from tests.facility.site import free_port
from tests.support import Events, fails_with, transcript, wait_for_state, wait_until
from tests.support.blocks import take_blocks
from tests.support.commands import COMMAND, background
from tests.support.examples import guides_commands, install_outside_package


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", install_outside_package(tmp_path / "package"))
    return tmp_path / "package"


@pytest.fixture
def driver_class(package):
    return runpy.run_path(str(package / "lakeshore336.py"))["LakeShore336"]


@pytest.fixture
def simulator(driver_class):
    return TextSimulator.of(driver_class)()


def test_thirty_values_take_at_most_sixty_lines(package, driver_class):
    assert len(Catalog.of("LakeShore336", driver_class).from_instrument) == 30
    assert len((package / "lakeshore336.py").read_text().splitlines()) <= 60


def test_the_binary_driver_works():
    (program,) = take_blocks("docs/adding-an-instrument.md", "python", "class Valve")
    exec(program, names := {"__name__": "builtins"})
    rows = ("52", "02 00 ff"), ("57 51", "02 51 ae"), ("52", "99 02 51 ae")
    with transcript(*rows) as script, names["Valve"](script.url) as valve:
        valve.opening = 40.5
        assert valve.opening == 40.5


@pytest.mark.slow
def test_the_shell_talks_to_the_derived_simulator(package):
    simulate, write, read = guides_commands(free_port())
    with background(*simulate) as simulator:
        assert simulator.stdout.readline()
        written = subprocess.check_output([*COMMAND, *write], text=True)
        printed = subprocess.check_output([*COMMAND, *read], text=True)
    assert re.search(r"Loop1Setpoint +122.50* K +VALID", written)
    assert re.search(r"InputDTemperature +77.350 K", printed)


@pytest.mark.slow
def test_its_own_tests_pass_with_the_conformance_suite(package):
    (tests,) = take_blocks("docs/adding-an-instrument.md", "python", "Conformance")
    (package / "test_lakeshore336.py").write_text(tests)
    # Our own classes run the rest, which takes half a minute.
    chosen = "manuals or sensor or metadata or every_attribute or change_nothing"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:sardana_pool_plugins", "-k", chosen]
    run = subprocess.run(command, cwd=package, capture_output=True, text=True)
    assert re.search(r"^\d+ passed, \d+ deselected in", run.stdout, re.MULTILINE), run.stdout


@pytest.mark.slow
def test_tango_serves_the_bare_driver(lab, sandbox, simulator, monkeypatch):
    monkeypatch.setitem(sandbox.environment, "PYTHONPATH", os.environ["PYTHONPATH"])
    sandbox.register("SerialInstruments/guide", "guide/cryo/1", "LakeShore336", {})
    sandbox.database.put_device_property("guide/cryo/1", {"Port": lab.host(simulator).url})
    lab.callback(sandbox.stop, sandbox.start_server("SerialInstruments/guide"))
    device = sandbox.proxy("guide/cryo/1")
    wait_for_state(device, "ON")
    device.Loop2Range = "HIGH"
    device.Loop2Rate = 10.5
    device.Loop2Ramp = True
    device.Loop2Off()
    with fails_with("API_WAttrOutsideLimit"):
        device.Loop1Setpoint = 401
    sent = ["RANGE 2,3", "RAMP 2,0,10.5", "RAMP 2,1,10.5", "RANGE 2,0"]
    assert [each.name for each in simulator.actions] == sent
    with Events(device, "InputCTemperature") as events:
        events.wait_for("InputCTemperature", 77.35)
        simulator.replies["RDGST? C"] = "032"
        events.wait_for("InputCTemperature", None)
    assert device.read_attribute("InputCSensor").quality == AttrQuality.ATTR_WARNING
    polls = simulator.requests["KRDG? D"]
    wait_until(lambda: simulator.requests["KRDG? D"] > polls + 2)
    assert device.status() == "Ready."  # A poll of all four takes longer than Tango waits.
    assert not simulator.violations


@pytest.mark.slow
def test_the_tango_class_works(sandbox, package, simulator):
    (program,) = take_blocks("docs/adding-an-instrument.md", "python", "class Cryostat")
    (file := package / "cryostat.py").write_text(program)
    with Host(simulator) as host:
        sandbox.register("Cryostat/a", "guide/cryo/2", "Cryostat", {"Port": host.url})
        server = sandbox.start_server("Cryostat/a", program=[str(file)])
        wait_for_state(device := sandbox.proxy("guide/cryo/2"), "ON")
        device.Hold()
        device.Loop1Off()
        assert device.Sample == 77.35
        assert sandbox.stop(server) == 0
    assert [each.name for each in simulator.actions] == ["SETP 1,77.35", "RANGE 1,0"]
