"""The real Jive and ATKPanel write what the operator sees, and nothing else."""

import json
import os
from pathlib import Path

import pytest
import tango

from device_servers.core.metadata import command_type
from device_servers.registry import INSTRUMENTS
from protocols.simulation import Outage
from tests.facility import jive as java
from tests.facility.site import require
from tests.facility.test_taurus_form import AWKWARD
from tests.released import plug_ins
from tests.support import wait_for_state, wait_until
from tests.support.subject import Subject, every_class, start_all

CALLS = [
    ("CometCapacitor", "GotoMinimum", "", ("goto minimum", None)),
    ("CometCapacitor", "StoreCurrentPosition", "4", ("store", (4, 0))),
    ("CometCapacitor", "StoreStepPosition", "3,600", ("store", (3, 600))),
    ("DigitelSPCe", "ConfigureSetpoint", "4e-8,8e-8", ("setpoint", (True, "3.0E-08", "6.0E-08"))),
    ("DigitelSPCe", "SetInterface", "RS232", ("interface", 0)),
]
"""One command for each kind of argument, and what the instrument is to do."""


@pytest.fixture(scope="module")
def jive(site):
    require(java.PARTS)
    with java.running_jive(site.tango_host, site.folder) as do:
        yield do


@pytest.fixture(scope="module")
def subjects(jive, module_lab):
    subjects = start_all(module_lab, AllowServiceCommands=True)
    for subject in subjects:
        subject.wait_until_settled()
    return {subject.class_name: subject for subject in subjects}


def assert_setters_hold_their_values(jive, device, simulator):
    before = list(simulator.actions)
    jive("open", device.name(), "expert")
    numbers = {
        info.name: info
        for info in device.attribute_list_query_ex()
        if info.writable == tango.READ_WRITE
        and info.data_format == tango.SCALAR
        and info.data_type in (tango.DevDouble, tango.DevLong64)
    }
    set_values = {name: device.read_attribute(name).w_value for name in numbers}

    def shown():
        return {name: float(each["shown"]) for name, each in jive("setters").items()}

    wait_until(lambda: shown() == set_values, explain=lambda: (shown(), set_values))
    ranges = json.loads(device.DescribeRanges())
    for name, setter in jive("setters").items():
        info = numbers[name]
        ends = [float(end) for end in (info.min_value, info.max_value) if end != "Not specified"]
        digits = len(setter["shown"].lstrip("-").partition(".")[0])
        for end in (*ends, *ranges.get(name, ())):
            assert setter["low"] <= end <= setter["high"], name
            assert abs(end) < 10**digits, name
    assert (list(simulator.actions), jive("messages")) == (before, [])


@every_class
def test_each_setter_holds_its_set_value_and_has_room_for_its_range(subjects, jive, class_name):
    subject = subjects[class_name]
    for name, value in AWKWARD[class_name].items():
        subject.device.write_attribute(name, value)
    subject.wait_until_settled()
    assert_setters_hold_their_values(jive, subject.device, subject.simulator)
    main = subject.catalog.main_attribute
    assert float(jive("readings")[main].split()[0]) == subject.device.read_attribute(main).value


def test_a_plug_ins_setter_needs_nothing_more(jive, lab, tmp_path, monkeypatch):
    monkeypatch.setitem(lab.sandbox.environment, "PYTHONPATH", plug_ins.install(tmp_path))
    lab.add("HotPlate", Port=lab.host(heater := plug_ins.new_heater()).url)
    lab.add("Oven", Port=lab.host(plug_ins.new_heater()).url)
    plate, _ = lab.start()
    wait_for_state(plate, "ON")
    assert_setters_hold_their_values(jive, plate, heater)
    jive("enter", "Setpoint", "90")
    jive("command", "WarmBy", "-2.5")
    wait_until(lambda: list(heater.actions) == [("setpoint", 900), ("setpoint", 875)])


