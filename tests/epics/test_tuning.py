"""What operators and the lab's file make of a record's alarms, deadbands and limits."""

import json
from contextlib import nullcontext, suppress

import pytest
from caproto import ChannelType

from device_servers.client import pending
from device_servers.client.ioc import IocClient
from protocols.errors import InvalidValueError
from tests.epics.clients import PutRefusedError, run_base, start_base
from tests.epics.harness import both_protocols
from tests.support import wait_until
from tests.support.commands import cli


@pytest.fixture(scope="module")
def rigs(module_ioc):
    meter = {
        "Emissivity": {"min_value": 0.5, "max_value": 0.9, "archive_period": 1000},
        "MaterialEmissivities": {"min_value": 0.5, "abs_change": 1},
        "AimingLight": {"warning_on": True},
        "Alarm1Threshold": {"rel_change": 10, "archive_rel_change": 50},
        "HeadTemperature": {"max_value": 5},
    }
    pump = {"DisplayUnit": {"alarm_on": ["pascal"]}}
    rigs = {
        "meter": module_ioc.add("ThermoMeterCT", keys={"attributes": meter, "alias": "meter"}),
        "pump": module_ioc.add("DigitelSPCe", keys={"attributes": pump}),
    }
    module_ioc.start()
    return rigs


def test_a_limit_applies_at_once_and_its_alarm_can_be_acknowledged(rigs, module_ioc):
    meter = rigs["meter"]
    name = meter.prefix + "BoxTemperature"
    meter.ca.write("BoxTemperature_Period", 0)
    run_base("caput", f"{name}.HIHI", -5)
    run_base("caput", f"{name}.HHSV", "MAJOR")
    assert "HIHI MAJOR" in run_base("caget", "-a", name)
    assert meter.ca["BoxTemperature.ACKS"] != "NO_ALARM"
    meter.ca.client.channel(name).write([3], data_type=ChannelType.PUT_ACKS, wait=False)
    meter.ca.wait_for("BoxTemperature.ACKS", "NO_ALARM")
    module_ioc.wait_for_log("BoxTemperature.HIHI was put: '0' -> '-5' (from ")
    module_ioc.wait_for_log("BoxTemperature.ACKS was put")


@both_protocols
@pytest.mark.parametrize(
    ("name", "value"),
    [("Emissivity_RBV", 0.2), ("AimingLight_RBV", 1), ("State", 1), ("Model_Short", "x")],
)
def test_no_kind_of_reading_can_be_overwritten(rigs, protocol, name, value):
    records = rigs["pump" if name == "Model_Short" else "meter"].over(protocol)
    before = records.read(name)
    with pytest.raises(PutRefusedError) if protocol == "ca" else nullcontext():
        records.put(name, value)
    assert records.read(name)[:3] == before[:3]


@pytest.mark.parametrize(
    ("name", "value"),
    [("Refresh", "x" * 100), ("HeadTemperature.HHSV", 77), ("HeadTemperature.SEVR", 1)],
)
def test_a_bad_put_with_completion_on_pvaccess_does_not_end_the_ioc(rigs, name, value):
    records = rigs["meter"].pva
    with suppress(PutRefusedError):
        records.put(name, value)
    assert (records["State"], records["HeadTemperature.DISP"]) == ("ON", 0)


def test_processing_makes_no_value_of_none(rigs):
    meter = rigs["meter"]
    name = next(each for each in IocClient(meter.prefix)._records if each.endswith("_Result"))
    meter.pva.put(f"{name}.PROC", 1)
    assert meter.ca.read(name)[1:3] == ("INVALID", "UDF")


def test_the_files_write_limits_hold(rigs):
    meter = rigs["meter"]
    client = IocClient(meter.prefix)
    meter.ca.write("Emissivity", 0.9)
    meter.simulator.actions.clear()
    for name, value in [("Emissivity", 0.95), ("MaterialEmissivities", [0.9] * 7 + [0.4])]:
        with pytest.raises(InvalidValueError, match="_value in the lab's file"):
            pending.write(client, name, value).wait()
    assert not meter.simulator.actions
    assert client.ranges()["Emissivity"] == (0.5, 0.9)


def test_what_cannot_be_honoured_is_named(rigs, module_ioc):
    module_ioc.wait_for_log(
        "ignores alias, attributes.Emissivity.archive_period, "
        "attributes.MaterialEmissivities.abs_change, attributes.HeadTemperature.max_value.\n"
    )


def test_a_flag_and_a_choice_raise_alarms(rigs):
    for device, name, value, severity in (
        ("meter", "AimingLight", "True", "MINOR"),
        ("meter", "AimingLight", "False", ""),
        ("pump", "DisplayUnit", "PASCAL", "MAJOR"),
        ("pump", "DisplayUnit", "MBAR", ""),
    ):
        rigs[device].ca.write(name, value)
        assert rigs[device].ca.read(f"{name}_RBV").severity == severity


