"""Programs that were written against a release run unchanged."""

import json
import re
import runpy
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import tango

from device_servers.testing.clients import Events, fails_with, wait_for_state
from protocols.fetura.simulator import FeturaSimulator
from protocols.simulation import Host
from tests.released.pins import PROGRAMS, assert_kept
from tests.released.tango_system import running

EXPERT, OPERATOR = tango.DispLevel.EXPERT, tango.DispLevel.OPERATOR


def test_the_examples_of_the_drivers_page(capsys):
    runpy.run_path(str(PROGRAMS / "driver_examples.py"))
    lens, no_measurement = capsys.readouterr().out.splitlines()
    assert lens.startswith("70123 ")
    assert "voltage" in no_measurement.lower()


def test_the_example_of_the_live_page(capsys):
    runpy.run_path(str(PROGRAMS / "live_example.py"))
    printed = capsys.readouterr().out
    assert re.search(r"^MOVING .*^[\d.]+ 300 VALID $.*^ON ", printed, re.M | re.S), printed
    assert re.search(r"^\d+\.\d$", printed, re.M), "the temperature"


def test_the_worked_example_of_a_sixth_instrument(sandbox):
    program, name = PROGRAMS / "hot_plate.py", "frozen/plate/1"
    heater = runpy.run_path(str(program))["HeaterSimulator"]()
    with Host(heater) as host:
        sandbox.register("HotPlate/frozen", name, "HotPlate", {"Port": host.url})
        with running(sandbox, "HotPlate/frozen", [program], [name]) as (plate,):
            wait_for_state(plate, "ON")
            assert plate.get_attribute_poll_period("Temperature") == 200
            config = plate.get_attribute_config("Setpoint")
            assert (config.unit, float(config.max_value)) == ("degC", 90)
            with Events(plate, "Temperature", "Setpoint") as events:
                plate.Setpoint = 22.5
                events.wait_for("Temperature", 22.5)
                plate.Cool()
                events.wait_for("Setpoint", 0)
    assert list(heater.actions) == [("setpoint", 225), ("setpoint", 0)]


@pytest.fixture(scope="module")
def own(sandbox):
    """The devices of programs/stage.py."""
    program = PROGRAMS / "stage.py"
    new_slide = runpy.run_path(str(program))["SlideSimulator"]
    slide = new_slide()
    devices = {
        "stage": ("Stage", slide, {"OwnerNumber": 2, "ParkPosition": 40}),
        "locked": ("Stage", new_slide(), {"OwnerNumber": 2, "ReadOnly": "true"}),
        "unowned": ("Stage", new_slide(), {}),
        "zoom": ("LabZoom", FeturaSimulator(), {"LowMagnification": 1.04}),
    }
    with ExitStack() as stack:
        for name, (class_name, simulator, properties) in devices.items():
            port = {"Port": stack.enter_context(Host(simulator)).url}
            sandbox.register("Stage/frozen", f"frozen/{name}/1", class_name, port | properties)
        names = [f"frozen/{name}/1" for name in devices]
        proxies = stack.enter_context(running(sandbox, "Stage/frozen", [program], names))
        yield SimpleNamespace(slide=slide, **dict(zip(devices, proxies, strict=True)))


def test_the_arguments_of_expose(own):
    stage = own.stage
    configs = {each.name: each for each in stage.attribute_list_query_ex()}
    assert [stage.get_attribute_poll_period(name) for name in ("Position", "Marks")] == [300, 0]
    levels = [configs[name].disp_level for name in ("Position", "Speed", "Brake")]
    assert levels == [OPERATOR, EXPERT, OPERATOR]
    assert (configs["Speed"].label, configs["Speed"].format) == ("Pace", "%.3f")
    assert configs["Brake"].data_type == tango.DevShort
    assert configs["Offsets"].events.ch_event.abs_change == "Not specified"
    assert list(stage.Offsets) == [1, 2]
    attributes = {
        "Position": {"kind": "POSITION", "group": "Axis", "versus": "", "confirm": "Move?"},
        "Speed": {"kind": "SETTING", "group": "Settings", "versus": "", "confirm": ""},
        "Offsets": {"versus": "Marks"},
    }
    assert_kept({"main": "Position", "attributes": attributes}, json.loads(stage.Describe()))


def test_the_arguments_of_action(own):
    stage = own.stage
    commands = {
        "Park": {"doc": "Go to the park position.", "acts": True, "confirm": ""},
        "SetSpeed": {"confirm": "Faster?"},
        "DistanceTo": {"acts": False},
    }
    assert_kept({"commands": commands}, json.loads(stage.Describe()))
    levels = [stage.command_query(name).disp_level for name in ("Park", "SetSpeed")]
    assert levels == [OPERATOR, EXPERT]
    assert "Takes the terms." in stage.command_query("SetSpeed").in_type_desc
    assert stage.command_query("DistanceTo").out_type_desc == "Millimetres"
    with Events(stage, "Speed", "Brake") as events:  # Their next poll is a minute away.
        events.wait_for("Speed", 1)
        events.wait_for("Brake", 1)
        stage.SetSpeed([1.5, 2])
        events.wait_for("Speed", 3.5)
        stage.Tighten()
        events.wait_for("Brake", 7)
    assert own.locked.DistanceTo(30) == 30
    with fails_with("NOT_ALLOWED"):
        own.locked.Park()


def test_configure_makes_properties_of_options(own):
    wait_for_state(own.unowned, "FAULT")
    assert "OwnerNumber" in own.unowned.status()
    listed = tango.DeviceProxy(own.stage.adm_name()).QueryWizardDevProperty("Stage")
    assert listed[listed.index("ParkPosition") + 1] == "Millimetres."


def test_a_motor_of_ones_own(own):
    stage, slide = own.stage, own.slide
    stage.Park()
    assert stage.state() == tango.DevState.MOVING
    with fails_with("BUSY"):
        stage.Position = 10
    slide.arrive(40)
    wait_for_state(stage, "ON")
    assert stage.Position == 40
    stage.Position = 90
    slide.arrive(55)
    wait_for_state(stage, "ALARM")
    assert "it stuck at 55 mm." in stage.status()
    assert [value for name, value in slide.actions if name == "G"] == [40, 90]


def test_a_subclass_of_a_released_tango_class(own):
    zoom = own.zoom
    wait_for_state(zoom, "ON")
    assert zoom.Widest == 1.04
    assert zoom.Kelvin == pytest.approx(304, abs=3)
    zoom.Slowly()
    assert zoom.ZoomTime == 10
    assert zoom.get_attribute_poll_period("ZoomPosition") > 0
    zoom.Sync()
    zoom.ZoomPosition = 20
    wait_for_state(zoom, "ON")
    assert zoom.ZoomPosition == 20
