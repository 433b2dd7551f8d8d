"""One IOC with all five instruments, as clients of both protocols see it."""

import asyncio
import json
import math
import time

import pytest

from device_servers.registry import INSTRUMENTS
from tests.epics.clients import PutRefusedError
from tests.epics.harness import both_protocols
from tests.profiles import profile_of
from tests.support import wait_until

every_class = pytest.mark.parametrize("class_name", INSTRUMENTS)


@pytest.fixture(scope="module")
def rigs(module_ioc):
    rigs = {name: module_ioc.add(name, **profile_of(name).properties) for name in INSTRUMENTS}
    rigs["ThermoMeterCT"].entry |= {
        "prefix": "XF:31ID{Pyro}",
        "polling": {"ObjectTemperature": 100, "BoxTemperature": 0},
        "attributes": {
            "ObjectTemperature": {"max_warning": 850, "max_alarm": 900},
            "MaterialEmissivities": {"min_warning": 0.2},
        },
    }
    module_ioc.start()
    return rigs


def attributes_of(class_name):
    return INSTRUMENTS[class_name].catalog.attributes


def readback(class_name, name):
    return name + "_RBV" * attributes_of(class_name)[name].parameter.writable


@every_class
def test_starting_sends_no_action(rigs, class_name):
    simulator = rigs[class_name].simulator
    assert (list(simulator.actions), list(simulator.violations)) == ([], [])


@every_class
@both_protocols
def test_values_are_the_instruments(rigs, class_name, protocol):
    rig = rigs[class_name]
    for name, truth in profile_of(class_name).truths.items():
        expected = pytest.approx(truth(rig.simulator), rel=1e-6, abs=0)
        for record in {name, readback(class_name, name)}:
            rig.over(protocol).wait_for(record, expected)
            assert rig.over(protocol).read(record).severity == ""


@every_class
def test_pvi_lists_every_tango_name_and_each_record_has_been_read(rigs, class_name):
    records, catalog = rigs[class_name].pva, INSTRUMENTS[class_name].catalog
    pvi = records.client.context.get(records.prefix + "PVI").value.todict()
    listed = {
        (access, name.removeprefix(records.prefix))
        for entry in pvi.values()
        for access, name in entry.items()
    }
    assert {("x", name) for name in catalog.commands} <= listed
    for name, exposed in catalog.attributes.items():
        assert ("r", readback(class_name, name)) in listed
        assert (("w", name) in listed) == exposed.parameter.writable
        if not exposed.parameter.streamed:
            wait_until(lambda name=name: records.read(readback(class_name, name)).time > 1e9)
    described = json.loads(rigs[class_name].ca["Describe"])
    assert described["main"] == catalog.main_attribute
    assert described["attributes"].keys() == catalog.attributes.keys()


def test_ophyd_async_builds_a_device_from_pvi(rigs):
    epics = pytest.importorskip("ophyd_async.epics.core")

    async def use():
        lens = epics.EpicsDevice(rigs["FeturaZoom"].prefix, with_pvi=True, name="lens")
        await lens.connect()
        await lens.zoom_time.set(4)
        return await lens.zoom_time.get_value(), await lens.state.get_value()

    assert asyncio.run(use()) == (4, "ON")


def test_units_precision_ranges_and_labels(rigs):
    def control(class_name, name):
        records = rigs[class_name].ca
        return records.client.channel(records.prefix + name).read(data_type="control").metadata

    emissivity = control("ThermoMeterCT", "Emissivity")
    assert (emissivity.lower_disp_limit, emissivity.upper_disp_limit) == (0.1, 1.1)
    assert emissivity.precision == 3
    pressure = control("DigitelSPCe", "Pressure")
    assert pressure.units == b"mbar"
    assert float(f"{1.3e-11:.{pressure.precision}f}") == 1.3e-11
    assert b"MOVING" in control("FeturaZoom", "State").enum_strings
    capacitor = rigs["CometCapacitor"].ca
    for limit in (700.0, 800.0):
        capacitor.write("UpperCustomerLimit", limit)
        wait_until(lambda n=limit: control("CometCapacitor", "Capacitance").upper_disp_limit == n)


