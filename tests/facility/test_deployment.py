"""From the example file to running devices, on the parts that a facility has."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import tango
from serial.rfc2217 import TelnetSubnegotiation

from device_servers.registry import INSTRUMENTS
from protocols.fetura import Fetura
from tests.facility.site import DEBIAN_PYTHON, EXECUTABLES, HOST_NAME, StartersServer, answers
from tests.profiles import profile_of
from tests.support import fresh, wait_for_state, wait_until
from tests.support.commands import cli
from tests.support.inventory import check_export_and_remove, check_status
from tests.support.registration import check_register_through_a_server_life
from tests.support.subject import Subject, start_all

DEPLOY = Path(__file__).parents[2] / "deploy"
DEVICES = {
    "FeturaZoom": "lab/microscope/zoom",
    "ThermoMeterCT": "lab/furnace/pyrometer",
    "CometCapacitor": "lab/rf/capacitor",
    "HitachiKPF": "lab/microscope/camera",
    "DigitelSPCe": "lab/vacuum/pump",
}
OLD_CLIENT = """
import json, queue, sys, tango
assert tango.__version__.startswith("9.3"), tango.__version__
values = {}
for device, attribute in json.loads(sys.argv[1]):
    proxy, events = tango.DeviceProxy(device), queue.Queue()
    subscription = proxy.subscribe_event(attribute, tango.EventType.PERIODIC_EVENT, events.put)
    pushed = [events.get(timeout=20) for _ in range(2)][-1].attr_value.value
    proxy.unsubscribe_event(subscription)
    values[device] = [proxy.read_attribute(attribute).value, pushed]
