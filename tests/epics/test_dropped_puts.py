"""A put that EPICS stores without processing the record is refused, and never sent later."""

import pytest

from tests.epics.clients import run_base
from tests.epics.harness import both_protocols
from tests.support import wait_until

RECORDS = """
record(bo, "SITE:Lock") {}
record("*", "$(PUMP)Off") { field(SDIS, "SITE:Lock CP") }
record("*", "$(MOTOR)MoveSteps_Count") { field(VAL, 5) }
record(ao, "SITE:Move") { field(OUT, "$(MOTOR)StepPosition PP") }
record(ao, "SITE:WithoutPP") { field(OUT, "$(METER)Emissivity") }
record(ao, "SITE:Forward") { field(OUT, "$(METER)Emissivity") field(FLNK, "$(METER)Emissivity") }
"""


@pytest.fixture(scope="module")
def all_rigs(module_ioc):
    classes = {"PUMP": "DigitelSPCe", "MOTOR": "CometCapacitor", "METER": "ThermoMeterCT"}
    rigs = {macro: module_ioc.add(name) for macro, name in classes.items()}
    (file := module_ioc.folder / "site.db").write_text(RECORDS)
    macros = ",".join(f"{macro}={rig.prefix}" for macro, rig in rigs.items())
    module_ioc.start("--db", f"{file},{macros}")
    module_ioc.wait_for_log("The start is over")
    return rigs


@pytest.fixture
def rigs(all_rigs):
    all_rigs["METER"].ca.write("Emissivity", 0.9)
    for rig in all_rigs.values():
        rig.ca.write(f"{rig.profile.setting}_Period", -1)  # Empties WriteError.
        rig.simulator.actions.clear()
    return all_rigs


def assert_dropped(rig, name):
    wait_until(lambda: rig.ca["WriteError"] and rig.ca.read(name).status == "WRITE")
    rig.ca.assert_refused(name, "NOT_ALLOWED", "did not process")


def test_a_locked_command_does_not_run_when_the_lock_opens(rigs, module_ioc):
    pump = rigs["PUMP"]
    run_base("caput", "-c", "SITE:Lock", 1)
    pump.ca.wait_for("Off.DISA", 1)
    run_base("caput", "-c", pump.prefix + "Off", 1)
    assert_dropped(pump, "Off")
    module_ioc.wait_for_log("Off: failed. EPICS did not process")
    run_base("caput", "-c", "SITE:Lock", 0)
    pump.ca.wait_for("Off.DISA", 0)
    pump.pva.put("Off.PROC", 1)
    assert (list(pump.simulator.actions), pump.ca["State"], pump.ca["Off"]) == ([], "ON", "False")
    pump.ca.write("Off")
    assert pump.ca["State"] == "OFF"


@both_protocols
@pytest.mark.parametrize(
    ("field", "off", "on"), [("DISA", 1, 0), ("SIMM", "YES", "NO"), ("SCAN", "Event", "Passive")]
)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("Emissivity", 0.5),
        ("AimingLight", "True"),
        ("BurstFields", "HEAD"),
        ("Emissivity_Period", 3),
    ],
)
def test_no_kind_of_record_keeps_it(rigs, protocol, field, off, on, name, value):
    rig = rigs["METER"]
    before = rig.ca[name]
    rig.pva.put(f"{name}.{field}", off)
    try:
        rig.over(protocol).put(name, value)
        assert_dropped(rig, name)
    finally:
        rig.pva.put(f"{name}.{field}", on)
    rig.pva.put(f"{name}.PROC", 1)
    assert (list(rig.simulator.actions), rig.ca[name]) == ([], before)


def test_a_command_gets_neither_a_dropped_argument_nor_one_from_the_sites_file(rigs):
    motor = rigs["MOTOR"]
    assert motor.ca.read("MoveSteps_Count")[:2] == (0, "INVALID")
    motor.ca.write("MoveSteps_Count", 10)
    motor.pva.put("MoveSteps_Count.DISA", 1)
    motor.ca.put("MoveSteps_Count", 20)
    assert_dropped(motor, "MoveSteps_Count")
    motor.ca.put("MoveSteps")
    motor.ca.assert_refused("MoveSteps", "OUT_OF_RANGE", "first")
    assert not motor.simulator.actions


def test_a_link_has_to_process_the_record(rigs):
    meter = rigs["METER"]
    run_base("caput", "-c", "SITE:WithoutPP", 0.6)
    assert_dropped(meter, "Emissivity")
    run_base("caput", "-c", "SITE:Forward", 0.7)
    assert (meter.ca["Emissivity_RBV"], len(meter.simulator.actions)) == (0.7, 1)


def test_a_clients_put_through_a_link_does_not_wait_for_the_end_of_a_move(rigs, module_ioc):
    motor = rigs["MOTOR"]
    motor.ca.write("StepPosition", 500)
    motor.simulator.max_steps_per_second = 1000
    motor.ca.put("StepPosition", 2000, wait=False)
    motor.ca.wait_for("Done", "False")
    module_ioc.client("ca").put("SITE:Move", 100, wait=False)
    module_ioc.wait_for_log("StepPosition is refused, because the record is busy")
    motor.ca.wait_for("StepPosition.PACT", "")
    assert [each.value for each in motor.simulator.actions] == [500, 2000]


@pytest.mark.parametrize(("field", "off", "on"), [("DISA", 1, 0), ("SIMM", "YES", "NO")])
def test_a_frozen_or_simulated_reading_is_invalid(rigs, field, off, on):
    meter = rigs["METER"].pva
    for setting, severity in ((off, "INVALID"), (on, "")):
        meter.put(f"HeadTemperature.{field}", setting)
        meter.put("Refresh", "HeadTemperature")
        assert meter.read("HeadTemperature").severity == severity
