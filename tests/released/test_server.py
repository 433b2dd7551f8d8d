"""One server, started on the database entries that fc5b079 left, and the files that it read."""

import json
import re

import pytest
import tango

from tests.released import tango_system as system
from tests.released.pins import DATA, assert_kept, pinned
from tests.released.tango_system import serial_tango
from tests.support.clients import fails_with, wait_for_state, wait_until

each_class = pytest.mark.parametrize("class_name", system.PACKAGES)


@pytest.fixture(scope="module")
def served(sandbox):
    for name, entries in pinned("database").items():
        system.write_entries(sandbox.database, name, entries)
    with system.five_instruments(sandbox) as devices_and_hosts:
        yield devices_and_hosts


@pytest.fixture
def devices(served):
    return served[0]


@each_class
def test_attributes_commands_and_properties(devices, class_name):
    assert_kept(pinned("interfaces")[class_name], system.describe_interface(devices[class_name]))


@each_class
def test_describe_keeps_format_1(devices, class_name):
    now = system.describe_description(devices[class_name])
    assert_kept(pinned("descriptions")[class_name], now)


@each_class
def test_stored_periods_stopped_polling_and_limits_stand(devices, class_name):
    assert_kept(pinned("tuning")[class_name], system.describe_tuning(devices[class_name]))


def test_stored_limits_and_properties_have_their_effect(devices):
    wait_for_state(devices["ThermoMeterCT"], "ALARM")
    with fails_with("API_WAttrOutsideLimit"):
        devices["FeturaZoom"].ZoomPosition = 801
    with fails_with("OUT_OF_RANGE", "1.04"):
        devices["FeturaZoom"].Magnification = 0.6


def test_a_latched_reset_still_puts_the_position_in_doubt(served):
    devices, hosts = served
    capacitor = devices["CometCapacitor"]
    wait_for_state(capacitor, "ALARM")
    assert capacitor.PositionInDoubt
    assert not hosts["CometCapacitor"].simulators[0].actions


def test_the_stored_pool_still_gives_each_device_a_thread(sandbox, devices):
    admin = f"dserver/{system.SERVER}"
    released = pinned("database")[admin]["properties"]
    now = system.read_entries(sandbox.database, admin)["properties"]
    size, threads = "polling_threads_pool_size", "polling_threads_pool_conf"
    assert int(now[size][0]) >= int(released[size][0])
    polled = set(released[threads]) - {system.device_name("HitachiKPF")}
    assert polled <= set(now[threads])


@each_class
def test_a_snapshot_is_compared_and_restored(devices, class_name):
    device, file = devices[class_name], DATA / "snapshots" / f"{class_name}.toml"
    changed = pinned("changed_settings")[class_name]
    wait_until(lambda: device.state() != tango.DevState.MOVING)
    differences = serial_tango("settings", "diff", device.name(), file, status=1)
    assert set(changed) <= set(re.findall(r"\w+", differences))
    serial_tango("settings", "restore", device.name(), file, "--write", "--calibration", "--link")
    assert {name: device.read_attribute(name).value for name in changed} == pytest.approx(changed)
    serial_tango("settings", "diff", device.name(), file, status=0)


def test_a_labs_file_is_registered_as_it_was(sandbox):
    serial_tango("register", DATA / "lab.toml", "--write")
    assert_kept(pinned("filed_lab"), system.describe_filed_lab(sandbox.database))


def test_a_labs_file_gives_the_same_dsconfig():
    now = json.loads(serial_tango("register", DATA / "lab.toml", "--dsconfig"))
    assert_kept(pinned("dsconfig"), now)


def test_an_error_exits_with_2(tmp_path):
    serial_tango("register", tmp_path / "missing.toml", "--dsconfig", status=2)