def test_an_arrow_changes_its_own_digit_of_a_pressure(subjects, jive):
    pump, controller = subjects["DigitelSPCe"].device, subjects["DigitelSPCe"].simulator
    pump.ConfigureSetpoint([1.33e-8, 2.67e-8])
    jive("open", pump.name(), "operator")
    wait_until(lambda: float(jive("setters")["SetpointOff"]["shown"]) == 2.67e-8)
    controller.actions.clear()
    jive("clickUp", "SetpointOff", -8)
    wait_until(lambda: controller.actions)
    assert list(controller.actions) == [("setpoint", (True, "1.0E-08", "2.8E-08"))]


def test_every_kind_of_argument_is_tried():
    catalogs = {name: entry.catalog for name, entry in INSTRUMENTS.items()}
    tried = [catalogs[class_name].commands[name] for class_name, name, *_ in CALLS]
    declared = [each for catalog in catalogs.values() for each in catalog.commands.values()]
    assert {command_type(each.arguments) for each in declared} == {
        command_type(each.arguments) for each in tried
    }


@pytest.mark.parametrize("tool", ["Test Device", "ATKPanel"])
@pytest.mark.parametrize("class_name", ["CometCapacitor", "DigitelSPCe"])
def test_a_commands_argument_reaches_the_instrument(subjects, jive, class_name, tool):
    subject = subjects[class_name]
    actions = subject.simulator.actions
    subjects["DigitelSPCe"].device.ConfigureSetpoint([1e-8, 2e-8])
    if tool == "ATKPanel":
        jive("open", subject.name, "expert")
    for name, arguments, action in (call[1:] for call in CALLS if call[0] == class_name):
        subject.wait_until_settled()
        actions.clear()
        if tool == "Test Device":
            assert "Command OK" in jive("testDevice", subject.name, name, arguments)
        else:
            jive("command", name, arguments)
        if (tool, name) == ("ATKPanel", "StoreStepPosition"):
            assert "DevVarLong64Array" in wait_until(lambda: jive("messages"))[0]
            assert not actions
        else:
            assert (list(wait_until(lambda: actions)), jive("messages")) == ([action], [])


def test_the_last_error_leaves_the_values_in_view(jive, lab):
    subject = Subject.started(lab, "CometCapacitor")
    subject.host.begin(Outage.SILENCE)
    wait_for_state(subject.device, "UNKNOWN")
    subject.host.end(Outage.SILENCE)
    subject.wait_until_settled()
    jive("open", subject.name, "expert")
    wait_until(lambda: "No reply" in jive("readings")["LastError"])
    assert jive("hiddenReadings") == []


def test_the_wizard_shows_defaults_and_stores_none(subjects, jive, module_lab):
    for subject in subjects.values():
        before = list(module_lab.database.get_device_property_list(subject.name, "*"))
        kept = subject.device.get_property("PollingDefaultsApplied")
        pages = jive("wizard", module_lab.server, subject.class_name, subject.name)
        options = subject.catalog.options
        assert pages["BaudRate"]["value"] == str(options["BaudRate"].default)
        assert {name for name, page in pages.items() if page["help"].startswith("Leave")} == {
            "PollingDefaultsApplied",
            *(name for name, option in options.items() if option.kept),
        }
        assert list(module_lab.database.get_device_property_list(subject.name, "*")) == before
        assert subject.device.get_property("PollingDefaultsApplied") == kept


def test_jive_shows_a_device_beside_its_panel(subjects, jive, tmp_path):
    name = subjects["CometCapacitor"].name
    subjects["CometCapacitor"].device.Capacitance = 420
    subjects["CometCapacitor"].wait_until_settled()
    jive("open", name, "operator")
    picture = Path(os.environ.get("SCREENSHOTS", tmp_path)).resolve() / "jive.png"
    assert any(name.replace("/", ", ") in path for path in jive("photograph", name, picture))
    assert jive("messages") == []