def test_the_pressure_is_archived_at_15_percent_until_that_is_tuned(rigs):
    pump = rigs["pump"]

    def reach(*pressures):
        for pressure in pressures:
            pump.simulator.pump.pressure = pressure / 1.33322
            wait_until(lambda p=pressure: pump.ca["Pressure"] == pytest.approx(p, rel=0.04, abs=0))

    pump.ca.write("Pressure_Period", 0.05)
    reach(2e-6)
    with start_base("camonitor", "-m", "l", "-t", "n", pump.prefix + "Pressure") as monitor:

        def archived():
            return pytest.approx(float(monitor.stdout.readline().split()[1]), rel=0.04, abs=0)

        try:
            assert archived() == 2e-6
            reach(2.2e-6, 2.6e-6)
            assert archived() == 2.6e-6
            assert pump.ca["Pressure.ADEL"] == 0
            pump.ca.put("Pressure.ADEL", 3e-6)
            reach(4e-6, 7e-6)
            assert archived() == 7e-6
        finally:
            monitor.kill()


@pytest.mark.parametrize(("mask", "posted"), [("v", [100, 120, 160]), ("l", [100, 160])])
def test_the_files_relative_thresholds_hold(rigs, mask, posted):
    meter = rigs["meter"]
    for value in (900, 100):  # Far enough apart to be posted, whatever came before.
        meter.ca.write("Alarm1Threshold", value)
    name = meter.prefix + "Alarm1Threshold_RBV"
    with start_base("camonitor", "-m", mask, "-t", "n", name) as monitor:
        try:
            lines = [monitor.stdout.readline()]
            for value in (105, 120, 125, 160):
                meter.ca.write("Alarm1Threshold", value)
            lines += [monitor.stdout.readline() for _ in posted[1:]]
        finally:
            monitor.kill()
    assert [float(each.split()[1]) for each in lines] == posted


def test_only_a_pump_that_is_switched_off_from_outside_raises_an_alarm(rigs):
    pump = rigs["pump"]
    pump.ca.write("Off")
    assert pump.ca.read("State")[:2] == ("OFF", "")
    pump.ca.write("On")
    with pump.host.operating():
        pump.simulator.switch(on=False)
    pump.ca.wait_for("State", "OFF")
    assert pump.ca.read("State")[1:3] == ("MAJOR", "STATE")
    pump.ca.write("Off")
    assert pump.ca.read("State")[:2] == ("OFF", "")


def test_tuning_outlives_a_restart_until_the_labs_file_changes(ioc):
    limits = {"max_alarm": 900, "max_warning": 800}
    meter = ioc.rig("ThermoMeterCT", keys={"attributes": {"ObjectTemperature": limits}})
    tuned = {
        "ObjectTemperature.HIHI": 950.125,
        "ObjectTemperature.HIGH": 1.25e-11,
        "ObjectTemperature.HSV": "MAJOR",
        "ObjectTemperature.HYST": 2,
        "Emissivity.DESC": 'The "$(oven)"',
        "AimingLight_RBV.OSV": "MINOR",
        "ObjectTemperature_Period": 0.5,
        "HeadTemperature_Period": 0,
    }
    for index, (name, value) in enumerate(tuned.items()):
        meter.over("pva" if index % 2 else "ca").put(name, value)
    meter.pva.put("ObjectTemperature.LSV", 77)
    ioc.restart()
    assert {name: meter.pva[name] for name in tuned} == tuned
    limits["max_alarm"], meter.entry["polling"] = 850, {"ObjectTemperature": 200}
    ioc.restart()
    changed = {"ObjectTemperature.HIHI": 850, "ObjectTemperature_Period": 0.2}
    assert {name: meter.pva[name] for name in tuned} == tuned | changed
    assert not meter.simulator.actions

    assert ioc.stop() == 0
    (file,) = (ioc.folder / "lab.state").iterdir()
    content = json.loads(file.read_text())
    content["tuning"]["ObjectTemperature.HYST"]["value"] = "abc"
    file.write_text(json.dumps(content))
    assert "ObjectTemperature.HYST cannot be 'abc'" in ioc.refusal()


def test_register_names_an_alarm_that_tango_lacks_and_a_wrong_state(ioc):
    attributes = {"HighVoltage": {"alarm_on": False}}
    ioc.add("DigitelSPCe", keys={"attributes": attributes})
    assert "HighVoltage gets none" in cli("register", ioc.write_file(), "--dsconfig")
    attributes |= {"DisplayUnit": {"warning_on": "BAR"}, "Pressure": {"alarm_on": 1}}
    said = cli("register", ioc.write_file(), "--dsconfig", status=2)
    assert "Did you mean MBAR?" in said
    assert "Pressure is neither a flag nor a choice" in said