@every_class
@both_protocols
def test_a_put_acts_once_and_the_readback_is_current(rigs, class_name, protocol):
    rig, profile = rigs[class_name], profile_of(class_name)
    records = rig.over(protocol)
    for value in profile.setting_values:
        before = len(rig.simulator.actions)
        records.write(profile.setting, value)
        assert records[f"{profile.setting}_RBV"] == records[profile.setting] == value
        assert len(rig.simulator.actions) == before + 1


@every_class
@both_protocols
def test_a_bad_value_is_refused_and_not_clipped(rigs, class_name, protocol):
    rig, profile = rigs[class_name], profile_of(class_name)
    records, name = rig.over(protocol), profile.setting
    held, before = records[f"{name}_RBV"], len(rig.simulator.actions)
    for value in (profile.out_of_range, math.nan, math.inf):
        records.put(name, value)
        records.assert_refused(name, "OUT_OF_RANGE")
        assert records[name] == records[f"{name}_RBV"] == held
    assert len(rig.simulator.actions) == before
    records.write(name, held)


@both_protocols
def test_a_fraction_a_missing_state_and_a_long_array_are_refused(rigs, protocol):
    for class_name, name, value in [
        ("FeturaZoom", "ZoomPosition", 133.9),
        ("CometCapacitor", "StoredPositions", [100.0] * 11),
        ("CometCapacitor", "StoredPositions", [100.5] * 10),
        ("HitachiKPF", "TriggerMode", 15),
    ]:
        rig = rigs[class_name]
        before = len(rig.simulator.actions)
        rig.over(protocol).put(name, value)
        rig.over(protocol).assert_refused(name, "OUT_OF_RANGE")
        assert len(rig.simulator.actions) == before


@both_protocols
def test_choices_flags_arrays_and_texts_can_be_written(rigs, protocol):
    meter = rigs["ThermoMeterCT"].over(protocol)
    for name, values in {
        "AimingLight": ("True", "False"),
        "Alarm1Contact": ("NORMALLY_OPEN", "NORMALLY_CLOSED"),
        "BurstFields": ("OBJECT\nHEAD", "OBJECT"),
        "MaterialEmissivities": ([0.15] + [0.5] * 7, [0.9] * 8),
    }.items():
        for value in values:
            meter.write(name, value)
            assert meter[f"{name}_RBV"] == meter[name] == value
            is_low = name == "MaterialEmissivities" and value[0] < 0.2
            assert meter.read(f"{name}_RBV").severity == ("MINOR" if is_low else "")


def test_a_value_that_is_read_once_keeps_the_time_of_that_exchange(rigs):
    lens = rigs["FeturaZoom"].ca
    read_at, began_at = lens.read("SerialNumber").time, time.time()
    wait_until(lambda: lens.read("ZoomTime_RBV").time > began_at + 2)
    assert lens.read("SerialNumber").time == read_at


def test_a_reading_cannot_be_overwritten(rigs):
    with pytest.raises(PutRefusedError):
        rigs["DigitelSPCe"].ca.put("Pressure", 1.0)


def test_a_change_at_the_instrument_shows_in_the_setpoint_and_sends_nothing(rigs):
    rig = rigs["HitachiKPF"]
    events, before = rig.ca.monitor("BlackLevel"), len(rig.simulator.actions)
    with rig.host.operating():
        rig.simulator.settings["black level"] = 9
    wait_until(lambda: events[-1].value == 9)
    assert len(rig.simulator.actions) == before


@both_protocols
def test_commands_take_arguments_and_give_results(rigs, protocol):
    camera, word = rigs["HitachiKPF"].over(protocol), {"ca": 4660, "pva": 77}[protocol]
    camera.put("WriteUserWord_Address", 22, wait=False)
    for value in (1, 2, 3, word):  # Without completion, the last one must still count.
        camera.put("WriteUserWord_Value", value, wait=False)
    camera.write("WriteUserWord")
    camera.write("ReadUserWord_Address", 22)
    camera.write("ReadUserWord")
    assert camera.read("ReadUserWord_Result")[:2] == (word, "")
    camera.put("ReadUserWord_Address", 5)
    camera.assert_refused("ReadUserWord_Address", "OUT_OF_RANGE")
    camera.put("ReadUserWord")
    camera.assert_refused("ReadUserWord", "OUT_OF_RANGE")
    assert camera.read("ReadUserWord_Result").severity == "INVALID"


