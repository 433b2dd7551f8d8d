"""The server process, and what the core does for any class."""

import subprocess
import sys
import time

import tango
from tango import DevState

from device_servers.core.log import ThrottledLog
from protocols.simulation import Outage
from tests.support import Events, fails_with, fresh, wait_for_state, wait_until
from tests.support.subject import Subject


def test_init_takes_corrected_properties_and_drops_old_values(lab):
    subject = Subject.started(lab, "FeturaZoom")
    device = subject.device
    device.poll_attribute("Temperature", 60_000)
    with Events(device, "State", "Temperature") as events:
        lab.database.put_device_property(subject.name, {"Timeout": "slow"})
        device.Init()
        events.wait_for("State", DevState.FAULT)
        events.wait_for("Temperature", "BAD_CONFIGURATION")
        with fails_with("BAD_CONFIGURATION", "Timeout"):
            device.read_attribute("Temperature")
        lab.database.delete_device_property(subject.name, "Timeout")
        device.Init()
        events.wait_for("State", DevState.ON)
        events.wait_for("Temperature", subject.truth())


def test_a_value_outside_an_operators_limits_is_still_served(lab):
    subject = Subject.started(lab, "FeturaZoom")
    zoom = subject.device
    zoom.ZoomTime = 9
    config = zoom.get_attribute_config("ZoomTime")
    config.min_value, config.max_value = "2", "4"
    zoom.set_attribute_config(config)
    zoom.poll_attribute("ZoomTime", 60_000)
    zoom.Init()
    wait_for_state(zoom, "ON")
    assert (zoom.ZoomTime, zoom.Temperature) == (9, subject.truth())
    zoom.ZoomTime = 3
    assert zoom.ZoomTime == 3


def test_a_client_that_never_pauses_cannot_hold_the_state_back(lab):
    subject = Subject.started(lab, "FeturaZoom")
    zoom = subject.device
    zoom.ZoomPosition = 200
    deadline = time.monotonic() + 20
    while zoom.state() != DevState.ON:
        assert time.monotonic() < deadline
        with fails_with("OUT_OF_RANGE"):
            zoom.Magnification = 99
    assert zoom.ZoomPosition == 200


def test_restart_server_takes_up_a_new_device(lab, sandbox):
    subject = Subject.started(lab, "FeturaZoom")
    port = lab.host(subject.profile.simulator()).url
    sandbox.register(lab.server, "added/zoom/1", "FeturaZoom", {"Port": port})
    syncs = subject.simulator.requests["sync"]
    tango.DeviceProxy(subject.device.adm_name()).RestartServer()
    wait_until(lambda: subject.simulator.requests["sync"] > syncs)

    def is_back():
        try:
            return subject.device.state() == DevState.ON
        except tango.DevFailed:
            return False

    wait_until(is_back)
    assert fresh(subject.device, "Temperature").value == subject.truth()
    added = tango.DeviceProxy("added/zoom/1")
    wait_for_state(added, "ON")
    wait_until(lambda: added.is_attribute_polled("ZoomPosition") and added.polling_status())
    stored = lab.database.get_device_property(added.adm_name(), "polling_threads_pool_conf")
    assert sorted(stored["polling_threads_pool_conf"]) == ["added/zoom/1", subject.name]


def test_state_may_be_polled(lab):
    zoom = Subject.started(lab, "FeturaZoom").device
    zoom.poll_attribute("State", 50)
    zoom.ZoomPosition = 1000
    assert zoom.state() == DevState.MOVING
    wait_until(lambda: zoom.State() == DevState.MOVING)
    wait_until(lambda: zoom.State() == DevState.ON)


def test_last_error_and_counters_tell_of_an_outage(lab):
    subject = Subject.started(lab, "FeturaZoom")
    subject.host.begin(Outage.SILENCE)
    wait_for_state(subject.device, "UNKNOWN")
    assert "No reply" in subject.device.LastError
    assert subject.device.LastErrorInFull[1].endswith("and the baud rate.")
    assert subject.device.Timeouts >= 3
    assert subject.device.Trace[-1].split()[1] == "TX"


def test_a_server_imports_no_command_line_library_qt_or_simulator():
    code = (
        "import sys, device_servers.server as s;"
        "[e.device_class for e in s.INSTRUMENTS.values()]; print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "protocols.digitel" in modules
    assert not {"typer", "rich", "PyQt5", "taurus", "protocols.simulation"} & set(modules)


def test_the_log_holds_back_repeats_and_floods():
    log, lines = ThrottledLog(), []
    for n in range(1000):
        log.write(lambda _, text: lines.append(text), "same" if n < 500 else f"different {n}")
    assert lines[:2] == ["same", "different 500 (499 repeats left out)"]
    assert len(lines) == 20


def test_status_says_while_polling_cannot_keep_up(lab):
    zoom = Subject.started(lab, "FeturaZoom").device
    zoom.poll_attribute("Temperature", 10)  # A read takes 30 ms.
    wait_until(lambda: "less often than their polling periods" in zoom.status(), 20)
    assert zoom.state() == DevState.ON
    zoom.ZoomTime = 3
    zoom.poll_attribute("Temperature", 500)
    wait_until(lambda: zoom.status() == "Ready.", 20)


def test_polling_that_starts_in_an_outage_repeats_no_value_from_before(lab):
    subject = Subject.started(lab, "FeturaZoom")
    zoom = subject.device
    fresh(zoom, "MoveCount")
    subject.host.begin(Outage.SILENCE)
    wait_for_state(zoom, "UNKNOWN")
    timeouts = zoom.Timeouts
    wait_until(lambda: zoom.Timeouts > timeouts)
    exchanges = zoom.Exchanges
    wait_until(lambda: zoom.Exchanges > exchanges)  # It is busy with an attempt to connect.
    zoom.poll_attribute("MoveCount", 20)
    wait_until(lambda: "Delta between" in "".join(s for s in zoom.polling_status() if "Move" in s))
    assert all(each.has_failed for each in zoom.attribute_history("MoveCount", 10))


def test_a_write_right_after_polling_has_begun_is_read_back(lab):
    zoom = Subject.started(lab, "FeturaZoom").device
    for seconds in [2, 3] * 8:
        zoom.poll_attribute("ZoomTime", 60_000)
        wait_until(lambda: zoom.ZoomTime)
        zoom.ZoomTime = seconds
        assert zoom.ZoomTime == seconds
        zoom.stop_poll_attribute("ZoomTime")
