"""The part of tests/released that needs the extras `epics` and `bluesky`."""

import json
import shutil

import pytest

from device_servers.bluesky.epics import EpicsAxis, EpicsReadable
from device_servers.bluesky.tango import TangoAxis, TangoReadable
from tests.released import plug_ins
from tests.released.epics_system import add_five, describe_data_keys, describe_records
from tests.released.pins import SECOND, assert_kept
from tests.released.python_names import describe_names, new_simulator
from tests.released.tango_system import PACKAGES, five_instruments


@pytest.fixture(scope="module")
def rigs(module_ioc):
    rigs = add_five(module_ioc)
    module_ioc.start()
    return rigs


@pytest.mark.parametrize("class_name", PACKAGES)
def test_records_pvi_and_describe(rigs, class_name):
    assert_kept(SECOND.pinned("records")[class_name], describe_records(rigs[class_name]))


def test_the_bluesky_classes_and_their_arguments():
    released = SECOND.pinned("bluesky_names")
    assert_kept(released, describe_names(released))


def test_data_keys_over_epics(rigs):
    prefixes = {name: rig.prefix for name, rig in rigs.items()}
    now = describe_data_keys(EpicsAxis, EpicsReadable, prefixes)
    released = SECOND.pinned("epics_data_keys")
    # The one correction: it was a text here, and has always been a list over Tango.
    released["ThermoMeterCT"]["configuration"]["it-BurstFields"].update(dtype="array", shape=[None])
    assert_kept(released, now)


def test_data_keys_over_tango(sandbox):
    with five_instruments(sandbox, SECOND) as (devices, _):
        names = {name: device.name() for name, device in devices.items()}
        now = describe_data_keys(TangoAxis, TangoReadable, names)
    assert_kept(SECOND.pinned("tango_data_keys"), now)


def test_state_files_have_their_effect_and_stay_whole(ioc):
    released = SECOND.data / "lab.state"
    folder = shutil.copytree(released, ioc.folder / "lab.state")
    rigs = add_five(
        ioc,
        ThermoMeterCT=new_simulator("thermometer", baud_rate=38400),
        DigitelSPCe=new_simulator("digitel", address=7),
    )
    for name, rig in rigs.items():  # The module's IOC has the usual prefixes.
        rig.entry["prefix"] = f"RESTARTED:{name}:"
    ioc.start()
    for name in ("FeturaZoom", "CometCapacitor"):
        rigs[name].pva.wait_for("State", "ALARM")
    rigs["FeturaZoom"].pva.wait_for("ZoomMode_RBV", "CONTINUOUS")
    rigs["CometCapacitor"].pva.wait_for("PositionInDoubt", "True")
    rigs["ThermoMeterCT"].pva.wait_for("LineBaudRate_RBV", 38400)
    rigs["DigitelSPCe"].pva.wait_for("State", "ON")
    assert ioc.stop() == 0
    for file in released.iterdir():
        assert_kept(json.loads(file.read_text()), json.loads((folder / file.name).read_text()))


def test_the_plug_ins_get_their_records(ioc, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", plug_ins.install(tmp_path))
    plate, oven = (ioc.add(name, plug_ins.new_heater()) for name in ("HotPlate", "Oven"))
    ioc.start()
    assert (plate.ca["Temperature_Period"], oven.ca["Inside_Period"]) == (0.2, 0.7)
    plate.ca.write("Setpoint", 22)
    plate.pva.write("WarmBy_Step", 0.5)
    plate.pva.write("WarmBy")
    plate.pva.wait_for("Temperature", 22.5)
    plate.ca.write("Cool")
    assert [value for _, value in plate.simulator.actions] == [220, 225, 0]
    oven.ca.write("Wanted", 23)
    assert oven.pva["Wanted_RBV"] == 23
    oven.pva.wait_for("Inside", 23)
    assert json.loads(oven.pva["Describe"])["main"] == "Inside"