@both_protocols
def test_a_command_runs_only_on_a_1_and_with_all_its_arguments(rigs, protocol):
    rig = rigs["CometCapacitor"]
    records, before = rig.over(protocol), len(rig.simulator.actions)
    records.put("GotoStoredPosition")
    records.assert_refused("GotoStoredPosition", "OUT_OF_RANGE", "GotoStoredPosition_Index")
    records.put("GotoMaximum", 0)
    rig.ca.put("GotoMaximum.PROC", [1])
    records.write("MoveSteps_Count", 10)
    records.put("MoveSteps", 100)
    records.assert_refused("MoveSteps", "OUT_OF_RANGE")
    records.put("MoveSteps_Count", 1.5)
    records.put("MoveSteps")
    records.assert_refused("MoveSteps", "OUT_OF_RANGE")
    assert len(rig.simulator.actions) == before


def test_service_commands_need_their_property(rigs):
    rig = rigs["DigitelSPCe"]
    before = len(rig.simulator.actions)
    rig.ca.put("StartHiPot")
    rig.ca.assert_refused("StartHiPot", "NOT_ALLOWED", "AllowServiceCommands")
    assert len(rig.simulator.actions) == before


@both_protocols
def test_no_measurement_is_invalid_and_a_doubtful_one_minor(rigs, protocol):
    pump = rigs["DigitelSPCe"].over(protocol)
    pump.write("Off")
    pressure = pump.read("Pressure")
    assert (pump["State"], pressure.severity) == ("OFF", "INVALID")
    assert math.isnan(pressure.value)
    pump.write("On")
    wait_until(lambda: pump.read("Pressure").severity == "MINOR")  # It has yet to settle.


def test_the_files_alarm_limits_apply(rigs):
    rig = rigs["ThermoMeterCT"]
    for temperature, expected in (
        (860, ("MINOR", "HIGH")),
        (950, ("MAJOR", "HIHI")),
        (600, ("", "")),
    ):
        with rig.host.operating():
            rig.simulator.mean_temperature = temperature
        wait_until(lambda e=expected: rig.ca.read("ObjectTemperature")[1:3] == e)


def test_polling_follows_the_defaults_the_file_and_the_operator(rigs):
    meter = rigs["ThermoMeterCT"].ca
    names = ("ObjectTemperature", "HeadTemperature", "BoxTemperature", "Emissivity")
    assert [meter[f"{name}_Period"] for name in names] == [0.1, 10, 0, -1]

    def exchanges_in_a_second(name):
        times, end = set(), time.monotonic() + 1
        while time.monotonic() < end:
            times.add(meter.read(name).time)
            time.sleep(0.01)
        return len(times) - 1

    assert 5 <= exchanges_in_a_second("ObjectTemperature") <= 12
    assert exchanges_in_a_second("BoxTemperature") == 0
    meter.write("BoxTemperature_Period", 0.1)
    assert 5 <= exchanges_in_a_second("BoxTemperature") <= 12
    meter.put("BoxTemperature_Period", -3)
    meter.assert_refused("BoxTemperature_Period", "OUT_OF_RANGE")
    assert meter["BoxTemperature_Period"] == 0.1


def test_a_burst_arrives_whole_on_both_protocols(rigs):
    rig = rigs["ThermoMeterCT"]
    monitors = [records.monitor("BurstTemperatures") for records in (rig.ca, rig.pva)]
    rig.ca.write("StartBurst")
    assert rig.ca["State"] == "RUNNING"
    wait_until(lambda: len(monitors[0]) > 10)
    rig.ca.write("StopBurst")
    stopped_at = time.time()
    wait_until(lambda: rig.ca.read("BurstSamplesReceived").time > stopped_at)
    received = rig.ca["BurstSamplesReceived"]
    assert received > 100
    for events in monitors:
        wait_until(lambda e=events: sum(len(each.value) for each in e[1:]) == received, 3)
