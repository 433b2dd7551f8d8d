"""A server for each release, on the database entries that it left, and the files that it read."""

import json
import re
import tomllib

import pytest
import tango

from device_servers.testing.clients import fails_with, wait_for_state, wait_until
from tests.released import tango_system as system
from tests.released.pins import RELEASES, SECOND, assert_kept
from tests.released.tango_system import serial_tango

each_class = pytest.mark.parametrize("class_name", system.PACKAGES)


@pytest.fixture(scope="module", params=RELEASES, ids=str)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def served(sandbox, release):
    for name, entries in release.pinned("database").items():
        system.write_entries(sandbox.database, name, entries)
    # One device more than the stored pool was sized for.
    sandbox.register(system.server_name(release), f"kept{release.suffix}/new/1", "FeturaZoom", {})
    with system.five_instruments(sandbox, release) as devices_and_hosts:
        yield devices_and_hosts


@pytest.fixture
def devices(served):
    return served[0]


@each_class
def test_attributes_commands_and_properties(release, devices, class_name):
    assert_kept(
        release.pinned("interfaces")[class_name], system.describe_interface(devices[class_name])
    )


@each_class
def test_describe_keeps_format_1(release, devices, class_name):
    now = system.describe_description(devices[class_name].Describe())
    assert_kept(release.pinned("descriptions")[class_name], now)


def test_describe_ranges(devices):
    assert_kept(SECOND.pinned("ranges"), system.describe_ranges(devices))


@each_class
def test_stored_periods_stopped_polling_and_limits_stand(release, devices, class_name):
    assert_kept(release.pinned("tuning")[class_name], system.describe_tuning(devices[class_name]))


def test_stored_limits_and_properties_have_their_effect(devices):
    wait_for_state(devices["ThermoMeterCT"], "ALARM")
    with fails_with("API_WAttrOutsideLimit"):
        devices["FeturaZoom"].ZoomPosition = 801
    with fails_with("OUT_OF_RANGE", "1.04"):
        devices["FeturaZoom"].Magnification = 0.6


def test_the_lens_has_the_mode_and_the_doubt_that_were_stored(release, devices):
    lens = devices["FeturaZoom"]
    expected = ("ALARM", "CONTINUOUS") if release is SECOND else ("ON", "FAST")
    wait_until(lambda: (lens.state().name, lens.ZoomMode.name) == expected, explain=lens.status)


def test_a_latched_reset_still_puts_the_position_in_doubt(served):
    devices, hosts = served
    capacitor = devices["CometCapacitor"]
    wait_for_state(capacitor, "ALARM")
    assert capacitor.PositionInDoubt
    assert not hosts["CometCapacitor"].simulators[0].actions


def test_the_stored_pool_still_gives_each_device_a_thread(sandbox, release, devices):
    admin = f"dserver/{system.server_name(release)}"
    released = release.pinned("database")[admin]["properties"]
    now = system.read_entries(sandbox.database, admin)["properties"]
    size, threads = "polling_threads_pool_size", "polling_threads_pool_conf"
    assert int(now[size][0]) >= int(released[size][0])
    polled = set(released[threads]) - {system.device_name(release, "HitachiKPF")}
    assert polled <= set(now[threads])
    if "PollingPoolSizeApplied" in released:  # So the size is no operator's, and may grow.
        assert int(now[size][0]) > int(released[size][0])


@each_class
def test_a_snapshot_is_compared_and_restored(release, devices, class_name):
    device, file = devices[class_name], release.data / "snapshots" / f"{class_name}.toml"
    changed = release.pinned("changed_settings")[class_name]
    wait_until(lambda: device.state() != tango.DevState.MOVING)
    differences = serial_tango("settings", "diff", device.name(), file, status=1)
    assert set(changed) <= set(re.findall(r"\w+", differences))
    serial_tango("settings", "restore", device.name(), file, "--write", "--calibration", "--link")
    assert {name: device.read_attribute(name).value for name in changed} == pytest.approx(changed)
    serial_tango("settings", "diff", device.name(), file, status=0)


def test_a_labs_file_is_registered_as_it_was(sandbox, release):
    serial_tango("register", release.data / "lab.toml", "--write")
    assert_kept(release.pinned("filed_lab"), system.describe_filed_lab(sandbox.database, release))


@pytest.mark.usefixtures("sandbox")
def test_an_exported_file_comes_back_whole():
    file = SECOND.data / "lab.toml"
    serial_tango("register", file, "--write")
    again = serial_tango("export", f"filed{SECOND.suffix}/*")
    assert_kept(tomllib.loads(file.read_text()), tomllib.loads(again))


def test_a_labs_file_gives_the_same_dsconfig(release):
    now = json.loads(serial_tango("register", release.data / "lab.toml", "--dsconfig"))
    assert_kept(release.pinned("dsconfig"), now)


def test_an_error_exits_with_2(tmp_path):
    serial_tango("register", tmp_path / "missing.toml", "--dsconfig", status=2)