print(json.dumps(values))
"""


def behind_ser2net(lab, site, host, settings, *, rfc2217):
    process, url = site.start_ser2net(host.url, settings, rfc2217=rfc2217)
    lab.callback(site.stop, process)
    return url


def test_starter_runs_the_example_for_an_old_client(lab, site, tmp_path):
    on_a_bus = {"ThermoMeterCT": {"address": 5}, "DigitelSPCe": {"address": 5}}
    hosts = {
        name: lab.host(profile_of(name).simulator(**on_a_bus.get(name, {}))) for name in DEVICES
    }
    text = (DEPLOY / "lab.toml").read_text()
    for old, new in {
        "lab-control": HOST_NAME,
        "/dev/serial-tango/zoom": hosts["FeturaZoom"].url,
        "/dev/serial-tango/camera": hosts["HitachiKPF"].url,
        "socket://moxa-3:4001": behind_ser2net(
            lab, site, hosts["ThermoMeterCT"], "9600n81", rfc2217=False
        ),
        "rfc2217://moxa-3:4002": behind_ser2net(
            lab, site, hosts["CometCapacitor"], "19200n81", rfc2217=True
        ),
        "socket://moxa-3:4003": behind_ser2net(
            lab, site, hosts["DigitelSPCe"], "115200n81", rfc2217=False
        ),
    }.items():
        text = text.replace(old, new)
    file = tmp_path / "lab.toml"
    file.write_text(text)
    cli("register", file, "--write")
    assert cli("register", file) == "Nothing to do.\n"

    process, starter = site.start_starter()  # It starts the server, which has a level.
    lab.callback(site.stop, process)
    server = "SerialInstruments/lab"

    def server_process():
        wait_until(lambda: answers(f"dserver/{server}"), 60)
        wait_until(lambda: server.lower() in map(str.lower, starter.DevGetRunningServers(True)), 30)
        running = StartersServer(site, server)
        lab.callback(lambda: running.poll() is None and running.terminate())
        return running

    def stop(running):
        starter.DevStop(server)
        wait_until(lambda: running.poll() is not None, 30)
        wait_until(lambda: server.lower() in map(str.lower, starter.DevGetStopServers(True)), 30)

    def start():
        """The Starter can list a server as stopped before it will start it again."""
        try:
            starter.DevStart(server)
        except tango.DevFailed as error:
            if error.args[0].reason != "ALREADY_RUNNING":
                raise
            return False
        return True

    stop(server_process())
    wait_until(start, 30)
    running = server_process()
    for name in DEVICES.values():
        wait_for_state(tango.DeviceProxy(name), "ON")
    assert cli("register", file) == "Nothing to do.\n"

    readings = [(device, profile_of(name).reading) for name, device in DEVICES.items()]
    old_client = [DEBIAN_PYTHON, "-c", OLD_CLIENT, json.dumps(readings)]
    values = json.loads(subprocess.check_output(old_client, cwd=tmp_path))
    for name, device in DEVICES.items():
        profile = profile_of(name)
        truth = profile.truths[profile.reading](hosts[name].simulators[0])
        assert values[device] == pytest.approx([truth, truth], rel=1e-6, abs=0)

    stop(running)
    assert not any(site.database.get_device_info(name).exported for name in DEVICES.values())
    assert cli("register", file) == "Nothing to do.\n"


def test_register_before_and_while_the_server_runs(lab, site, tmp_path):
    def start(server):
        lab.callback(site.stop, site.start_server(server))

    host = lab.host(profile_of("ThermoMeterCT").simulator())
    check_register_through_a_server_life(tmp_path / "lab.toml", "life", host, start)


def test_export_and_remove(lab, tmp_path):
    check_export_and_remove(lab, tmp_path / "lab.toml")


def test_status_with_dead_and_hung_servers(lab):
    check_status(lab)


def test_bare_database_calls_give_default_polling_once_and_a_thread_each(lab, site):
    def periods(subject):
        return {n: subject.device.get_attribute_poll_period(n) for n in subject.catalog.attributes}

    subjects = start_all(lab)
    for subject in subjects:
        subject.wait_until_settled()
        assert periods(subject) == {n: a.poll_ms for n, a in subject.catalog.attributes.items()}
        subject.device.stop_poll_attribute(subject.profile.reading)
    expected, admin = [periods(subject) for subject in subjects], f"dserver/{lab.server}"
    lab.stop()
    names = sorted(subject.name for subject in subjects)
    threads = site.database.get_device_property(admin, "polling_threads_pool_conf")
    assert sorted(threads["polling_threads_pool_conf"]) == names
    site.database.put_device_property(admin, {"polling_threads_pool_conf": [",".join(names)]})
    for subject, device in zip(subjects, lab.start(), strict=True):
        subject.device = device
    assert [periods(subject) for subject in subjects] == expected
    threads = site.database.get_device_property(admin, "polling_threads_pool_conf")
    assert [sorted(each.split(",")) for each in threads["polling_threads_pool_conf"]] == [names]
    assert f"{', '.join(names)} share a polling thread" in lab.output


def test_every_class_through_rfc2217_and_back_after_the_server_restarts(lab, site):
    subjects, relays = [], []
    for name in INSTRUMENTS:
        subject = Subject(lab, name)
        process, url = site.start_ser2net(subject.host.url, "2400n81", rfc2217=True)
        lab.callback(site.stop, process)
        lab.set_properties(subject.name, Port=url)
        subjects.append(subject)
        relays.append(process)
    for subject, device in zip(subjects, lab.start(), strict=True):
        subject.device = device
        subject.wait_until_settled()
    for subject, relay in zip(subjects, relays, strict=True):
        site.stop(relay)
        wait_for_state(subject.device, "UNKNOWN")
        lab.callback(site.stop, site.run(*relay.args))
    for subject in subjects:
        subject.wait_until_settled()
        name, value = subject.profile.setting, subject.profile.setting_values[0]
        subject.device.write_attribute(name, value)
        assert subject.truth(name) == value
        assert fresh(subject.device, subject.profile.reading).value == subject.truth()


def test_rfc2217_negotiates_only_when_opening(lab, site, monkeypatch):
    negotiations, negotiate = [], TelnetSubnegotiation.set

    def counted(option, value):
        negotiations.append(option.name)
        negotiate(option, value)

    monkeypatch.setattr(TelnetSubnegotiation, "set", counted)
    host = lab.host(profile_of("FeturaZoom").simulator())
    with Fetura(behind_ser2net(lab, site, host, "2400n81", rfc2217=True)) as lens:
        assert "baudrate" in negotiations
        negotiations.clear()
        assert {lens.zoom_time for _ in range(100)} == {5}
        assert negotiations == []
        lens.line_baud_rate = 115200
        assert (lens.zoom_time, host.simulators[0].baud_rate) == (5, 115200)


def test_json2tango_applies_our_dsconfig(site, tmp_path):
    text = (DEPLOY / "lab.toml").read_text().replace('/lab"', '/ds"').replace('"lab/', '"ds/')
    text = re.sub(r"\[servers.*?\n\n", "", text.replace("furnace_", "ds_"), flags=re.DOTALL)
    file, converted = tmp_path / "lab.toml", tmp_path / "lab.json"
    file.write_text(text)
    converted.write_text(cli("register", file, "--dsconfig"))
    applied = subprocess.run([EXECUTABLES / "json2tango", "-w", converted], capture_output=True)
    assert applied.returncode == 2, applied  # Its way of saying that it wrote changes.
    assert cli("register", file) == "Nothing to do.\n"


def test_systemd_accepts_the_unit(site, tmp_path):
    unit = tmp_path / "serial-tango@lab.service"
    unit.write_text((DEPLOY / "serial-tango@.service").read_text())
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
